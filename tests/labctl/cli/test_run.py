import json
import os
import subprocess
import sys

import pytest
import pyvisa

LABCTL = [sys.executable, "-m", "labctl"]
WRITER = """
from labctl import Run, Transmitter

def halve(run: Run, dut: Transmitter):
    run.log("[bold]as typed\\x1b[2J")
    with run.write(dut, {"taps": dut.read("taps") / 2}):
        run.measure("main", dut.read("taps").max(), high=0.6)
"""


@pytest.fixture
def writer(tmp_path):
    (tmp_path / "writer.py").write_text(WRITER)
    return tmp_path / "writer.py"


@pytest.mark.slow
def test_the_demo_opens_a_bus_and_calibrates_an_adc(cli):
    done = cli("demo", "--json")
    assert done.status == 0, done.err
    channel, adc = (run["measurements"] for run in done.json["runs"][:2])
    assert channel["eye_before"] < 0 < channel["eye_measured"]
    assert adc["enob_before"] + 0.5 < adc["enob_measured"]
    assert adc["backend"] == "fpga" and adc["fpga_pivots"] > 0


def test_a_run_is_printed_listed_and_shown(cli, writer):
    run = cli("run", writer, "--sim", "--yes", "--json").json
    assert (run["procedure"], run["outcome"], run["simulated"]) == ("halve", "pass", True)
    assert run["measurements"] == {"main": pytest.approx(64 / 127)}
    assert [each["id"] for each in cli("runs", "list", "--json").json["runs"]] == [run["id"]]
    assert cli("runs", "show", run["id"], "--json").json["writes"][-1]["state"] == "kept"
    shown = cli("runs", "show", "last").out
    assert "SIMULATED" in shown and "[bold]as typed\\x1b[2J" in shown


def test_a_dry_run_shows_old_and_new(cli, writer):
    done = cli("run", writer, "--sim", "--dry-run")
    assert done.status == 0
    assert "0 1 0 0 0 → 0 0.504 0 0 0" in " ".join(done.out.split())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["equalise", "--sim"], "'equalize'"),
        (["equalize"], "--bench FILE"),
        (["equalize", "--sim", "--set", "buad=1G"], "'baud'"),
        (["equalize", "--sim", "--set", "baud"], "KEY=VALUE"),
        (["equalize", "--bench", "absent.toml"], "absent.toml"),
        (["equalize", "--sim", "--sim-channel", "absent.s4p"], "absent.s4p"),
        (["absent.py", "--sim"], "absent.py"),
    ],
)
def test_bad_input_exits_2_before_a_run_starts(cli, arguments, cause):
    done = cli("run", *arguments)
    assert done.status == 2 and cause in done.err
    assert cli("runs", "list", "--json").json == {"runs": []}


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("typed", "status"), [(b"what\ny\n", 0), (b"n\n", 130), (None, 2)])
def test_it_asks_on_a_terminal_and_refuses_without_one(virtual, writer, typed, status):
    truth, bench = virtual(lines=1, comparators=7)
    keyboard, terminal = os.openpty()
    os.write(keyboard, typed or b"")
    stdin = terminal if typed else subprocess.DEVNULL
    done = subprocess.run([*LABCTL, "run", writer, "--bench", bench.path], stdin=stdin, timeout=120)
    os.close(keyboard)
    os.close(terminal)
    assert done.returncode == status
    assert truth.transmitter.tap_codes.max() == (64 if status == 0 else 127)


def test_sim_serve_answers_other_programs(cli, writer):
    with subprocess.Popen([*LABCTL, "sim", "serve"], stdout=subprocess.PIPE) as server:
        try:
            served = json.loads(server.stdout.readline())
            dmm = pyvisa.ResourceManager("@py").open_resource(
                served["resources"]["dmm"], read_termination="\n"
            )
            assert "34465A" in dmm.query("*IDN?")
            dmm.close()
            first, second = (
                cli("run", writer, "--bench", served["bench"], "-y", "--json").json for _ in range(2)
            )
            assert first["simulated"] and second["measurements"]["main"] == first["measurements"]["main"] / 2
        finally:
            server.terminate()
