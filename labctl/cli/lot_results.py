"""`labctl lot list`, `show` and `export`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labctl.cli.output import JsonFlag, Output, PlotOption
from labctl.errors import InputError
from labctl.units import format_quantity

if TYPE_CHECKING:
    from labctl.plans.lot import Lot

app = typer.Typer()
LotArgument = Annotated[str, typer.Argument(metavar="LOT", help="An id, a part of one, or `last`.")]
_File = Annotated[Path | None, typer.Option(metavar="FILE")]
_MOST_HISTOGRAMS = 6


@app.command("list")
def list_lots(as_json: JsonFlag = False) -> None:
    """List the lots, newest first."""
    from labctl.plans.lot import Lot

    output, lots = Output(as_json), Lot.all()
    output.table(
        "Lots", ("Id", "Plan", ""), [(lot.id, lot.name, "simulated" * lot.simulated) for lot in lots]
    )
    output.result({"lots": [lot.model_dump(include={"id", "name", "started", "simulated"}) for lot in lots]})


@app.command()
def show(lot: LotArgument = "last", plot: PlotOption = None, as_json: JsonFlag = False) -> None:
    """Show a lot's yield, failure Pareto, distributions and Cpk."""
    from labctl.plans.lot import Lot

    show_lot(Output(as_json, plot), Lot.find(lot))


@app.command()
def export(lot: LotArgument = "last", csv: _File = None, junit: _File = None, stdf: _File = None) -> None:
    """Write a lot as CSV, JUnit XML or STDF V4."""
    from labctl.plans.exports import lot_csv, lot_junit
    from labctl.plans.lot import Lot
    from labctl.plans.stdf import lot_stdf
    from labctl.reports.files import write_whole

    if not (csv or junit or stdf):
        raise InputError("Name a file with --csv, --junit or --stdf.")
    found = Lot.find(lot)
    parts = found.parts()
    for path, content in ((csv, lot_csv), (junit, lot_junit), (stdf, lot_stdf)):
        if path:
            write_whole(path, content(found, parts))
            Output().note(f"Wrote {path}.")


def show_lot(output: Output, lot: Lot) -> int:
    """Returns the worst part's exit status."""
    from labctl.plans.summary import summarize

    parts = lot.parts()
    summary = summarize(parts)
    stored = {part.serial for part in parts}
    untested = [serial for serial in lot.serials or [] if serial not in stored]
    shares = [
        "" if share is None else f"{share:.1%}" for share in (summary.lot_yield, summary.first_pass_yield)
    ]
    output.table(
        f"Lot {lot.id}{' (SIMULATED)' * lot.simulated}",
        ("Passed", "Failed", "Yield", "Without retries", "Bench faults", "Untested"),
        [(summary.passed, summary.failed, *shares, summary.bench_faults, len(untested))],
    )
    if summary.pareto:
        rows = [
            (cause, count, "#" * (1 + 19 * count // summary.pareto[0][1])) for cause, count in summary.pareto
        ]
        output.table("Failures", ("Cause", "Parts", ""), rows)
    output.table(
        "Distributions",
        ("Measurement", "Parts", "Mean", "σ", "Least", "Most", "Cpk"),
        [
            (
                f"{each.test}: {each.name}",
                len(each.values),
                *(
                    _text(x, each.unit)
                    for x in (each.mean, each.deviation, min(each.values), max(each.values))
                ),
                _text(each.cpk, ""),
            )
            for each in summary.distributions
        ],
    )
    weakest_first = sorted(
        (each for each in summary.distributions if each.cpk is not None), key=lambda d: d.cpk or 0
    )
    for each in weakest_first[:_MOST_HISTOGRAMS]:
        output.plot(each.histogram())
    about = {"id": lot.id, "simulated": lot.simulated, "untested": untested, "yield": summary.lot_yield}
    counts = {
        key: getattr(summary, key)
        for key in ("passed", "failed", "bench_faults", "first_pass_yield", "pareto")
    }
    listed = [{"serial": part.serial, "outcome": part.outcome} for part in parts]
    output.result(
        about | counts | {"distributions": [vars(each) for each in summary.distributions], "parts": listed}
    )
    return max((part.exit_status for part in parts), default=0)


def _text(value: float | None, unit: str) -> str:
    return "" if value is None else format_quantity(value, unit)
