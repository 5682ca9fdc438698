"""`labctl scpi` and `labctl capture`: single jobs on one instrument."""

from pathlib import Path
from typing import Annotated

import typer

from labctl.cli.options import BenchOption, SetOption, SimFlag, parse_settings
from labctl.cli.output import JsonFlag, Output, PlotOption
from labctl.errors import InputError

app = typer.Typer()


@app.command()
def scpi(
    role: str,
    command: str,
    bench: BenchOption = None,
    sim: SimFlag = False,
    unchecked: Annotated[
        bool, typer.Option("--unchecked", help="Send anything to a source, past the bench file's limits.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Send one SCPI command, check the error queue, and print the reply."""
    from labctl import open_bench

    with open_bench(bench, sim=sim) as opened:
        reply = opened.scpi(role, command, unchecked=unchecked)
    output = Output(as_json)
    if reply is not None:
        output.note(reply)
    output.result({"reply": reply, "simulated": opened.simulated})


@app.command()
def capture(
    role: Annotated[str, typer.Argument(help="A scope, a VNA or a DMM.")] = "scope",
    file: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Save a scope's record as CSV, a VNA's as Touchstone."),
    ] = None,
    settings: SetOption = None,
    bench: BenchOption = None,
    sim: SimFlag = False,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Take one capture and store it as a run.

    `labctl procedures labctl:capture_scope` lists the settings; likewise capture_vna and capture_dmm.
    """
    from labctl import open_bench
    from labctl.cli.watch import watched_run

    kind = role.partition("_")[0]
    if kind not in ("scope", "vna", "dmm") or (file and kind == "dmm"):
        raise InputError(
            f"Cannot capture that from '{role}'. A scope or a VNA gives a file, and a DMM a value."
        )
    if file and file.exists():
        raise InputError(f"{file} exists. Choose another name, or move it away.")
    output = Output(as_json, plot)
    with open_bench(bench, sim=sim) as opened:
        record = watched_run(
            output, f"labctl:capture_{kind}", opened, parse_settings(settings) | {"role": role}
        )
    if file and record.outcome == "pass":
        from labctl.reports.exports import touchstone
        from labctl.reports.files import write_whole
        from labctl.reports.waveforms import waveform_csv

        suffix, text = (
            touchstone(record, role) if kind == "vna" else (file.suffix, waveform_csv(record, role))
        )
        file = file if file.suffix.lower() == suffix.lower() else file.with_name(file.name + suffix)
        write_whole(file, text)
        output.note(f"Wrote {file}.")
    output.result(record.as_json())
    raise typer.Exit(record.exit_status)
