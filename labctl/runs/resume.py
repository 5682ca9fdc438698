"""Reusing the captures of an interrupted run."""

from typing import Any

from numpy.typing import NDArray

from labctl.errors import InputError
from labctl.runs.events import Snapshot
from labctl.runs.record import RunRecord


class Resumption:
    """Only what was captured before any write is reused, so a verification is always measured afresh."""

    def __init__(self, record: RunRecord) -> None:
        self._record = record
        self._left = set(record.captures_before_write)

    def take(self, name: str) -> dict[str, NDArray[Any]] | None:
        if name not in self._left:
            return None
        self._left.remove(name)
        return self._record.capture(name)

    def require_unchanged(self, now: Snapshot, calibration: list[str]) -> None:
        for then in self._record.events_of(Snapshot):
            if (then.role, then.moment) != (now.role, "before"):
                continue
            changed = [name for name in calibration if then.settings.get(name) != now.settings[name]]
            if then.identity != now.identity or changed:
                how = f"holds other values of {', '.join(changed)}" if changed else f"is now {now.identity}"
                raise InputError(
                    f"{now.role} {how}, so the captures of run {self._record.id} do not apply. "
                    "Start a new run."
                )
