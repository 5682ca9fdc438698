"""`labctl adc`: converters, from files."""

from __future__ import annotations

from enum import StrEnum
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer

from labctl.cli.fpga import (
    ExpectedCoreOption,
    FpgaBenchOption,
    PortOption,
    VirtualFlag,
    open_fpga,
    require_one_fpga,
)
from labctl.cli.output import JsonFlag, Output, PlotOption
from labctl.errors import BenchFault, InputError
from labctl.units import format_quantity, parse_quantity

app = typer.Typer()


class Backend(StrEnum):
    host = "host"
    fpga = "fpga"


class Shape(StrEnum):
    uniform = "uniform"
    gaussian = "gaussian"
    sine = "sine"
    measured = "measured"


class Level(StrEnum):
    middle = "middle"
    edge = "edge"
    centroid = "centroid"


_LEVELS = {
    Level.middle: "the middle of its nominal bin",
    Level.edge: "the lower edge of its nominal bin",
    Level.centroid: "the mean input that gives it, which needs a look-up table",
}


def _input(text: str, metavar: str | None = "VOLTS") -> object:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="The input's distribution")


@app.command()
def solve(
    file: Annotated[Path, typer.Argument(help="A table of comparator,threshold_v.", readable=False)],
    rails: Annotated[
        tuple[str, str], typer.Option("--range", metavar="LOW HIGH", help="The rails, in volts.")
    ],
    level: Annotated[
        Level, typer.Option(help="The voltage that each output code stands for.")
    ] = Level.middle,
    backend: Annotated[Backend, typer.Option(help="Where to solve.")] = Backend.host,
    distribution: Annotated[Shape, _input("What the converter will see.", None)] = Shape.uniform,
    mean: Annotated[str | None, _input("gaussian: mid-range unless given.")] = None,
    sigma: Annotated[str | None, _input("gaussian: a sixth of the range unless given.")] = None,
    amplitude: Annotated[str | None, _input("sine: half the range unless given.")] = None,
    offset: Annotated[str | None, _input("sine: mid-range unless given.")] = None,
    samples: Annotated[str | None, _input("measured: a table of input voltages.", "FILE")] = None,
    column: Annotated[str | None, _input("measured: its column, by name or from 1.", "NAME")] = None,
    bench: FpgaBenchOption = None,
    port: PortOption = None,
    sim: VirtualFlag = False,
    core: ExpectedCoreOption = None,
    fallback: Annotated[
        bool,
        typer.Option("--fallback", help="Solve on the host if the FPGA cannot.", rich_help_panel="The FPGA"),
    ] = False,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Choose the comparators that give the least noise, exactly."""
    import numpy as np

    from labctl.files.distributions import describe_input
    from labctl.files.thresholds import read_thresholds
    from labctl.plots import Plot
    from labctl.solvers import code_levels, evaluate_selection, select_comparators

    if backend == Backend.fpga:
        require_one_fpga(bench, port, sim, core)
    elif bench or port or core or fallback:
        raise InputError("--bench, --port, --core and --fallback concern the FPGA. Add --backend fpga.")
    out = Output(as_json, plot)
    low, high = (parse_quantity(rail, "V") for rail in rails)
    table = read_thresholds(file)
    thresholds, count = table.thresholds, len(table.thresholds)
    ladder = code_levels(count, low, high, nominal=table.nominal, levels="edge")[1:]
    typed = {"mean": mean, "sigma": sigma, "amplitude": amplitude, "offset": offset}
    volts = {name: parse_quantity(text, "V") for name, text in typed.items() if text is not None}
    described = describe_input(distribution, low, high, count, samples=samples, column=column, **volts)
    inputs, warnings = described.distribution, [*described.warnings, *table.range_warnings(low, high)]
    model: dict[str, Any] = {"nominal": table.nominal, "distribution": inputs, "levels": level}
    best = select_comparators(thresholds, low, high, **model)
    before = evaluate_selection(thresholds, np.arange(count), low, high, **model)
    origin: dict[str, object] = {"backend": "host"}
    if backend == Backend.fpga:
        from labctl.offload import select_on_fpga

        try:
            with open_fpga(bench, port, sim, core, out) as (fpga, simulated):
                offloaded = select_on_fpga(fpga, thresholds, low, high, **model)
        except (BenchFault, InputError) as error:
            if not fallback:
                raise
            origin["fallback"] = str(error)
            warnings.append(f"The host solved this in the FPGA's place. {error}")
        else:
            out.note(str(offloaded))
            best, warnings = offloaded.selection, warnings + offloaded.warnings
            keys = ("core", "cycles", "pivots", "loss_db", "retries", "solve_seconds", "transfer_seconds")
            origin = {"backend": "fpga", "simulated": simulated} | {
                key: getattr(offloaded, key) for key in keys
            }

    dead = np.flatnonzero(np.isnan(thresholds))
    assumptions = [
        *table.assumptions,
        f"The nominal thresholds are {'an even ladder' if table.nominal is None else 'those in the file'}.",
        f"The highest enabled comparator that fires sets the code, which stands for {_LEVELS[level]}.",
        f"The input is {described.description}.",
        "ENOB refers to the full range, and comparators have no noise.",
    ]
    if len(dead):
        assumptions.append(f"These comparators have no threshold, and never fire: {_runs(dead.tolist())}.")
    out.note(f"{file}: {count} comparators from {_volts(low)} to {_volts(high)}", "bold")
    for assumption in assumptions:
        out.note(f"- {assumption}")
    for warning in warnings:
        out.warn(warning)
    out.table(
        "Result",
        ["", "Enabled", "Noise power", "RMS error", "ENOB"],
        [
            (name, len(s.enabled), f"{s.noise_power:.4e} V²", _volts(s.noise_power**0.5), f"{s.enob:.4f}")
            for name, s in (
                ("all comparators", before),
                ("selected" if backend == Backend.fpga else "optimum", best),
            )
        ],
    )
    out.note(f"\nEnable: {_runs(best.enabled.tolist()) or 'none'}")
    errors = (thresholds - ladder) * (count + 1) / (high - low)
    chosen = np.isin(np.arange(count), best.enabled)
    series = {"disabled": np.where(chosen, np.nan, errors), "enabled": np.where(chosen, errors, np.nan)}
    out.plot(Plot("Threshold errors", np.arange(count), series, "comparator", "LSB", "points"))
    out.result(
        {
            "enabled": best.enabled,
            "noise_power": best.noise_power,
            "enob": best.enob,
            "levels": best.levels,
            "dead": dead,
            "noise_power_before": before.noise_power,
            "enob_before": before.enob,
            "assumptions": assumptions,
            "warnings": warnings,
            **origin,
        }
    )


def _volts(value: float) -> str:
    return format_quantity(value, "V")


def _runs(numbers: list[int]) -> str:
    """`[0, 1, 2, 5]` gives `0-2, 5`."""
    runs = ([n for _, n in run] for _, run in groupby(enumerate(numbers), lambda item: item[1] - item[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
