"""Stands between a run and one device, so that every change can be undone."""

from collections.abc import Iterable
from functools import partial

from instruments.dut import Device
from labctl.bench.bench import attempt_all
from labctl.errors import BenchFault, InputError
from labctl.runs.journal import Journal


class Guard:
    """Control fields are journalled when first written. Calibration changes only inside a transaction."""

    def __init__(self, role: str, device: Device, journal: Journal) -> None:
        self.role, self.device = role, device
        self.identity = device.identity
        self.unlocked: set[str] = set()
        self._journal = journal
        device.before_write = self._before_write

    def unlock(self, names: Iterable[str]) -> None:
        names = list(names)
        self._remember(names)
        self.unlocked.update(names)

    def keep(self, names: Iterable[str]) -> None:
        names = list(names)
        self._journal.drop(self.role, *names)
        self.unlocked.difference_update(names)

    def restore(self, names: Iterable[str] | None = None) -> None:
        """Put back the old codes of `names`, or of all that changed. Failures stay in the journal."""
        old = self._journal.fields(self.role)
        names = [name for name in (old if names is None else names) if name in old]
        self.unlocked.difference_update(names)

        if names and (now := self.device.identity) != self.identity:
            raise BenchFault(f"{self.role} is now {now}, not {self.identity}, so nothing was restored to it.")

        def restore_one(name: str) -> None:
            self.device.restore_codes(name, old[name])
            self._journal.drop(self.role, name)

        attempt_all(partial(restore_one, name) for name in names)

    def release(self) -> None:
        self.device.before_write = None

    def _remember(self, names: list[str]) -> None:
        self._journal.add(
            self.role, self.identity, {name: self.device.read_codes(name).tolist() for name in names}
        )

    def _before_write(self, name: str) -> None:
        access = self.device.map.fields[name].access
        if access == "calibration" and name not in self.unlocked:
            raise InputError(
                f"{name} is a calibration field, so it changes only in a transaction: "
                f'`with run.write(dut, {{"{name}": value}}):`.'
            )
        if access == "control" and name not in self._journal.fields(self.role):
            self._remember([name])
