import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl import InputError
from labctl.solvers.implicit_filtering import minimise_noisy

PAPER = {
    "scales": 2.0 ** np.arange(1, -11, -1), "differences": "forward", "quasi_newton": None, "tolerance": 2,
    "backtracks": 10, "rescale": False, "use_stencil": False,
}  # fmt: skip
# Gilmore and Kelley's table 4.1: log2 h, iteration, step reductions, x, ν, f.
TABLE = [
    (1, 0, 0, -1.750, 2.947, 6.024),
    (0, 0, 1, -1.750, 3.750, 6.024),
    (0, 1, 2, 7.442e-1, 2.744, 1.016),
    (0, 2, 0, -5.564e-1, 2.895e-1, 6.637e-1),
    (-1, 0, 1, -5.564e-1, 1.315, 6.637e-1),
    (-1, 1, 3, 1.011e-1, 1.336, 2.004e-2),
    (-1, 2, 0, -6.595e-2, 6.735e-1, 9.087e-3),
    (-2, 0, 0, -6.595e-2, 2.221e-1, 9.087e-3),
    (-3, 0, 0, -6.595e-2, 1.685e-2, 9.087e-3),
    (-4, 0, 1, -6.595e-2, 1.450e-1, 9.087e-3),
    (-4, 1, 4, 6.536e-3, 1.603e-1, 9.161e-5),
    (-4, 2, 0, -3.480e-3, 1.111e-1, 2.616e-5),
    (-5, 0, 0, -3.480e-3, 4.603e-2, 2.616e-5),
    (-6, 0, 0, -3.480e-3, 1.809e-2, 2.616e-5),
    (-7, 0, 0, -3.480e-3, 1.834e-3, 2.616e-5),
    (-8, 0, 0, -3.480e-3, 6.596e-3, 2.616e-5),
    (-9, 0, 1, -3.480e-3, 1.081e-2, 2.616e-5),
    (-9, 1, 2, 1.925e-3, 1.252e-2, 8.020e-6),
    (-9, 2, 0, -1.204e-3, 9.849e-4, 3.140e-6),
    (-10, 0, 1, -1.204e-3, 3.100e-3, 3.140e-6),
    (-10, 1, 3, 3.461e-4, 3.614e-3, 2.595e-7),
    (-10, 2, 0, -1.056e-4, 1.658e-3, 2.418e-8),
]


def rippled(x):
    return 2 * x[0] ** 2 + x[0] ** 2 * math.cos(80 * x[0]) / 6


def test_the_papers_table_row_by_row():
    found = minimise_noisy(rippled, -1.75, -2, 2, restarts=0, **PAPER)
    rows = [
        (math.log2(scale), iteration, reductions, *(float(f"{each:.3e}") for each in (x[0], nu, value)))
        for scale, iteration, reductions, x, nu, value in found.iterates
    ]
    assert rows == TABLE
    assert found.status == "restarts spent"


def test_restarts_end_at_a_point_that_no_scale_moves():
    found = minimise_noisy(rippled, -1.75, -2, 2, **PAPER)
    assert found.status == "minimum at all scales"
    assert minimise_noisy(rippled, found.x, -2, 2, restarts=0, **PAPER).x == found.x


@pytest.mark.parametrize("quasi_newton", ["bfgs", "sr1"])
def test_a_model_saves_readings_in_a_narrow_valley(quasi_newton):
    def valley(x):
        return (x[0] + x[1] - 0.5) ** 2 + 50 * (x[0] - 2 * x[1] + 0.2) ** 2

    plain, modelled = (
        minimise_noisy(valley, [-0.9, 0.8], -1, 1, quasi_newton=each, budget=100)
        for each in (None, quasi_newton)
    )
    assert modelled.value < plain.value / 10


@pytest.mark.parametrize("differences", ["central", "forward"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_it_steps_over_local_minima_in_any_units_and_finds_a_bound(differences, unit):
    best, size = np.array([0.3, -0.4, 1.2]), np.array([unit, 1, 1 / unit])

    def bumpy(x):
        return unit * (7 + np.sum((x / size - best) ** 2 * (1 + 0.2 * np.cos(60 * x / size))))

    found = minimise_noisy(bumpy, -0.9 * size, -size, size, differences=differences)
    np.testing.assert_allclose(found.x / size, [0.3, -0.4, 1], atol=0.05)


@given(
    seed=st.integers(0, 10_000),
    budget=st.integers(1, 80),
    differences=st.sampled_from(["central", "forward"]),
    quasi_newton=st.sampled_from([None, "bfgs", "sr1"]),
)
def test_bounds_grid_budget_and_cache_hold_whatever_the_function_says(
    seed, budget, differences, quasi_newton
):
    rng, asked = np.random.default_rng(seed), []
    low, step = rng.normal(size=3), rng.uniform(0.01, 0.5, 3)
    high, play_off = low + rng.choice([0, 0.3, 5], 3), int(rng.integers(budget))

    def erratic(x):
        asked.append(x)
        return rng.choice([rng.normal(), np.nan, -np.inf], p=[0.8, 0.1, 0.1])

    found = minimise_noisy(
        erratic, rng.uniform(low, high), low, high, step=step, budget=budget, play_off=play_off,
        differences=differences, quasi_newton=quasi_newton,
    )  # fmt: skip
    assert len(asked) <= budget and (found.points == asked).all()
    assert ((low <= found.points) & (found.points <= high)).all()
    codes = (found.points - low) / step
    np.testing.assert_allclose(codes, np.rint(codes), atol=1e-9)
    assert len(asked) - len(np.unique(np.rint(codes), axis=0)) <= play_off


def test_the_play_off_exposes_a_lucky_reading():
    def winner(play_off):
        luck = iter([0, -0.5])
        return minimise_noisy(
            lambda x: abs(x[0] - 2) + next(luck, 0) * 9, 2, 0, 8, step=1, play_off=play_off
        ).x

    assert (winner(0), winner(24)) == (6, 2)


def test_a_function_with_no_value_anywhere():
    assert minimise_noisy(lambda _: math.nan, 0, -1, 1).status == "no readings"


@pytest.mark.parametrize(
    "bad",
    [
        {"start": 3}, {"high": np.inf}, {"low": [0, 0]}, {"step": -1}, {"budget": 0}, {"scales": [0.1, 0.2]},
        {"budget": 5, "play_off": 5}, {"differences": "back"}, {"quasi_newton": "dfp"}, {"tolerance": -1},
    ],
)  # fmt: skip
def test_bad_input_is_refused_before_any_reading(bad):
    with pytest.raises(InputError):
        minimise_noisy(lambda _: pytest.fail("read"), **{"start": 0, "low": -1, "high": 1} | bad)
