"""What makes the equalizer fast must change no answer."""

import os
import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from labctl.solvers import design_equalizer
from labctl.solvers._threads import one_blas_thread
from tests.labctl.solvers import plain


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dfe": 2, "mask_points": 3},
        {"levels": 4, "tap_range": (-0.2, 0.7)},
        {"swing_limit": False, "tap_range": (-0.5, 1)},
    ],
)
def test_the_phase_search_never_cuts_off_the_winner(seed, options):
    pulse = plain.lossy_bus(seed, 1, 12, 16, loss=0.3, noise=0.006)  # the noise makes many local maxima
    options = {"taps": 4, "pre": 1, **options}
    design = design_equalizer(pulse, 16, **options)
    points = design.sample_points[0]
    nominal = points - points[len(points) // 2] + pulse.argmax() + 16
    each = [design_equalizer(pulse, 16, sample_points=[nominal + t], **options) for t in range(-8, 9)]
    assert design.status == "optimal"
    assert design.eye_height == pytest.approx(max(one.eye_height for one in each), abs=1e-7)


@pytest.mark.parametrize(
    ("lines", "symbols", "options"),
    [(1, 8200, {"taps": 5}), (2, 600, {"taps": 3, "neighbours": 1}), (7, 9, {"taps": 2, "neighbours": 2})],
)
def test_long_tails_and_ragged_bands_agree_with_highs(lines, symbols, options):
    pulse = plain.lossy_bus(1, lines, symbols, 2, loss=0.3, noise=0.1 / symbols / lines)
    design = design_equalizer(pulse, 2, pre=1, **options)
    assert design.eye_height == pytest.approx(
        plain.highs(pulse, 2, design.sample_points, **options), abs=1e-6
    )
    assert design.eye_height > 0.1


def test_the_blas_limit_lasts_until_its_last_user_leaves():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}

    if not counts():
        pytest.skip("this NumPy does not bring its own BLAS")
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}


def test_solvers_work_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    code = "from labctl.solvers import select_comparators as s; print(*s([0.25, 0.2, 0.75], 0, 1).enabled)"
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | nowhere, capture_output=True, text=True
    )
    assert np.array(done.stdout.split(), dtype=int).tolist() == [0, 2], done.stderr
