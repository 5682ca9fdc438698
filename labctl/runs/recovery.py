"""Journals whose runs were killed or could not clean up, and undoing what they left."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

from filelock import Timeout
from pydantic import BaseModel, ValidationError

from labctl.bench import Bench, open_bench
from labctl.bench.bench import attempt_all
from labctl.errors import BenchFault, InputError
from labctl.home import home_folder
from labctl.runs.events import Finished, Log, Snapshot
from labctl.runs.interrupts import undisturbed
from labctl.runs.journal import layout, liveness_lock
from labctl.runs.store import Store


class _Changed(BaseModel):
    identity: str
    fields: dict[str, Any]
    layouts: dict[str, list[Any]]


class UnfinishedJournal(BaseModel):
    version: Literal[1]
    run: str
    bench: str
    transient: bool
    roles: dict[str, str]
    devices: dict[str, _Changed]

    @property
    def path(self) -> Path:
        return home_folder("journals") / f"{self.run}.json"

    def __str__(self) -> str:
        if self.transient:
            return (
                f"Run {self.run} was killed. Its virtual bench ended with it, so there is nothing to restore."
            )
        changed = [f"{', '.join(each.fields)} of {each.identity}" for each in self.devices.values()]
        unverified = f", and {' and '.join(changed)} may hold unverified values" if changed else ""
        return f"Run {self.run} did not clean up: outputs may be on{unverified}. Run `labctl recover`."


def unfinished_journals() -> list[UnfinishedJournal]:
    """Newest first, which is the order in which to undo them."""
    found = []
    for path in sorted(home_folder("journals").glob("*.json"), reverse=True):
        try:
            with liveness_lock(path).acquire(blocking=False):
                found.append(UnfinishedJournal.model_validate_json(path.read_bytes()))
        except (Timeout, FileNotFoundError):
            continue
        except (OSError, ValidationError) as error:
            raise BenchFault(
                f"The journal {path} is damaged, or from a newer labctl. It may hold a device's old "
                "settings: "
                "look at it, then move it away."
            ) from error
    return found


def refuse_unrecovered(bench: Bench) -> None:
    """A new run would take half-written values for the device's old settings."""
    if bench.transient:
        return
    places = {bench.place(role) for role in bench.addresses}
    for journal in unfinished_journals():
        if not journal.transient and places.intersection(journal.roles[role] for role in journal.devices):
            raise BenchFault(str(journal))


def recover(journal: UnfinishedJournal, bench: Bench | None = None, *, same_device: bool = False) -> str:
    """Restore the old settings and turn the outputs off, on `bench` or else the journal's own.

    `same_device` vouches for a device that has no serial number. The journal stays if anything fails.
    """
    if journal.transient:
        return discard(journal, "Its virtual bench ended with it.")
    if bench is None:
        with open_bench(journal.bench) as opened:
            return recover(journal, opened, same_device=same_device)
    restores = [partial(_restore, journal, role, bench, same_device) for role in journal.devices]
    with undisturbed():
        attempt_all([*restores, partial(bench.all_off, journal.roles)])
    restored = "The old settings are restored, and the" if restores else "The"
    return discard(journal, f"{restored} outputs are off.")


def discard(journal: UnfinishedJournal, note: str) -> str:
    """Forget a journal, and close its run's record with `note`."""
    with suppress(InputError), Store() as store:  # it may have been killed before its first event
        killed = store.get(journal.run).outcome is None
        ending = Finished("aborted", 130, f"Its process was killed. {note}")
        store.add(journal.run, ending if killed else Log(f"Recovered later. {note}"))
    for suffix in (".json", ".draft", ".lock"):
        with suppress(FileNotFoundError):
            journal.path.with_suffix(suffix).unlink()
    return note


def _restore(journal: UnfinishedJournal, role: str, bench: Bench, same_device: bool) -> None:
    changed, device = journal.devices[role], bench.peek(role)
    if device.identity != changed.identity:
        raise BenchFault(
            f"{role} is now {device.identity}, not {changed.identity}, so nothing was written to "
            "it. Put that "
            "device back, or give up its old settings with `labctl recover --discard`."
        )
    if device.serial is None and not same_device:
        raise BenchFault(
            f"{role} has no serial field, so labctl cannot tell that it is the same device. If it is, run "
            "`labctl recover --same-device`."
        )
    for name in changed.fields:
        if name not in device.map.fields or layout(device.map, name) != changed.layouts[name]:
            raise BenchFault(
                f"The register map of {role} has moved {name} since the run. Put the old map back."
            )
    attempt_all(partial(device.restore_codes, name, codes) for name, codes in changed.fields.items())
    with suppress(BenchFault), Store() as store:
        store.add(journal.run, Snapshot(role, "after", device.identity, device.snapshot(), device.serial))
