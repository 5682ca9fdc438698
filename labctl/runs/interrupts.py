"""Ctrl-C, SIGTERM and SIGHUP stop a run through its cancel flag, and never cut a rollback short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_GRACE_SECONDS = 2.0
_state = threading.local()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Signals in this block only set the cancel flag."""
    outer = getattr(_state, "shielded", False)
    _state.shielded = True
    try:
        yield
    finally:
        _state.shielded = outer


@contextmanager
def cancel_on_signals(cancel: threading.Event) -> Iterator[None]:
    """The first signal sets `cancel`. Code that does not look at the flag is interrupted a moment later.

    Python delivers signals to the main thread only, so a front end that runs procedures in another thread
    sets the flag itself.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    insist = threading.Timer(_GRACE_SECONDS, _interrupt_main_thread)
    insist.daemon = True
    signalled = False

    def handle(*_: object) -> None:
        nonlocal signalled
        if not signalled:
            signalled = True
            # Set from another thread: this one may have been stopped while holding the flag's lock.
            threading.Thread(target=cancel.set).start()
            insist.start()
        elif not getattr(_state, "shielded", False):
            raise KeyboardInterrupt

    # An ignored signal stays ignored: that is what nohup asks for.
    wanted = [number for number in _SIGNALS if signal.getsignal(number) not in (signal.SIG_IGN, None)]
    previous = {number: signal.signal(number, handle) for number in wanted}
    try:
        yield
    finally:
        with uninterrupted():
            insist.cancel()
            if signalled:
                insist.join()
            for number, handler in previous.items():
                signal.signal(number, handler)


@contextmanager
def undisturbed() -> Iterator[None]:
    """For cleaning up outside a run: signals in this block are ignored."""
    with cancel_on_signals(threading.Event()), uninterrupted():
        yield


def _interrupt_main_thread() -> None:
    main = threading.main_thread().ident
    if hasattr(signal, "pthread_kill") and main is not None:
        signal.pthread_kill(main, signal.SIGTERM)  # aimed at that thread, so that its system call returns
    else:
        signal.raise_signal(signal.SIGINT)
