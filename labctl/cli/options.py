"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from labctl.errors import InputError

BenchOption = Annotated[Path | None, typer.Option("--bench", metavar="FILE", help="The bench file.")]
SimFlag = Annotated[bool, typer.Option("--sim", help="Use the virtual bench.")]
SimChannelOption = Annotated[
    Path | None,
    typer.Option("--sim-channel", metavar="FILE", help="A Touchstone file as the virtual channel."),
]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="Seeds the virtual bench's physics.")]
YesFlag = Annotated[bool, typer.Option("--yes", "-y", help="Write to the device without asking.")]
DryRunFlag = Annotated[bool, typer.Option("--dry-run", help="Show old → new, and write no calibration.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a parameter; repeat for more.")
]


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    values = {}
    for setting in settings or []:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not '{setting}'.")
        values[key.strip()] = value
    return values
