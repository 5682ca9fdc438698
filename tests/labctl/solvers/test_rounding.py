import math
from itertools import product

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.solvers import design_equalizer, round_taps
from tests.labctl.solvers import plain


def best_on_the_grid(pulse, design, step, codes):
    """Try every setting that keeps the swing limit."""
    count = design.taps.shape[2]
    free, model = plain.linear_model(pulse, 4, design.sample_points, count, design.neighbours, design.dfe)
    driver = np.array(list(product(codes, repeat=len(free) // len(pulse))))
    driver = driver[np.abs(driver).sum(axis=1) <= round(1 / step)] * step
    choice = np.indices([len(driver)] * len(pulse)).reshape(len(pulse), -1).T
    return plain.figure(
        model, driver[choice].reshape(len(choice), -1), design.mask_weights, design.levels
    ).max()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("lines", "codes", "options"),
    [
        (1, 15, {"taps": 3, "pre": 1}),
        (1, 8, {"taps": 4, "pre": 1, "mask_points": 2}),
        (1, 10, {"taps": 3, "pre": 1, "levels": 4, "dfe": 1}),
        (1, 15, {"taps": 3, "pre": 0, "objective": "mask", "mask_points": 3, "swing_limit": True}),
        (2, 10, {"taps": 2, "pre": 0}),
        (2, 10, {"taps": 1, "pre": 0, "neighbours": 1, "dfe": 2}),
    ],
)
def test_small_cases_match_brute_force(seed, lines, codes, options):
    pulse = plain.lossy_bus(seed, lines, loss=0.35, coupling=0.15)
    design = design_equalizer(pulse, 4, **options)
    rounded = round_taps(pulse, 4, design, step=1 / codes, tap_range=(-1, 1))
    best = best_on_the_grid(pulse, design, 1 / codes, range(-codes, codes + 1))
    assert (rounded.eye_height if rounded.eta is None else -rounded.eta) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize(
    ("step", "tap_range"), [(1 / 64, (-1, 63 / 64)), (1 / 63, (-1, 1)), (0.05, (-0.15, 0.6))]
)
@pytest.mark.parametrize("objective", ["height", "mask"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_rounded_taps_keep_every_limit(step, tap_range, objective, seed):
    pulse = plain.lossy_bus(seed, lines=4)
    design = design_equalizer(pulse, 4, taps=4, pre=1, neighbours=1, objective=objective)
    rounded = round_taps(pulse, 4, design, step=step, tap_range=tap_range)
    taps = rounded.taps
    np.testing.assert_allclose(taps / step, np.rint(taps / step), rtol=0, atol=1e-11)
    assert tap_range[0] <= taps.min() and taps.max() <= tap_range[1]
    for driver in np.abs(taps).reshape(4, -1):
        assert max(driver.sum(), math.fsum(driver), sum(driver), sum(driver[::-1])) <= 1
    assert not taps[np.abs(np.subtract.outer(range(4), range(4))) > 1].any()
    free, model = plain.linear_model(pulse, 4, design.sample_points, 4, 1, 0)
    assert rounded.eye_height == pytest.approx(plain.figure(model, np.array([taps[tap] for tap in free])))
    assert (rounded.status, rounded.objective) == ("rounded", objective)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_beats_cutting_each_tap_down(seed):
    pulse = plain.lossy_bus(seed, lines=4)
    design = design_equalizer(pulse, 4, taps=4, pre=1, neighbours=1)
    rounded = round_taps(pulse, 4, design, step=1 / 32, tap_range=(-1, 1))
    free, model = plain.linear_model(pulse, 4, design.sample_points, 4, 1, 0)
    cut = plain.figure(model, np.trunc([design.taps[tap] * 32 for tap in free]) / 32)
    assert cut < rounded.eye_height <= design.eye_height


def test_without_the_swing_limit_taps_may_be_large():
    pulse = plain.lossy_bus(0, 1)
    design = design_equalizer(pulse, 4, taps=3, pre=1, objective="mask")
    rounded = round_taps(pulse, 4, design, step=1 / 256, tap_range=(-4, 4), swing_limit=False)
    assert np.abs(rounded.taps).sum() > 1.5
    assert design.eta <= rounded.eta < design.eta + 0.01


def test_a_closed_eye_is_not_rounded_down_to_silence():
    pulse = np.array([[[0.1, 0.5, 0.3, 0, 0, 0, 0.3, 0, -0.3, 0, 0, 0.3]]])
    design = design_equalizer(pulse, 1, taps=2, pre=0)
    rounded = round_taps(pulse, 1, design, step=1 / 16, tap_range=(-1, 1))
    assert rounded.status == "closed"
    assert rounded.taps[0, 0, 0] == pytest.approx(design.taps[0, 0, 0], abs=1 / 16)


@pytest.mark.parametrize(("step", "cause"), [(0, "step is 0"), (np.nan, "step is nan"), (2, "no main tap")])
def test_an_impossible_grid_is_refused(step, cause):
    pulse = plain.lossy_bus(0, 1)
    with pytest.raises(InputError, match=cause):
        round_taps(pulse, 4, design_equalizer(pulse, 4, taps=2, pre=0), step=step, tap_range=(-4, 4))
