"""`labctl run`, `labctl procedures` and `labctl demo`."""

from typing import Annotated

import typer

from labctl.cli.options import (
    BenchOption,
    DryRunFlag,
    SeedOption,
    SetOption,
    SimChannelOption,
    SimFlag,
    YesFlag,
    parse_settings,
)
from labctl.cli.output import JsonFlag, Output

app = typer.Typer()


@app.command()
def run(
    procedure: Annotated[str, typer.Argument(metavar="NAME_OR_FILE", help="See `labctl procedures`.")],
    bench: BenchOption = None,
    sim: SimFlag = False,
    settings: SetOption = None,
    yes: YesFlag = False,
    dry_run: DryRunFlag = False,
    serial: Annotated[str | None, typer.Option(help="The part's serial number, for the record.")] = None,
    sim_channel: SimChannelOption = None,
    seed: SeedOption = 0,
    as_json: JsonFlag = False,
) -> None:
    """Run a procedure on a bench."""
    from labctl import open_bench, run_procedure
    from labctl.cli.watch import Watcher
    from labctl.runs.discovery import find_procedure

    output = Output(as_json)
    found = find_procedure(procedure)
    values = found.validate(parse_settings(settings))
    watcher = Watcher(output)
    with open_bench(bench, sim=sim, sim_channel=sim_channel, seed=seed) as opened:
        record = run_procedure(
            found, opened, values, yes=yes, dry_run=dry_run, serial=serial, listeners=[watcher],
            operator=watcher.operator,
        )  # fmt: skip
        output.result(record.as_json())
    raise typer.Exit(record.exit_status)


@app.command()
def procedures(
    name: Annotated[str | None, typer.Argument(metavar="[NAME_OR_FILE]", help="Show its parameters.")] = None,
) -> None:
    """List the procedures, or one procedure's parameters."""
    from labctl.runs.discovery import find_procedure, installed_procedures

    output = Output()
    if name is None:
        rows = [(each, find_procedure(each).summary) for each in installed_procedures()]
        output.table("Procedures", ("Name", "What it does"), rows)
        return
    found = find_procedure(name)
    output.note(f"{found.name}: {found.summary}\nRoles: {', '.join(need.name for need in found.needs)}")
    output.table(
        "Parameters",
        ("Name", "Default", "Meaning"),
        [
            (
                each.name,
                "required" if each.required else each.text(each.default),
                each.info.help + (f" ({', '.join(map(str, each.choices))})" if each.choices else ""),
            )
            for each in found.parameters.values()
        ],
    )


@app.command()
def demo(seed: SeedOption = 0, as_json: JsonFlag = False) -> None:
    """Open a closed eye and calibrate a flash ADC on the virtual bench."""
    from labctl import open_bench, run_procedure
    from labctl.cli.watch import Watcher

    output = Output(as_json)
    records = []
    with open_bench(sim=True, seed=seed) as bench:
        for procedure in ("equalize", "calibrate-adc"):
            records.append(run_procedure(procedure, bench, yes=True, listeners=[Watcher(output)]))
            output.note("")
            if records[-1].outcome == "aborted":
                break
    output.note("All of this was simulated. `labctl runs show last` shows the last run again.")
    output.result({"runs": [record.as_json() for record in records]})
    raise typer.Exit(max(record.exit_status for record in records))
