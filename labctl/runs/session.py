"""The state of one run, shared by the runner, the procedure's `Run` and its transactions."""

import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from instruments.dut import Device
from labctl.bench import Bench
from labctl.bench.bench import attempt_all
from labctl.errors import Aborted, BenchFault, InputError
from labctl.runs import events
from labctl.runs.guard import Guard
from labctl.runs.journal import Journal
from labctl.runs.store import Store


@dataclass
class Session:
    id: str
    bench: Bench
    store: Store
    journal: Journal
    listeners: Sequence[events.Listener]
    operator: events.Operator | None
    cancel: threading.Event
    yes: bool
    dry_run: bool
    failed: list[str] = field(default_factory=list)
    guards: dict[str, Guard] = field(default_factory=dict)
    _connected: list[str] = field(default_factory=list)

    def emit(self, event: events.Event) -> None:
        if isinstance(event, events.Measurement) and not event.passed:
            self.failed.append(event.name)
        try:
            self.store.add(self.id, event)
        finally:
            for listener in self.listeners:
                try:
                    listener(event)
                except Exception as error:  # a closed pipe or terminal must not stop a rollback
                    with suppress(Exception):
                        warnings.warn(f"A listener of run {self.id} failed: {error!r}", stacklevel=1)

    def check(self) -> None:
        if self.cancel.is_set():
            raise Aborted("The run was stopped.")

    def ask(self, question: events.Question, default: str | None = None) -> str:
        self.check()
        self.emit(question)
        answer = default if self.operator is None else self.operator(question)
        self.check()
        if answer is None:
            raise InputError(
                f"There is no terminal on which to ask '{question.text}'. Give the question a default."
            )
        if question.choices and answer not in question.choices:
            raise InputError(f"'{answer}' is not one of {', '.join(question.choices)}.")
        self.emit(events.Log(f"Answer: {answer}"))
        return answer

    def connect(self, role: str) -> Any:
        instrument = self.bench[role]
        if role not in self._connected:
            if isinstance(instrument, Device):
                self.guards[role] = Guard(role, instrument, self.journal)
            self._snapshot(role, "before")
            self._connected.append(role)
        return instrument

    def guard_of(self, device: Device) -> Guard:
        for guard in self.guards.values():
            if guard.device is device:
                return guard
        raise InputError("That is not a device of this run. Ask for it in the procedure's signature.")

    def wind_up(self) -> None:
        """Undo what was not kept, record how things were left, and turn the outputs off."""
        attempt_all(
            [
                *(guard.restore for guard in self.guards.values()),
                *(partial(self._snapshot_after, role) for role in self._connected),
                self.bench.make_safe,
                *(guard.release for guard in self.guards.values()),
            ]
        )

    def _snapshot_after(self, role: str) -> None:
        with suppress(
            BenchFault
        ):  # what broke the run has been reported, and a gap in the record harms nothing
            self._snapshot(role, "after")

    def _snapshot(self, role: str, moment: Literal["before", "after"]) -> None:
        instrument = self.bench[role]
        if isinstance(instrument, Device):
            self.emit(
                events.Snapshot(role, moment, instrument.identity, instrument.snapshot(), instrument.serial)
            )
        else:
            self.emit(events.Snapshot(role, moment, instrument.identity, instrument.settings()))
