"""The command line: parse, call, show. Commands import what they need when they run, to start fast."""

import sys

import typer

from labctl.cli import adc, channel, eq, run, runs, sim
from labctl.errors import LabError, exit_status

app = typer.Typer(
    help="Capture, solve, write, verify: lab automation for mixed-signal chips.",
    add_completion=False,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
)
app.add_typer(run.app)
for _group in (runs, sim, channel, eq, adc):
    app.add_typer(_group.app, name=_group.__name__.rpartition(".")[2])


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
