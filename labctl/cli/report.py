"""`labctl report`."""

from pathlib import Path
from typing import Annotated

import typer

from labctl.cli.output import JsonFlag, Output
from labctl.cli.runs import RunArgument

app = typer.Typer()


@app.command()
def report(
    run: RunArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="report-ID.html unless given.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a run's report as one HTML file."""
    from labctl.reports.html import write_report
    from labctl.runs.store import Store

    with Store() as store:
        record = store.get(run)
    path = write_report(record, output)
    out = Output(as_json)
    out.note(f"Wrote {path}")
    out.result({"id": record.id, "path": path})
