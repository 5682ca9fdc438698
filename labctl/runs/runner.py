"""Runs one procedure on a bench, and leaves the bench safe however it ends."""

import threading
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from labctl.bench import Bench
from labctl.errors import BenchFault, InputError, LabError, exit_status, suggest
from labctl.runs.discovery import find_procedure
from labctl.runs.events import Finished, Listener, Log, Operator, Started
from labctl.runs.interrupts import cancel_on_signals, uninterrupted
from labctl.runs.journal import Journal
from labctl.runs.procedure import Procedure
from labctl.runs.record import RunRecord
from labctl.runs.recovery import refuse_unrecovered
from labctl.runs.resume import Resumption
from labctl.runs.run import Run
from labctl.runs.session import Limits, Options, Session
from labctl.runs.store import Store, new_run_id
from labctl.runs.transaction import DryRunEnded
from labctl.runs.transcript import Transcript
from labctl.text import plain


def run_procedure(
    procedure: str | Path | Callable[..., object] | Procedure,
    bench: Bench,
    parameters: Mapping[str, Any] | None = None,
    *,
    yes: bool = False,
    dry_run: bool = False,
    serial: str | None = None,
    limits: Limits | None = None,
    supplies: Mapping[str, float] | None = None,
    resume: str | None = None,
    listeners: Sequence[Listener] = (),
    operator: Operator | None = None,
    cancel: threading.Event | None = None,
) -> RunRecord:
    """Run and store a procedure. `yes` consents to its writes; otherwise `operator` is asked.

    `limits` add to the procedure's own, `supplies` sets sources to these volts first, and `resume` names a
    run whose captures to reuse. A bad parameter or a missing role raises `InputError` before anything is
    touched. Once the run has started, every way in which it can end is an outcome in the record.
    """
    found = find_procedure(procedure)
    values = found.validate(parameters or {})
    roles = found.bind(bench)
    options = Options(yes, dry_run, serial, limits or {}, supplies or {}, resume)
    with running(bench, found.name, found.source, values, options, listeners, operator, cancel) as session:
        session.check()
        for role, volts in options.supplies.items():
            session.connect(role).set_voltage(volts)
        found.function(
            Run(session), **{name: role and session.connect(role) for name, role in roles.items()}, **values
        )
    with Store() as store:
        return store.get(session.id)


@contextmanager
def open_run(
    bench: Bench,
    name: str = "script",
    *,
    yes: bool = False,
    serial: str | None = None,
    listeners: Sequence[Listener] = (),
    operator: Operator | None = None,
) -> Iterator[Run]:
    """Make a block of a script or notebook a stored run. An exception in it is raised after cleaning up."""
    with running(bench, name, "", {}, Options(yes=yes, serial=serial), listeners, operator, None) as session:
        yield Run(session)
    if session.error is not None:
        raise session.error


@contextmanager
def running(
    bench: Bench,
    name: str,
    source: str,
    values: Mapping[str, Any],
    options: Options,
    listeners: Sequence[Listener],
    operator: Operator | None,
    cancel: threading.Event | None,
) -> Iterator[Session]:
    """Whatever the block raises becomes the run's outcome, and is left in the session's `error`."""
    refuse_unrecovered(bench)
    run_id, cancel = new_run_id(), cancel or threading.Event()
    with Store() as store, cancel_on_signals(cancel), ExitStack() as stack:
        resumption = _resumption(store, options.resume, name, values)
        journal, safe = Journal(run_id, bench), True
        stack.callback(lambda: journal.close(safe=safe))
        header: dict[str, Any] = {
            "run": run_id,
            "source": source,
            "parameters": values,
            "options": vars(options),
        }
        header |= {"operator": operator is not None, "bench": bench.file.as_json()}
        transcript = Transcript(store.folder / run_id, header)
        stack.callback(transcript.close)
        stack.enter_context(bench.traffic.recording(transcript.add))
        session = Session(
            run_id, bench, store, journal, transcript, listeners, operator, cancel, options, resumption
        )
        session.emit(
            Started(
                run_id, name, source, values, str(bench.path), bench.simulated, options.dry_run,
                options.serial, version("labctl"), bench.virtual, options.limits, options.supplies,
            )
        )  # fmt: skip
        safe = False
        try:
            yield session
            _require_limits_used(session)
        except DryRunEnded:
            pass
        except BaseException as error:
            session.error = error
        with uninterrupted():
            try:
                session.wind_up()
                safe = True
            except BenchFault as fault:
                cause = "" if session.error is None else f"{_explain(session.error)} "
                session.error = BenchFault(
                    f"{cause}The bench may not be safe. {fault} Then run `labctl recover`."
                )
            session.emit(_ending(session))


def _resumption(store: Store, run_id: str | None, name: str, values: Mapping[str, Any]) -> Resumption | None:
    if run_id is None:
        return None
    record = store.get(run_id)
    if (record.procedure, record.parameters) != (name, plain(values)):
        raise InputError(f"Run {record.id} had another procedure or other parameters. Start a new run.")
    return Resumption(record)


def _require_limits_used(session: Session) -> None:
    """A misspelt limit must not pass every part."""
    unused = [name for name in session.options.limits if name not in session.measured]
    if unused and not session.failed:
        raise InputError(
            f"There is a limit on '{unused[0]}', which was not measured. "
            f"{suggest(unused[0], session.measured)}"
        )


def _ending(session: Session) -> Finished:
    error = session.error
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
    if isinstance(error, LabError):
        return str(error)
    return f"The procedure raised {type(error).__name__}: {error}"
