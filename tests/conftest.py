import json
import os
import signal
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

# Test processes run side by side, and BLAS threads that wait by spinning would starve one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A runner started in the background ignores these signals, and the commands that tests stop inherit that.
for _number in (signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGINT)):
    if signal.getsignal(_number) == signal.SIG_IGN:
        signal.signal(_number, lambda *_: None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def labctl_home(tmp_path, monkeypatch):
    """Keep every test's runs and locks away from the user's."""
    home = tmp_path / "labctl-home"
    monkeypatch.setenv("LABCTL_HOME", str(home))
    return home


@pytest.fixture(scope="session")
def shared_data():
    """The folder of third-party sample files, which is not part of the project."""
    folder = Path(os.environ.get("LABCTL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the sample files are absent; set LABCTL_TEST_DATA to their folder")
    return folder


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the labctl command in this process."""
    from labctl.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["labctl", *map(str, arguments)])
        monkeypatch.setenv("COLUMNS", "200")
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main()
        return Finished(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def virtual(tmp_path):
    """`truth, bench = virtual(lines=2)`: the simulator, and a bench that reaches it through the wire."""
    from instruments.sim.bench import VirtualBench
    from labctl import open_bench

    with ExitStack() as stack:

        def start(**options):
            truth = stack.enter_context(VirtualBench(**options))
            return truth, stack.enter_context(open_bench(truth.write_bench_file(tmp_path / str(id(truth)))))

        yield start
