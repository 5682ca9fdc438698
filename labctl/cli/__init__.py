"""The command line: parse, call, show. Commands import what they need when they run, to start fast."""

import sys

import typer

from labctl.cli import (
    adc,
    adc_analyze,
    adc_yield,
    bench,
    care,
    channel,
    dut,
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
from labctl.cli.options import (
    BenchOption,
    SeedOption,
    SimBenchOption,
    SimChannelOption,
    SimDriftOption,
    SimFlag,
)
from labctl.errors import InputError, LabError, exit_status

app = typer.Typer(
    help="Capture, solve, write, verify: lab automation for mixed-signal chips.\n\n"
    "With no command, it opens the terminal UI.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _commands in (run, new, report, jobs, care):
    app.add_typer(_commands.app)
for _group in (runs, lot, bench, dut, sim, channel, waveform, eq, adc, fpga):
    app.add_typer(_group.app, name=_group.__name__.rpartition(".")[2])
for _group, _commands in ((runs, export), (eq, eq_blind), (adc, adc_analyze), (adc, adc_yield)):
    _group.app.add_typer(_commands.app)


@app.callback(invoke_without_command=True)
def terminal_ui(
    context: typer.Context,
    bench: BenchOption = None,
    sim: SimFlag = False,
    sim_channel: SimChannelOption = None,
    sim_bench: SimBenchOption = None,
    sim_drift: SimDriftOption = 0.0,
    seed: SeedOption = 0,
) -> None:
    if context.invoked_subcommand is not None:
        if bench or sim or sim_channel or sim_bench or sim_drift or seed:
            raise InputError(
                f"Put the options after the command: labctl {context.invoked_subcommand} ... --sim."
            )
        return
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise InputError("The terminal UI needs a terminal. `labctl --help` lists the commands for scripts.")
    from labctl.tui import run_tui

    sim = sim or sim_bench is not None
    run_tui(bench, sim=sim, sim_channel=sim_channel, sim_bench=sim_bench, sim_drift=sim_drift, seed=seed)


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
