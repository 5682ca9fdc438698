"""`labctl runs list` on a store of 10,000 runs while another process writes, beside one of 20 at rest."""

import os
import subprocess
import sys
import tempfile
import time

from labctl.runs.events import Finished, Measurement, Started
from labctl.runs.store import Store


def fill(prefix, count, pause=0.0):
    with Store() as store:
        for number in range(count):
            run = f"{prefix}-{number}"
            store.add(run, Started(run, "equalize", "equalize", {}, "", True, False, str(number), "0"))
            for index in range(5):
                store.add(run, Measurement(f"m{index}", 0.5))
            store.add(run, Finished("pass", 0))
            time.sleep(pause)


def seconds_to_list():
    """By the clock, since waiting for a lock takes no processor time."""
    times = []
    for _ in range(5):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "labctl", "runs", "list"], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return sorted(times)[2]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["LABCTL_HOME"] = home
        fill("first", 20)
        few = seconds_to_list()
        fill("more", 9980)
        script = "from benchmarks.store import fill; fill('live', 10**6, 0.002)"
        with subprocess.Popen([sys.executable, "-c", script]) as writer:
            time.sleep(2)
            many = seconds_to_list()
            writer.kill()
    print(f"20 runs: {few:.2f} s; 10,000 runs and a writer: {many:.2f} s; {many / few:.2f}×")
