"""Starts the virtual bench. Beyond this file, labctl knows it only as a bench file."""

import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w

from gateware_myhdl.virtual_board import VirtualBoard
from instruments.sim.bench import SimChannel, VirtualBench
from instruments.sim.plain_chip import PlainChip
from instruments.sim.server import LineServer
from labctl.bench.file import BenchFile, SourceTable, read_bench_file
from labctl.bench.kinds import KINDS

_CHIP_OF_KIND = {"transmitter": "dut", "flash-adc": "dut_adc", "receiver": "dut_receiver"}
_LIMITS = {"min_voltage", "max_voltage", "max_current", "ramp_step"}


@contextmanager
def serve_virtual_bench(
    channel: str | Path | None, like: str | Path | None, drift: float, seed: int, serial: str | None
) -> Iterator[Path]:
    """Serve on loopback, and give the path of a bench file that lasts as long as the servers do."""
    read = None if channel is None else read_sim_channel(Path(channel))
    real = None if like is None else read_bench_file(Path(like))
    with ExitStack() as stack:
        virtual = stack.enter_context(VirtualBench(seed=seed, serial=serial, channel=read, drift=drift))
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="labctl-sim-")))
        for role in real.roles if real else ():
            if role.partition("_")[0] not in ("dut", "fpga"):
                virtual.add_role(role)
        path = virtual.write_bench_file(folder)
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
        core = getattr(real and real.roles.get("fpga"), "core", None) or "tree"
        tables["fpga"] = {"address": stack.enter_context(VirtualBoard(core)).url}
        if real:
            tables = _like(real, tables, virtual, folder, stack)
        path.write_text(tomli_w.dumps(tables), encoding="utf-8")
        yield path


def _like(
    real: BenchFile, own: dict[str, Any], virtual: VirtualBench, folder: Path, stack: ExitStack
) -> dict[str, Any]:
    """The roles, limits and plain register maps of `real`. The wiring stays the virtual bench's."""
    tables = {
        key: table for key, table in own.items() if key == "switch" or key.partition("_")[0] not in KINDS
    }
    for role, table in real.roles.items():
        if role not in real.maps:
            limits = table.model_dump(include=_LIMITS) if isinstance(table, SourceTable) else {}
            tables[role] = own.get(role, own["fpga"]) | limits
        elif kind := real.maps[role].kind:
            tables[role] = own[_CHIP_OF_KIND[kind]]
        else:
            server = stack.enter_context(LineServer(PlainChip(real.maps[role], virtual.transmitter).respond))
            text = tomli_w.dumps(real.maps[role].model_dump(exclude_defaults=True))
            (folder / f"own_{role}.toml").write_text(text, encoding="utf-8")
            tables[role] = {"address": f"socket://127.0.0.1:{server.port}", "map": f"own_{role}.toml"}
    return tables


def read_sim_channel(path: Path) -> SimChannel:
    from labctl.analysis.network import find_lines
    from labctl.files.touchstone import read_touchstone

    network = read_touchstone(path)
    return SimChannel(
        network.frequency, network.s, [(line.inputs, line.outputs) for line in find_lines(network)]
    )
