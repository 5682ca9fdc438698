import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labctl import InputError
from labctl.solvers import design_equalizer
from labctl.solvers.tracking import TapTracker

TIME = np.arange(160) / 8


def pulse(tail, lines=1, coupling=0.0):
    own = (TIME / tail) ** 2 * np.exp(-TIME / tail) / 2
    return np.eye(lines)[:, :, None] * own + coupling * (1 - np.eye(lines))[:, :, None] * np.gradient(own)


def unequalized(lines):
    return np.eye(lines)[:, :, None] * [0, 1, 0, 0]


@pytest.mark.parametrize("levels", [2, 4])
def test_it_settles_near_the_linear_programs_optimum_on_a_changed_channel(levels):
    taps, now = unequalized(1), pulse(0.45)
    tracker = TapTracker(pulse(0.35), 8, taps, grid=1 / 511, max_step=0.05, levels=levels)
    for _ in range(20):
        taps = tracker.step(now, taps)
    best = design_equalizer(now, 8, taps=4, pre=1, levels=levels).eye_height
    assert tracker.eye_height(now, taps) >= 0.95 * best > 0


@settings(max_examples=15)
@given(seed=st.integers(0, 1000), lines=st.integers(1, 3), reach=st.integers(1, 20))
def test_every_step_keeps_every_limit_and_never_loses(seed, lines, reach):
    rng, taps = np.random.default_rng(seed), unequalized(lines) * 50 / 63
    tracker = TapTracker(
        pulse(0.4, lines),
        8,
        taps,
        grid=1 / 63,
        max_step=reach / 63,
        neighbours=1,
        tap_range=(-0.1, 0.8),
        swing=0.9,
    )
    for _ in range(3):
        now = pulse(rng.uniform(0.2, 0.7), lines, rng.normal())
        old, taps = taps, tracker.step(now, taps)
        np.testing.assert_allclose(taps * 63, np.rint(taps * 63), atol=1e-9)
        assert abs(taps - old).max() * 63 < reach + 1e-9 and -0.1 <= taps.min() <= taps.max() <= 0.8
        assert abs(taps).sum(axis=(1, 2)).max() <= 0.9 and not taps[0, 2:].any()
        assert tracker.eye_height(now, taps) >= tracker.eye_height(now, old)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="max_step"):
        TapTracker(pulse(0.4), 8, unequalized(1), grid=0.1, max_step=0.05)
    with pytest.raises(InputError, match="outside their range or swing"):
        TapTracker(pulse(0.4), 8, unequalized(1), grid=0.1, max_step=0.1).step(
            pulse(0.4), unequalized(1) + 0.2
        )
