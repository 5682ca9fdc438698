"""The real command, on a real pseudo-terminal."""

import os
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from labctl.runs.discovery import installed_procedures
from labctl.runs.recovery import unfinished_journals
from labctl.runs.store import Store

pytestmark = pytest.mark.slow
termios = pytest.importorskip("termios")

# Taking the terminal as its own is what makes the process get SIGHUP when the line drops.
LAUNCH = "import os, labctl.cli; os.login_tty(os.dup(0)); labctl.cli.main()"


def read_until(terminal, condition):
    seen, deadline = b"", time.monotonic() + 60
    while not condition(seen):
        assert time.monotonic() < deadline and b"Traceback" not in seen, seen[-2000:]
        if select.select([terminal], [], [], 0.1)[0]:
            with suppress(OSError):
                seen += os.read(terminal, 65536)
    return seen


@pytest.mark.parametrize("ending", ["SIGTERM", "dropped line", "stalled line"])
def test_a_run_is_rolled_back_when_the_session_ends(virtual, holding, tmp_path, ending):
    truth, bench = virtual(lines=1, comparators=15)
    taps = truth.transmitter.tap_codes.tolist()
    terminal, line = os.openpty()
    process = subprocess.Popen(
        [sys.executable, "-c", LAUNCH, "--bench", bench.path],
        stdin=line, stdout=line, stderr=line, cwd=tmp_path,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"},
    )  # fmt: skip
    try:
        read_until(terminal, lambda seen: b"Defaults" in seen)
        for keys, shown in ((b"\x1b[B" * len(installed_procedures()), b"heed"), (b"\x12", b"Write to the")):
            os.write(terminal, keys)
            read_until(terminal, lambda seen, shown=shown: shown in seen)
        os.write(terminal, b"\x19")
        read_until(terminal, lambda seen: b"Holding" in seen)
        assert truth.source.output and truth.transmitter.tap_codes.tolist() != taps
        if ending == "dropped line":
            os.close(terminal)
            terminal = None
        elif ending == "stalled line":
            termios.tcflow(line, termios.TCOOFF)
            process.send_signal(signal.SIGHUP)
        else:
            process.terminate()
            read_until(terminal, lambda seen: b"aborted. The run was stopped." in seen)
        assert process.wait(60) == 130
    finally:
        process.kill()
        process.wait()
        os.close(line)
        if terminal is not None:
            os.close(terminal)
    assert not truth.source.output and truth.transmitter.tap_codes.tolist() == taps
    with Store() as store:
        assert store.get("last").outcome == "aborted"
    assert not unfinished_journals()
