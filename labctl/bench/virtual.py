"""Starts the virtual bench. Beyond this file, labctl knows it only as a bench file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from instruments.sim.bench import SimChannel, VirtualBench


@contextmanager
def serve_virtual_bench(
    channel: str | Path | None, like: str | Path | None, drift: float, seed: int, serial: str | None
) -> Iterator[Path]:
    """Serve on loopback, and give the path of a bench file that lasts as long as the servers do."""
    read = None if channel is None else read_sim_channel(Path(channel))
    with (
        VirtualBench(
            seed=seed, serial=serial, channel=read, **({"drift": drift} if drift else {})
        ) as virtual,
        TemporaryDirectory(prefix="labctl-sim-") as folder,
    ):
        yield virtual.write_bench_file(Path(folder))


def read_sim_channel(path: Path) -> SimChannel:
    from labctl.analysis.network import find_lines
    from labctl.files.touchstone import read_touchstone

    network = read_touchstone(path)
    return SimChannel(
        network.frequency, network.s, [(line.inputs, line.outputs) for line in find_lines(network)]
    )
