"""Source steps to find every threshold: one sweep for all comparators, against a search for each."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr, ndtr

from benchmarks.harness import Disagreement, Row
from instruments.sim.bench import VirtualBench
from labctl import open_bench, open_run
from labctl.analysis.sweep import estimate_comparators
from labctl.captures import sweep_adc

MOST_STEPS = 24
GRID = np.linspace(-25, 25, 2501)  # offsets in LSB


class Search:
    """One comparator's search on an ideal source. It is told the noise and the spread of the offsets."""

    def __init__(self, offset, noise, spread, shots, random):
        self.offset, self.noise, self.shots, self.random = offset, noise, shots, random
        self.log_belief = -((GRID / spread) ** 2) / 2

    def fires(self, at):
        hits = self.random.binomial(self.shots, ndtr((at - self.offset) / self.noise))
        margin = (at - GRID) / self.noise
        self.log_belief += hits * log_ndtr(margin) + (self.shots - hits) * log_ndtr(-margin)
        return hits > self.shots / 2

    def belief(self):
        weights = np.exp(self.log_belief - self.log_belief.max())
        return weights / weights.sum()

    def error(self):
        """Of the best estimate from all readings so far."""
        return self.belief() @ GRID - self.offset


def bisection(search, low, high):
    while True:
        middle = (low + high) / 2
        low, high = (low, middle) if search.fires(middle) else (middle, high)
        yield search.error()


def bayesian(search):
    """Each reading is at the median of what is known so far."""
    while True:
        search.fires(GRID[np.searchsorted(search.belief().cumsum(), 0.5)])
        yield search.error()


def steps_to_reach(error, searches):
    """A share of the comparators may take one step fewer than the rest, so the count is interpolated."""
    before = np.inf
    for steps in range(1, MOST_STEPS):
        now = np.mean([next(search) ** 2 for search in searches])
        if now <= error**2:
            return len(searches) * (steps - (error**2 - now) / (before - now))
        before = now
    raise Disagreement(f"The search does not reach the sweep's error of {error:.3f} LSB.")


def rows():
    with (
        tempfile.TemporaryDirectory() as folder,
        VirtualBench(stuck=0) as virtual,
        open_bench(virtual.write_bench_file(Path(folder))) as bench,
        open_run(bench, "thresholds") as run,
    ):
        sweep = sweep_adc(run, "sweep", run["dut_adc"], run.source, run.dmm, comparators=True)
    adc, found = virtual.adc, estimate_comparators(sweep.volts, sweep.hits, sweep.shots).thresholds
    nominal = np.arange(1, len(found) + 1)
    usable = (adc.thresholds > 0) & (adc.thresholds < 1)
    error = np.sqrt(np.mean((found - adc.thresholds)[usable] ** 2)) / adc.lsb
    nominal, offsets = nominal[usable], (adc.thresholds / adc.lsb - nominal)[usable]
    reach = np.abs(offsets).max() + 1
    fresh = partial(
        Search,
        noise=adc.noise / adc.lsb,
        spread=offsets.std(),
        shots=sweep.shots,
        random=np.random.default_rng(0),
    )
    for name, least, search in (
        ("bisection of the range", 5, lambda one, place: bisection(one, -place, 1 / adc.lsb - place)),
        ("bisection of the offsets' span", None, lambda one, _: bisection(one, -reach, reach)),
        ("Bayesian search", None, lambda one, _: bayesian(one)),
    ):
        steps = steps_to_reach(
            error, [search(fresh(offset), place) for offset, place in zip(offsets, nominal, strict=True)]
        )
        ratio = steps / len(sweep.volts)
        yield Row(
            f"Threshold capture, {len(found):,} comparators",
            f"{len(sweep.volts):,} source steps, {error:.3f} LSB RMS",
            f"{name} {steps:,.0f} steps",
            ratio,
            *((f"≥ {least}×", bool(ratio >= least)) if least else ()),
        )
