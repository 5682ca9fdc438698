"""A write: check, ask, journal, write, read back, measure again, then keep or roll back."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from instruments.dut import Device, Field
from labctl.errors import Aborted, BenchFault, InputError, suggest
from labctl.runs.events import Change, Question, Write
from labctl.runs.guard import Guard
from labctl.runs.interrupts import uninterrupted
from labctl.runs.session import Session


class DryRunEnded(BaseException):
    """Ends a dry run at its first write. Not an `Exception`, so that a procedure cannot swallow it."""


class Transaction:
    """After the block, `kept` tells whether the device holds new values: the last, or a checkpoint's."""

    def __init__(self, session: Session, guard: Guard, codes: Mapping[str, Any]) -> None:
        self.kept = False
        self._session, self._guard, self._codes = session, guard, dict(codes)
        self._failures = len(session.failed)
        self._verified: dict[str, Any] = {}

    def checkpoint(self) -> None:
        """Make the present values those to roll back to. It does nothing once a measurement has failed."""
        with uninterrupted():
            if self._keep():
                self._guard.unlock(self._codes)

    def revert(self) -> None:
        """Put back the values of the last checkpoint, or of the start, and carry on."""
        with uninterrupted():
            self._guard.restore(self._codes)
            self._codes = dict.fromkeys(self._codes)
            self._guard.unlock(self._codes)

    def _keep(self) -> bool:
        if len(self._session.failed) > self._failures:
            return False
        held = {name: self._guard.device.read_codes(name) for name in self._codes}
        if lost := [
            name for name, new in self._codes.items() if new is not None and (held[name] != new).any()
        ]:
            raise BenchFault(f"{', '.join(lost)} changed while being verified. Did the device reset?")
        self._guard.keep(self._codes)
        self._verified = held
        return True


@contextmanager
def transact(
    session: Session, device: Device, values: Mapping[str, ArrayLike | None]
) -> Iterator[Transaction]:
    guard = session.guard_of(device)
    codes = {name: _checked(guard, name, value) for name, value in values.items()}
    fields = device.map.fields
    changes = tuple(
        Change(
            name, fields[name].unit, _shown(fields[name], device.read_codes(name)), _shown(fields[name], new)
        )
        for name, new in codes.items()
    )
    write = Write(guard.role, "proposed", changes)
    _get_consent(session, write, guard.identity)

    transaction, complete = Transaction(session, guard, codes), False
    try:
        guard.unlock(codes)
        for name, new in codes.items():
            if new is not None:
                device.write_codes(name, new)
        session.emit(replace(write, state="written"))
        yield transaction
        session.check()
        with uninterrupted():
            complete = transaction._keep()
    finally:
        with uninterrupted():
            if not complete:
                _roll_back(session, guard, write)
            if held := transaction._verified:
                transaction.kept = True
                final = tuple(replace(c, new=_shown(fields[c.field], held[c.field])) for c in changes)
                session.emit(Write(guard.role, "kept", final))


def _checked(guard: Guard, name: str, value: ArrayLike | None) -> Any:
    fields = guard.device.map.fields
    writable = [key for key, field in fields.items() if field.access in ("calibration", "control")]
    if name not in writable:
        raise InputError(f"{guard.device.map.name} has no setting '{name}'. {suggest(name, writable)}")
    if name in guard.unlocked:
        raise InputError(f"{name} is already being written in an open transaction.")
    try:
        return None if value is None else fields[name].encode(value)
    except InputError as error:
        raise InputError(f"Cannot write {name} of {guard.device.map.name}. {error}") from None


def _shown(field: Field, codes: Any) -> Any:
    if codes is None:
        return None
    if field.values and not field.shape:
        return {code: name for name, code in field.values.items()}.get(int(codes), int(codes))
    return (np.asarray(codes) if (field.scale, field.offset) == (1, 0) else field.decode(codes)).tolist()


def _get_consent(session: Session, write: Write, identity: str) -> None:
    session.check()
    session.emit(write)
    if session.dry_run:
        session.emit(replace(write, state="dry run"))
        raise DryRunEnded
    if session.yes:
        return
    if session.operator is None:
        session.emit(replace(write, state="declined"))
        raise InputError(
            "There is no terminal on which to ask before writing, so nothing was written. "
            "Add --yes to write, or --dry-run to see the change."
        )
    if session.ask(Question(f"Write these settings to {identity}?", ("yes", "no"), write.changes)) != "yes":
        session.emit(replace(write, state="declined"))
        raise Aborted("The write was declined, and the device keeps its settings.")


def _roll_back(session: Session, guard: Guard, write: Write) -> None:
    try:
        guard.restore(change.field for change in write.changes)
    except BenchFault as fault:
        session.emit(replace(write, state="rollback failed"))
        raise BenchFault(f"The old settings could not be restored: {fault}") from fault
    session.emit(replace(write, state="rolled back"))
