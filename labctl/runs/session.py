"""The state of one run, shared by the runner, the procedure's `Run` and its transactions."""

import threading
import warnings
from collections.abc import Mapping, Sequence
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
from labctl.runs.resume import Resumption
from labctl.runs.store import Store
from labctl.runs.transcript import Transcript

Limits = Mapping[str, Sequence[float | str | None]]
"""For a measurement's name, its (low, high). Text is a quantity in the measurement's unit."""


@dataclass
class Options:
    yes: bool = False
    dry_run: bool = False
    serial: str | None = None
    limits: Limits = field(default_factory=dict)
    supplies: Mapping[str, float] = field(default_factory=dict)
    resume: str | None = None


@dataclass
class Session:
    id: str
    bench: Bench
    store: Store
    journal: Journal
    transcript: Transcript
    listeners: Sequence[events.Listener]
    operator: events.Operator | None
    cancel: threading.Event
    options: Options
    resumption: Resumption | None
    failed: list[str] = field(default_factory=list)
    measured: set[str] = field(default_factory=set)
    guards: dict[str, Guard] = field(default_factory=dict)
    error: BaseException | None = None
    _connected: list[str] = field(default_factory=list)

    @property
    def yes(self) -> bool:
        return self.options.yes

    @property
    def dry_run(self) -> bool:
        return self.options.dry_run

    def emit(self, event: events.Event) -> None:
        if isinstance(event, events.Measurement):
            self.measured.add(event.name)
            self.failed += [event.name] * (not event.passed)
        elif isinstance(event, events.Write):
            self.resumption = None
        self.transcript.flush()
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
            self.transcript.add({"role": "operator", "call": "stop", "request": None})
            raise Aborted("The run was stopped.")

    def ask(self, question: events.Question, default: str | None = None) -> str:
        self.check()
        self.emit(question)
        answer = default
        if self.operator is not None:
            answer = self.bench.traffic.exchange(
                "operator", "ask", question.text, partial(self.operator, question)
            )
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
            self.journal.connecting(role)
            if isinstance(instrument, Device):
                self.guards[role] = Guard(role, instrument, self.journal)
            before = self._snapshot(role, "before")
            self._connected.append(role)
            if self.resumption:
                fields = instrument.map.fields if isinstance(instrument, Device) else {}
                calibration = [name for name in fields if fields[name].access == "calibration"]
                self.resumption.require_unchanged(before, calibration)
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
        # What broke the run has been reported, and a gap in the record harms nothing.
        with suppress(BenchFault):
            self._snapshot(role, "after")

    def _snapshot(self, role: str, moment: Literal["before", "after"]) -> events.Snapshot:
        instrument = self.bench[role]
        if isinstance(instrument, Device):
            taken = events.Snapshot(
                role, moment, instrument.identity, instrument.snapshot(), instrument.serial
            )
        else:
            taken = events.Snapshot(role, moment, instrument.identity, instrument.settings())
        self.emit(taken)
        return taken
