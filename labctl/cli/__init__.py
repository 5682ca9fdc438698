"""The command line: parse, call, show. Commands import what they need when they run, to start fast."""

import sys

import typer

from labctl.cli import (
    adc,
    adc_analyze,
    adc_yield,
    bench,
    channel,
    eq,
    eq_blind,
    export,
    fpga,
    jobs,
    lot,
    new,
    report,
    run,
    runs,
    sim,
    waveform,
)
from labctl.errors import LabError, exit_status

app = typer.Typer(
    help="Capture, solve, write, verify: lab automation for mixed-signal chips.",
    add_completion=False,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
)
for _commands in (run, new, jobs, report):
    app.add_typer(_commands.app)
for _group in (runs, lot, bench, sim, channel, waveform, eq, adc, fpga):
    app.add_typer(_group.app, name=_group.__name__.rpartition(".")[2])
for _group, _commands in ((runs, export), (eq, eq_blind), (adc, adc_analyze), (adc, adc_yield)):
    _group.app.add_typer(_commands.app)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page lacks → and Ω
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except LabError as error:
        from labctl.text import printable

        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(exit_status(error))
