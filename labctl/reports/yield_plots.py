"""Plots of a yield study. Each series is three lines: the estimate between the ends of its interval."""

from collections.abc import Iterable, Sequence

from labctl.analysis.yield_study import Estimate, YieldPoint
from labctl.plots import Plot
from labctl.units import format_quantity


def yield_plots(points: Sequence[YieldPoint], target_enob: float, sigma_unit: str) -> list[Plot]:
    """Yield and ENOB along the longer of the study's two axes, then the comparators that selection powers."""
    sigmas = [point.sigma if sigma_unit == "V" else point.sigma_lsb for point in points]
    counts = [point.comparators for point in points]
    along_sigma = len(set(sigmas)) >= len(set(counts))
    groups: dict[float, list[YieldPoint]] = {}
    for key, point in zip(counts if along_sigma else sigmas, points, strict=True):
        groups.setdefault(key, []).append(point)
    x = sorted(set(sigmas if along_sigma else counts))
    x_label = f"offset σ ({sigma_unit})" if along_sigma else "comparators"
    plots, powered = [], {}
    for key, group in groups.items():
        name = f"{key} comparators" if along_sigma else f"σ = {format_quantity(key, sigma_unit)}"
        methods = {m.replace("_", " "): [point.methods[m] for point in group] for m in group[0].methods}
        yields = {m: _band(result.enob_yield for result in results) for m, results in methods.items()}
        yields["in order (no target)"] = _band(point.monotonic for point in group)
        enobs = {m: _band(result.enob for result in results) for m, results in methods.items()}
        plots.append(Plot(f"Yield at {target_enob:g} bits, {name}", x, yields, x_label, "share of dies"))
        plots.append(Plot(f"Mean ENOB, {name}", x, enobs, x_label, "bits"))
        powered[name] = _band(result.powered for result in methods["selection"])
    return [*plots, Plot("Powered by selection (the others power all)", x, powered, x_label, "comparators")]


def _band(estimates: Iterable[Estimate]) -> list[tuple[float, ...]]:
    return list(zip(*((e.low, e.value, e.high) for e in estimates), strict=True))
