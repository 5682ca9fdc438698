"""What a new process costs."""

import os
import resource
import subprocess
import sys
import tempfile

from benchmarks.harness import Row, duration

EMPTY_APP = "import typer; app = typer.Typer(); app.command()(lambda: None); app()"
LABCTL = "from labctl.__main__ import main; main()"
FIRST_CALLS = {
    "design_equalizer": ("labctl.solvers", "([[[0.1, 0.5, 0.2]]], 1, taps=3, pre=1)"),
    "select_comparators": ("labctl.solvers", "([0.3, 0.2, 0.7], 0, 1)"),
    "QuadraticProgram": ("labctl.solvers.qp", "([[1.0]], [1.0], [[-1.0]], [0.0]).solve()"),
}


def _seconds(code, *arguments, **environment):
    def spent():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before, command = spent(), [sys.executable, "-c", code, *arguments]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | environment)
    return spent() - before


def help_screen():
    turns = [(_seconds(LABCTL, "--help"), _seconds(EMPTY_APP, "--help")) for _ in range(10)]
    ours, empty = map(min, zip(*turns, strict=True))
    beside = f"an empty typer app {duration(empty)}"
    yield Row("`labctl --help`", duration(ours), beside, ours / empty, "≤ 1.5×", ours <= 1.5 * empty)


def first_calls():
    for name, (module, call) in FIRST_CALLS.items():
        with tempfile.TemporaryDirectory() as cache:
            code = f"from {module} import {name}; {name}{call}"
            cold, *cached = (_seconds(code, NUMBA_CACHE_DIR=cache) for _ in range(4))
        yield Row(
            f"First `{name}`, with Python's start", f"{duration(cold)} cold, {duration(min(cached))} cached"
        )
