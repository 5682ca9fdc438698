import numpy as np
import pytest

from labctl.analysis.sweep import estimate_comparators, measure_conversion
from labctl.solvers import InputDistribution, code_levels

VOLTS = np.linspace(-0.01, 1.01, 20_001)
UNIFORM = InputDistribution.uniform(0, 1)


def convert(thresholds, recode=lambda codes: codes):
    codes = recode((VOLTS[:, None] > thresholds).sum(axis=1))[:, None]
    return measure_conversion(VOLTS, codes, code_levels(15, 0, 1), UNIFORM)


def test_an_ideal_ladder_has_all_its_bits():
    ideal = convert(np.arange(1, 16) / 16)
    assert ideal.enob == pytest.approx(4, abs=1e-3) and ideal.monotonic
    assert np.abs([*ideal.dnl, *ideal.inl]).max() < 1e-3


def test_a_moved_threshold_shows_in_two_widths_and_one_transition():
    moved = convert((np.arange(1, 16) + 0.25 * (np.arange(15) == 4)) / 16)
    assert moved.dnl[2:6] == pytest.approx([0, 0.25, -0.25, 0], abs=1e-3)
    assert moved.inl[3:6] == pytest.approx([0, 0.25, 0], abs=1e-3)


def test_swapped_codes_are_not_monotonic():
    assert not convert(np.arange(1, 16) / 16, lambda codes: codes ^ (codes // 2 == 3)).monotonic


def test_stuck_inverted_and_erratic_comparators_are_dead():
    rng = np.random.default_rng(0)
    volts, thresholds = np.linspace(0, 1, 500), np.linspace(0.2, 0.8, 12)
    hits = (volts[:, None, None] + rng.normal(0, 0.003, (500, 12, 64)) > thresholds[:, None]).sum(axis=2)
    hits[:, 0], hits[:, 1], hits[:, 2], hits[:, 3] = 0, 64, 64 - hits[:, 2], rng.binomial(64, volts)
    found = estimate_comparators(volts, hits, 64)
    assert np.isnan(found.thresholds[:4]).all()
    assert found.thresholds[4:] == pytest.approx(thresholds[4:], abs=1e-3)
    assert found.noise[4:] == pytest.approx(0.003, rel=0.25)
