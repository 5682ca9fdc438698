"""A lot's yield, failure Pareto and distributions. Parts that met a bench fault count in none of them."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labctl.plans.part import PartResult
from labctl.plots import Plot
from labctl.runs.events import Measurement


@dataclass(frozen=True)
class Distribution:
    """`low`, `high` and `cpk` are None unless every part was held to the same limits."""

    test: str
    name: str
    unit: str
    values: list[float]
    mean: float
    deviation: float | None
    low: float | None
    high: float | None
    cpk: float | None

    def histogram(self) -> Plot:
        counts, edges = np.histogram(self.values, bins=min(len(self.values), 20))
        limits = Measurement(self.name, None, self.unit, self.low, self.high).limits_text
        title = f"{self.test}: {self.name} ({limits})"
        return Plot(title, (edges[1:] + edges[:-1]) / 2, {"parts": counts}, self.unit, "parts", "bars")


@dataclass(frozen=True)
class LotSummary:
    passed: int
    failed: int
    bench_faults: int
    lot_yield: float | None
    first_pass_yield: float | None
    pareto: list[tuple[str, int]]
    distributions: list[Distribution]


def summarize(parts: Sequence[PartResult]) -> LotSummary:
    judged = [part for part in parts if part.outcome in ("pass", "fail")]
    passed = [part for part in judged if part.outcome == "pass"]
    at_once = [part for part in passed if all(len(test.runs) == 1 for test in part.tests)]
    causes: Counter[str] = Counter()
    readings: dict[tuple[str, str], list[Measurement]] = defaultdict(list)
    for test in (test for part in judged for test in part.tests):
        failed = {f"{test.name}: {each.name}" for each in test.measurements if not each.passed}
        causes.update(sorted(failed or ({test.name} if test.outcome == "fail" else ())))
        for name, latest in {each.name: each for each in test.measurements}.items():
            if isinstance(latest.value, int | float) and not isinstance(latest.value, bool):
                readings[test.name, name].append(latest)
    return LotSummary(
        len(passed),
        len(judged) - len(passed),
        len(parts) - len(judged),
        len(passed) / len(judged) if judged else None,
        len(at_once) / len(judged) if judged else None,
        causes.most_common(),
        [_distribution(test, taken) for (test, _), taken in readings.items()],
    )


def _distribution(test: str, taken: list[Measurement]) -> Distribution:
    values = [float(each.value or 0) for each in taken]
    mean, deviation = statistics.fmean(values), statistics.stdev(values) if len(values) > 1 else None
    limits = {(each.low, each.high) for each in taken}
    low, high = limits.pop() if len(limits) == 1 else (None, None)
    margins = [sign * (mean - limit) for sign, limit in ((1, low), (-1, high)) if limit is not None]
    cpk = min(margins) / (3 * deviation) if margins and deviation else None
    return Distribution(test, taken[0].name, taken[0].unit, values, mean, deviation, low, high, cpk)
