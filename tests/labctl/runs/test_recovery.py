"""Runs in other processes, stopped in every way, against a virtual bench that outlives them."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from instruments.sim.bench import VirtualBench
from labctl import open_bench, run_procedure

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
RESET = [[[0, 127, 0, 0, 0]]]
HANGS = """
import pathlib, time
from labctl import Run, Source, Transmitter

def hangs(run: Run, dut: Transmitter, source: Source):
    first = run.capture("early", lambda: {"at": [time.time()]})
    run.measure("captured_at", first["at"][0])
    source.set_voltage(0.5)
    dut.send_pattern(7, 0)
    with run.write(dut, {"taps": dut.read("taps") / 2}):
        run.measure("verified_at", run.capture("late", lambda: {"at": [time.time()]})["at"][0])
        if not pathlib.Path(__file__).with_name("go on").exists():
            print("written", flush=True)
            time.sleep(600)
"""


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "hangs.py").write_text(HANGS)
    with VirtualBench(lines=1, comparators=7) as truth:
        yield SimpleNamespace(truth=truth, bench=truth.write_bench_file(tmp_path), file=tmp_path / "hangs.py")


@contextmanager
def stuck_in_a_write(rig):
    command = [sys.executable, "-m", "labctl", "run", rig.file, "--bench", rig.bench, "--yes"]

    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "written\n" in process.stdout
            assert rig.truth.transmitter.tap_codes.max() == 64 and rig.truth.outputs_on == {"source", "dut"}
            yield process
        finally:
            process.kill()


@pytest.fixture
def killed(rig):
    with stuck_in_a_write(rig):
        pass
    return rig


def is_safe(rig):
    return rig.truth.transmitter.tap_codes.tolist() == RESET and not rig.truth.outputs_on


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_rolls_back_and_turns_the_outputs_off(rig, cli, name):
    with stuck_in_a_write(rig) as process:
        process.send_signal(getattr(signal, name))
        process.communicate(timeout=120)
    assert process.returncode == 130 and is_safe(rig)
    assert cli("runs", "show", "last", "--json").json["outcome"] == "aborted"


def test_a_second_labctl_is_told_who_holds_the_bench_until_that_dies(rig, cli):
    with stuck_in_a_write(rig) as process:
        refused = cli("scpi", "source", "*IDN?", "--bench", rig.bench)
        assert refused.status == 3 and f"process {process.pid}" in refused.err
        assert cli("recover", "--json").json["recovered"] == []
        assert rig.truth.source.output
    assert "MODEL 2400" in cli("scpi", "source", "*IDN?", "--bench", rig.bench).out


def test_after_a_kill_the_next_start_says_so_and_recover_restores(killed, cli):
    refused = cli("run", killed.file, "--bench", killed.bench, "--yes")
    assert refused.status == 3 and "labctl recover" in refused.err and not is_safe(killed)
    assert cli("doctor").status == 3
    assert cli("recover").status == 0 and is_safe(killed)
    assert cli("runs", "show", "last", "--json").json["outcome"] == "aborted"
    assert "nothing to recover" in cli("recover").out


def test_recover_writes_nothing_to_another_die_or_through_another_map(killed, cli):
    serial, sent = killed.truth.transmitter._banks["serial"].words, killed.truth.transmitter.writes["taps"]
    serial[0] += 1
    refused = cli("recover")
    assert refused.status == 3 and "serial 1001" in refused.err and not killed.truth.outputs_on
    serial[0] -= 1
    register_map = killed.bench.with_name("dut.toml")
    register_map.write_text(register_map.read_text().replace("address = 0x100", "address = 0x101"))
    assert "has moved taps" in cli("recover").err
    assert killed.truth.transmitter.writes["taps"] == sent
    assert cli("recover", "--discard").status == 0 and cli("doctor").status == 0


def test_resuming_reuses_captures_but_never_the_verification(killed, cli):
    first = cli("runs", "show", "last", "--json").json
    killed.file.with_name("go on").touch()
    second = cli("run", "--resume", first["id"], "--yes", "--json").json
    assert second["outcome"] == "pass"
    assert second["measurements"]["captured_at"] == first["measurements"]["captured_at"]
    assert second["measurements"]["verified_at"] > first["measurements"]["verified_at"]
    assert killed.truth.transmitter.tap_codes.max() == 64
    again = cli("run", "--resume", first["id"], "--yes", "--json")
    assert again.status == 2 and "other values of taps" in again.json["message"]


def test_a_script_that_is_terminated_turns_its_outputs_off(rig):
    script = "import labctl, os, sys\nwith labctl.open_bench(sys.argv[1]) as b:\n b.source.set_voltage(0.5)\n"
    done = subprocess.run(
        [sys.executable, "-c", script + " os.kill(os.getpid(), 15)", rig.bench], timeout=120
    )
    assert done.returncode == 130 and rig.truth.source.peak_volts > 0.4 and not rig.truth.outputs_on


@pytest.mark.parametrize("full", ["nearly", "wholly"])
def test_a_full_disk_stops_a_run_before_it_writes(rig, labctl_home, monkeypatch, full):
    if not os.access("/dev/full", os.W_OK):
        pytest.skip("needs /dev/full")

    def procedure(run):
        dut = run.role("dut")
        run.role("source").set_voltage(0.5)
        if full == "nearly":
            monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=4096))
        else:
            (labctl_home / "journals" / f"{run.id}.draft").symlink_to("/dev/full")
        with run.write(dut, {"taps": dut.read("taps") / 2}):
            pass

    with open_bench(rig.bench) as bench:
        record = run_procedure(procedure, bench, yes=True)
    assert record.exit_status == 3 and "Free some space" in record.message
    assert rig.truth.transmitter.writes["taps"] == 0 and is_safe(rig)


def test_a_dropped_link_is_opened_again_for_the_rollback(rig):
    def procedure(run):
        with run.write(run.dut, {"taps": run.dut.read("taps") / 2}):
            rig.truth.inject("dut", "dropped_link")
            run.dut.read("taps")

    with open_bench(rig.bench) as bench:
        assert "the link broke" in run_procedure(procedure, bench, yes=True).message
    assert is_safe(rig)
