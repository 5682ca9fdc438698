"""The command line: parse, call, show. Commands import what they need when they run, to start fast."""

import sys

import typer

from labctl.errors import LabError, exit_status

app = typer.Typer(
    help="Capture, solve, write, verify: lab automation for mixed-signal chips.",
    add_completion=False,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
)


def main() -> None:
    try:
        app()
    except LabError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(exit_status(error))
