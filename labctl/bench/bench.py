"""An open bench: roles connect when first asked for, and everything is left safe at the end."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from instruments.dut import Device
from instruments.dut.kinds import device_class
from instruments.roles import Instrument
from labctl.bench.connect import connect
from labctl.bench.file import BenchFile, Wiring, read_bench_file
from labctl.bench.kinds import kind_of_name, role_kind
from labctl.errors import BenchFault, InputError


class Bench:
    """`bench["scope"]` is the driver bound to that role."""

    def __init__(self, file: BenchFile) -> None:
        self._file = file
        self._open: dict[str, Instrument] = {}

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def simulated(self) -> bool:
        return self._file.simulated

    @property
    def wiring(self) -> Wiring:
        return self._file.wiring

    @property
    def addresses(self) -> dict[str, str]:
        """Every role, with its address."""
        return {role: table.address for role, table in self._file.roles.items()}

    def __contains__(self, role: str) -> bool:
        return role in self._file.roles

    def __getitem__(self, role: str) -> Any:
        if role not in self:
            raise InputError(f"The bench has no {role}. Add a [{role}] table to {self.path}.")
        if role not in self._open:
            self._open[role] = connect(self._file, role)
        return self._open[role]

    def find(self, name: str, wanted: type) -> str | None:
        """The role that serves a procedure's argument `name: wanted`, if the bench has one.

        A labelled name such as `source_vdd` must be there as it is, since driving another source in its
        place could harm the chip. Any other name takes the only role that fits.
        """
        kind = role_kind(wanted)
        fitting = [role for role in self._file.roles if kind_of_name(role) == kind]
        if issubclass(wanted, Device):
            fitting = [role for role in fitting if issubclass(device_class(self._file.maps[role]), wanted)]
        if name in fitting:
            return name
        if (kind_of_name(name) and name != kind) or not fitting:
            return None
        if len(fitting) > 1:
            raise InputError(
                f"'{name}' could be any of {', '.join(fitting)}. Name the argument after one of them."
            )
        return fitting[0]

    def make_safe(self) -> None:
        """Turn off every connected output. A failure is reported only after all have been tried."""
        # Devices go first, since a source may power them, and relays last, so that none opens under load.
        rank: dict[str | None, int] = {"dut": 0, "switch": 2}
        newest_first = list(self._open)[::-1]
        order = sorted(newest_first, key=lambda role: rank.get(kind_of_name(role), 1))
        attempt_all(self._open[role].make_safe for role in order)

    def close(self) -> None:
        try:
            attempt_all([self.make_safe, *(instrument.close for instrument in self._open.values())])
        finally:
            self._open.clear()


def attempt_all(actions: Iterable[Callable[[], object]]) -> None:
    """Run every action whatever the others do, then raise one fault for all that failed."""
    errors = []
    for action in actions:
        try:
            action()
        except (Exception, KeyboardInterrupt) as error:
            errors.append(error)
    if errors:
        raise BenchFault(" ".join(str(error) or type(error).__name__ for error in errors)) from errors[0]


@contextmanager
def open_bench(
    path: str | Path | None = None, *, sim: bool = False, sim_channel: str | Path | None = None, seed: int = 0
) -> Iterator[Bench]:
    """Open a bench file, or with `sim` a new virtual bench. Outputs are turned off on the way out."""
    if (path is None) != sim:
        raise InputError("Give either a bench file (--bench FILE) or the virtual bench (--sim).")
    if sim_channel is not None and not sim:
        raise InputError("--sim-channel sets the virtual bench's channel, so it needs --sim.")
    with ExitStack() as stack:
        if path is None:
            from labctl.bench.virtual import serve_virtual_bench

            path = stack.enter_context(serve_virtual_bench(sim_channel, seed=seed))
        bench = Bench(read_bench_file(Path(path)))
        stack.callback(bench.close)
        yield bench
