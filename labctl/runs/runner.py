"""Runs one procedure on a bench, and leaves the bench safe however it ends."""

import threading
import traceback
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from labctl.bench import Bench, role_kind
from labctl.errors import BenchFault, InputError, LabError, exit_status
from labctl.runs.discovery import find_procedure
from labctl.runs.events import Finished, Listener, Log, Operator, Started
from labctl.runs.interrupts import cancel_on_signals, uninterrupted
from labctl.runs.journal import Journal
from labctl.runs.procedure import Procedure
from labctl.runs.record import RunRecord
from labctl.runs.run import Run
from labctl.runs.session import Session
from labctl.runs.store import Store, new_run_id
from labctl.runs.transaction import DryRunEnded


def run_procedure(
    procedure: str | Path | Callable[..., object] | Procedure,
    bench: Bench,
    parameters: Mapping[str, Any] | None = None,
    *,
    yes: bool = False,
    dry_run: bool = False,
    serial: str | None = None,
    listeners: Sequence[Listener] = (),
    operator: Operator | None = None,
    cancel: threading.Event | None = None,
) -> RunRecord:
    """Run and store a procedure. `yes` consents to its writes; otherwise `operator` is asked.

    A bad parameter or a missing role raises `InputError` before anything is touched. Once the run has
    started, every way in which it can end is an outcome in the record.
    """
    found = find_procedure(procedure)
    values = found.validate(parameters or {})
    roles = bind_roles(found, bench)
    run_id, cancel = new_run_id(), cancel or threading.Event()
    with Store() as store, cancel_on_signals(cancel):
        session = Session(
            run_id, bench, store, Journal(run_id, bench.path), listeners, operator, cancel, yes, dry_run
        )
        session.emit(
            Started(
                run_id, found.name, found.source, values, str(bench.path), bench.simulated, dry_run, serial,
                version("labctl"),
            )
        )  # fmt: skip
        error: BaseException | None = None
        try:
            connected = {name: role and session.connect(role) for name, role in roles.items()}
            found.function(Run(session), **connected, **values)
        except DryRunEnded:
            pass
        except BaseException as raised:
            error = raised
        with uninterrupted():
            session.emit(_wind_up(session, error))
            return store.get(run_id)


def bind_roles(procedure: Procedure, bench: Bench) -> dict[str, str | None]:
    """The bench's role for each of the procedure's needs; None for an optional one that it lacks."""
    roles = {need.name: bench.find(need.name, need.type) for need in procedure.needs}
    for need in procedure.needs:
        if roles[need.name] is None and not need.optional:
            table = need.name if need.name.startswith(f"{role_kind(need.type)}_") else role_kind(need.type)
            raise InputError(
                f"{procedure.name} needs a {need.type.__name__} as '{need.name}', and the bench has none. "
                f"Add a [{table}] table to {bench.path}."
            )
    return roles


def _wind_up(session: Session, error: BaseException | None) -> Finished:
    try:
        session.wind_up()
    except BenchFault as fault:
        cause = "" if error is None else f"{_explain(error)} "
        left = f" The old settings are in {session.journal.path}." if session.journal.path.exists() else ""
        return Finished("error", 3, f"{cause}The bench may not be safe: {fault}{left}")
    if error is None:
        if session.failed:
            return Finished("fail", 1, f"Outside the limits: {', '.join(dict.fromkeys(session.failed))}.")
        return Finished("pass", 0, "Dry run: no calibration was written." if session.dry_run else "")
    if not isinstance(error, LabError | KeyboardInterrupt):
        session.emit(Log("".join(traceback.format_exception(error)), warning=True))
    if isinstance(error, AssertionError):
        return Finished("fail", 1, _explain(error))
    status = exit_status(error)
    return Finished("aborted" if status == 130 else "error", status, _explain(error))


def _explain(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "The run was stopped."
    return (
        str(error) if isinstance(error, LabError) else f"The procedure raised {type(error).__name__}: {error}"
    )
