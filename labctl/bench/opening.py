"""Opening a bench, real or virtual."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from labctl.bench.bench import Bench
from labctl.bench.file import read_bench_file
from labctl.errors import InputError


@contextmanager
def open_bench(
    path: str | Path | None = None,
    *,
    sim: bool = False,
    sim_channel: str | Path | None = None,
    sim_bench: str | Path | None = None,
    sim_drift: float = 0.0,
    seed: int = 0,
    serial: str | None = None,
) -> Iterator[Bench]:
    """Open a bench file, or with `sim` a new virtual bench. Outputs are turned off on the way out.

    The other options shape the virtual bench: a Touchstone file as its channel, a bench file whose roles,
    limits and register maps it takes on, how fast it drifts, its seed, and which die is on it.
    """
    sim = sim or sim_bench is not None
    if (path is None) != sim:
        raise InputError("Give either a bench file (--bench FILE) or the virtual bench (--sim).")
    if not sim and (sim_channel is not None or sim_drift):
        raise InputError("--sim-channel and --sim-drift shape the virtual bench, so they need --sim.")
    with ExitStack() as stack:
        stack.enter_context(_exit_on_termination())
        options = None
        if path is None:
            from labctl.bench.virtual import serve_virtual_bench

            files = {"sim_channel": sim_channel, "sim_bench": sim_bench}
            options = {key: file and str(Path(file).resolve()) for key, file in files.items()}
            options |= {"sim_drift": sim_drift, "seed": seed, "serial": serial}  # type: ignore[dict-item]
            path = stack.enter_context(serve_virtual_bench(sim_channel, sim_bench, sim_drift, seed, serial))
        bench = Bench(read_bench_file(Path(path)), virtual=options)
        stack.callback(bench.close)
        yield bench


@contextmanager
def _exit_on_termination() -> Iterator[None]:
    """By default SIGTERM and SIGHUP end Python at once, with the outputs still on."""

    def leave(*_: object) -> None:
        raise SystemExit(130)

    signals = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    on_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in signals if on_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in taken:
            if signal.getsignal(number) is leave:
                signal.signal(number, signal.SIG_DFL)
