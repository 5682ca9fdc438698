"""The benchmarks' own programs and checks. Nothing here judges a time."""

import sys

import numpy as np
import pytest

if sys.platform == "win32":
    pytest.skip("the benchmarks need POSIX", allow_module_level=True)

from benchmarks import peers, problems, programs
from benchmarks.harness import Disagreement, Timing, agree, race
from labctl.solvers import design_equalizer


@pytest.mark.parametrize("theirs", [1.00001, 0.99999, np.nan])
def test_a_different_or_missing_answer_fails(theirs):
    agree("A peer", 1.0000001, 1, 1e-6)
    with pytest.raises(Disagreement):
        agree("A peer", theirs, 1, 1e-6)


def test_the_ratio_is_to_the_fastest_peer():
    row = race("Work", Timing(2, 0), {"slow": Timing(60), "quick": Timing(10, 0)}, 10)
    assert str(row) == "| Work | 2 s | slow cut off at 60 s, quick 10 s | 5× | ≥ 10×: **missed** |  |"


@pytest.mark.parametrize("package", ["piqp", "clarabel", "highspy"])
@pytest.mark.parametrize("form", [programs.mask, programs.mask_dual])
def test_the_peers_are_given_the_same_mask_program(package, form):
    pytest.importorskip(package)
    pulse = problems.synthetic_bus(3)
    design = design_equalizer(pulse, 16, taps=3, pre=1, neighbours=1, objective="mask", mask_points=2)
    solve = getattr(peers, package.removesuffix("py"))(
        form(pulse, 16, design.sample_points, design.mask_weights, 3, 1)
    )
    assert np.abs(solve()) == pytest.approx(design.eta, abs=1e-6)
