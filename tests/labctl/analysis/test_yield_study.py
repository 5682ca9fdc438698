import math
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import astuple
from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

from labctl.analysis.yield_study import study_yield
from labctl.errors import InputError


def thresholds_of(count, sigma, seed, die):
    """The recipe that the manual gives for a die."""
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(count, die)))
    return np.arange(1, count + 1) / (count + 1) + sigma * random.standard_normal(count)


@pytest.mark.parametrize(("sigma", "dies"), [(0.3, 2000), pytest.param(0.15, 20_000, marks=pytest.mark.slow)])
def test_two_comparators_match_the_closed_form(sigma, dies):
    (point,) = study_yield([2], [sigma], target_enob=1, dies=dies, confidence=0.999)
    in_order = stats.norm.cdf(1 / 3 / (sigma * math.sqrt(2)))
    first, second = stats.norm(1 / 3, sigma), stats.norm(2 / 3, sigma)
    within, _ = integrate.quad(lambda v: first.pdf(v) * (second.cdf(1) - second.cdf(v)), 0, 1)
    assert within < point.monotonic.low < in_order < point.monotonic.high
    assert point.monotonic_within_rails.low < within < point.monotonic_within_rails.high < in_order


@pytest.mark.slow
def test_a_long_ladder_matches_the_integral_of_its_order():
    count, sigma = 63, 0.3
    steps = np.linspace(-3, count + 3, 200_001)
    last_below = np.ones_like(steps)  # P(the thresholds so far are in order, and the last is below this)
    for nominal in range(1, count + 1):
        density = last_below * stats.norm.pdf(steps, nominal, sigma)
        last_below = integrate.cumulative_trapezoid(density, steps, initial=0)
    (point,) = study_yield([count], [sigma], sigma_unit="LSB", target_enob=5, dies=5000, confidence=0.999)
    assert point.monotonic.low < last_below[-1] < point.monotonic.high


@pytest.mark.parametrize("sigma", [0.04, 0.3])
def test_each_encoder_matches_a_ramp_through_its_logic(sigma):
    count, dies, target = 5, 8, 2.4 if sigma < 0.1 else 1.0
    ramp = (np.arange(40_000) + 0.5) / 40_000

    def enob(codes):
        return -math.log2(12 * np.mean((ramp - (codes + 0.5) / (count + 1)) ** 2)) / 2

    found = {"uncalibrated": [], "ones_counter": [], "selection": []}
    for die in range(dies):
        fired = ramp > thresholds_of(count, sigma, 3, die)[:, None]
        codes = fired * np.arange(1, count + 1)[:, None]
        subsets = [np.array(on) for on in product([False, True], repeat=count)]
        best = max(subsets, key=lambda on: (enob(codes[on].max(axis=0, initial=0)), -on.sum()))
        found["uncalibrated"].append((enob(codes.max(axis=0)), count))
        found["ones_counter"].append((enob(fired.sum(axis=0)), count))
        found["selection"].append((enob(codes[best].max(axis=0, initial=0)), best.sum()))

    (point,) = study_yield([count], [sigma], target_enob=target, dies=dies, seed=3, confidence=0.9)
    for name, result in point.methods.items():
        bits, powered = np.transpose(found[name])
        interval = stats.t.interval(0.9, dies - 1, bits.mean(), stats.sem(bits))
        assert astuple(result.enob) == pytest.approx((bits.mean(), *interval), abs=2e-4)
        assert result.powered.value == powered.mean()
        good = int((bits >= target).sum())
        interval = stats.binomtest(good, dies).proportion_ci(0.9)
        assert astuple(result.enob_yield) == pytest.approx((good / dies, *interval))
    assert 0 < point.methods["uncalibrated"].enob_yield.value < 1


@pytest.mark.parametrize("count", [1, 62, 63, 1000, 4095])
def test_an_ideal_ladder_meets_its_own_bits_and_no_more(count):
    bits = math.log2(count + 1)
    for target, expected in ((bits, (1, 0.025**0.1, 1)), (bits + 1e-4, (0, 0, 1 - 0.025**0.1))):
        (point,) = study_yield([count], [0], target_enob=target, dies=10)
        for result in point.methods.values():
            assert astuple(result.enob_yield) == pytest.approx(expected)
            assert result.powered.value == count


def test_volts_stay_fixed_across_counts_and_lsb_follow_the_ladder():
    options = {"target_enob": 3, "dies": 10, "low": -1, "high": 3}
    in_volts = study_yield([15, 31], [0.25], **options)
    in_lsb = study_yield([15, 31], [2], sigma_unit="LSB", **options)
    assert [(p.sigma, p.sigma_lsb) for p in in_volts] == [(0.25, 1), (0.25, 2)]
    assert [(p.sigma, p.sigma_lsb) for p in in_lsb] == [(0.5, 2), (0.25, 2)]
    assert in_volts[1] == in_lsb[1]
    assert in_volts[0].methods == study_yield([15], [1 / 16], target_enob=3, dies=10)[0].methods


def test_only_the_seed_changes_a_point():
    options = {"target_enob": 2.5, "dies": 23}
    expected = study_yield([7, 15], [0.02, 0.1], **options)
    for workers, size in ((1, 1), (3, 5), (2, 1000)):
        with ThreadPoolExecutor(workers) as pool:
            assert study_yield([15, 7], [0.1, 0.02], executor=pool, dies_per_task=size, **options) == expected
    assert study_yield([15], [0.1], **options) == expected[3:]
    assert study_yield([15], [0.1], seed=1, **options) != expected[3:]


def test_progress_counts_dies():
    seen = []
    study_yield([3], [0, 0.1], target_enob=1, dies=5, dies_per_task=3, progress=lambda *at: seen.append(at))
    assert seen == [(3, 10), (5, 10), (8, 10), (10, 10)]


def test_stopping_cancels_the_waiting_tasks_and_submits_no_more():
    futures = []

    class RunsOnlyTheFirst(Executor):
        def submit(self, task):
            futures.append(Future())
            if len(futures) == 1:
                futures[0].set_result(task())
            return futures[-1]

    def stop(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study_yield([3], [0.1], target_enob=1, dies=10**6, executor=RunsOnlyTheFirst(), progress=stop)
    assert 1 < len(futures) < 1000
    assert all(future.cancelled() for future in futures[1:])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"comparators": []}, "0 points"),
        ({"comparators": [4096]}, "1 to 4095"),
        ({"comparators": [2.5]}, "whole number"),
        ({"comparators": range(1, 202)}, "201 points"),
        ({"sigmas": [-0.1]}, "from 0 to"),
        ({"sigmas": [2]}, "check the unit"),
        ({"sigmas": [9], "sigma_unit": "LSB"}, "8 LSB"),
        ({"sigmas": [math.nan]}, "NaN"),
        ({"sigma_unit": "mV"}, "sigma_unit"),
        ({"dies": 1}, "2 to 1000000"),
        ({"seed": -1}, "seed"),
        ({"target_enob": math.nan}, "target"),
        ({"confidence": 95}, "0.95"),
        ({"low": 1}, "lower rail"),
        ({"dies_per_task": 0}, "dies_per_task"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(InputError, match=words):
        study_yield(**{"comparators": [7], "sigmas": [0.1], "target_enob": 2} | change)
