"""Timing, isolation, the check that answers agree, and the table's rows."""

import math
import multiprocessing
import re
import resource
import signal
import time
from dataclasses import dataclass
from pathlib import Path

HEADING = "| Work | labctl | Beside | Ratio | Target | Peak memory, MB |\n|---|---|---|---|---|---|"


class Disagreement(Exception):
    pass


def agree(name, theirs, ours, tolerance):
    if not abs(theirs - ours) <= tolerance:
        raise Disagreement(f"{name} gives {theirs:.10g} and labctl {ours:.10g}, over {tolerance:.1g} apart.")


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    beside: str = ""
    ratio: float | None = None
    target: str = ""
    met: bool | None = None
    memory: str = ""

    def __str__(self):
        ratio = "" if self.ratio is None else f"{float(f'{self.ratio:.3g}'):g}×"
        target = self.target + {None: "", True: ": met", False: ": **missed**"}[self.met]
        return f"| {' | '.join([self.work, self.ours, self.beside, ratio, target, self.memory])} |"


@dataclass(frozen=True)
class Timing:
    seconds: float
    answer: object = None  # None if it was cut off after `seconds`
    megabytes: float | None = None

    def __str__(self):
        return duration(self.seconds) if self.answer is not None else f"cut off at {duration(self.seconds)}"


def duration(seconds):
    scale, unit = next((pair for pair in ((1, "s"), (1e-3, "ms")) if seconds >= pair[0]), (1e-6, "µs"))
    return f"{float(f'{seconds / scale:.3g}'):g} {unit}"


def race(work, ours, peers, least=None, note=""):
    """The row for labctl's timing against the fastest of `peers`, which it should beat `least` times."""
    ratio = min(peer.seconds for peer in peers.values()) / ours.seconds
    beside = ", ".join(f"{name} {peer}" for name, peer in peers.items())
    sizes = {name: timing.megabytes for name, timing in {"labctl": ours, **peers}.items()}
    memory = ", ".join(f"{name} {size:.0f}" for name, size in sizes.items() if size)
    target, met = ("", None) if least is None else (f"≥ {least:g}×", bool(ratio >= least))
    return Row(work, f"{ours}{note}", beside, ratio, target, met, memory)


def timed(work, budget=1.0, limit=0.0):
    """The least processor time of as many calls as start within `budget` seconds.

    A call that takes more than `limit` seconds ends the process, so give a limit only under `isolated`.
    """
    best, spent = math.inf, 0.0
    while spent < budget:
        signal.setitimer(signal.ITIMER_PROF, limit)
        started = time.process_time()
        answer = work()
        seconds = time.process_time() - started
        signal.setitimer(signal.ITIMER_PROF, 0)
        best, spent = min(best, seconds), spent + seconds
    return Timing(best, answer)


def isolated(prepare, *arguments, budget=3.0, limit=0.0):
    """Time what `prepare(*arguments)` returns, in a new process so that the peak memory is its own."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_measure, args=(sender, prepare, arguments, budget, limit))
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        child.join()
        if child.exitcode == -signal.SIGPROF:
            return Timing(limit)
        raise RuntimeError(f"{prepare.__name__} ended with status {child.exitcode}.") from None
    finally:
        child.join()


def _measure(sender, prepare, arguments, budget, limit):
    timing = timed(prepare(*arguments), budget, limit)
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss would include the parent's peak
        peak = int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    sender.send(Timing(timing.seconds, timing.answer, peak / 1e6))
