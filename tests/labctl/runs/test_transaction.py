import json
import threading

import numpy as np
import pytest

from labctl import FlashAdc, Run, Source, Transmitter, run_procedure
from labctl.runs.events import Write

TAPS = np.array([[[-0.1, 0.6, -0.2, 0, 0]]])
RESET = [[[0, 127, 0, 0, 0]]]
WRITTEN = [[[-13, 76, -25, 0, 0]]]


@pytest.fixture
def rig(virtual):
    return virtual(lines=1, comparators=7)


def writing(verify):
    def procedure(run: Run, dut: Transmitter, source: Source):
        source.set_voltage(0.5)
        dut.set_baud(5e9)
        with run.write(dut, {"taps": TAPS}):
            verify(run, dut)

    return procedure


def raising(error):
    def verify(run, dut):
        raise error

    return verify


@pytest.mark.parametrize(
    ("verify", "outcome", "status", "held"),
    [
        (lambda run, dut: run.measure("x", 1.0, low=1, high=1), "pass", 0, WRITTEN),
        (lambda run, dut: run.measure("x", 0.9, low=1), "fail", 1, RESET),
        (lambda run, dut: run.measure("x", np.nan, high=1), "fail", 1, RESET),
        (lambda run, dut: run.measure("x", np.ones(3)), "error", 2, RESET),
        (lambda run, dut: dut.write("taps", TAPS / 2), "error", 3, RESET),
        (raising(AssertionError("bad")), "fail", 1, RESET),
        (raising(ZeroDivisionError()), "error", 3, RESET),
        (raising(KeyboardInterrupt()), "aborted", 130, RESET),
        (raising(SystemExit(0)), "error", 3, RESET),
    ],
)
def test_only_a_verified_write_is_kept(rig, labctl_home, verify, outcome, status, held):
    truth, bench = rig
    record = run_procedure(writing(verify), bench, yes=True)
    assert (record.outcome, record.exit_status) == (outcome, status)
    assert truth.transmitter.tap_codes.tolist() == held
    assert bench["dut"].baud == 10.3125e9
    assert not truth.source.output
    assert not list(labctl_home.glob("journals/*.json"))


def test_the_old_codes_are_on_disk_before_the_first_word_is_sent(rig, labctl_home):
    truth, bench = rig
    seen = []

    def look(name):
        if name == "taps":
            seen.append(json.loads(next(labctl_home.glob("journals/*.json")).read_text()))

    truth.transmitter._written = look
    run_procedure(writing(lambda run, dut: None), bench, yes=True)
    assert seen[0]["version"] == 1
    assert seen[0]["devices"]["dut"]["fields"] == {"taps": RESET, "baud": 10_312_500}


def test_an_abort_during_verification_rolls_back(rig):
    truth, bench = rig
    cancel = threading.Event()
    record = run_procedure(writing(lambda run, dut: cancel.set()), bench, yes=True, cancel=cancel)
    assert record.outcome == "aborted"
    assert truth.transmitter.tap_codes.tolist() == RESET


def test_a_failed_rollback_is_said_and_keeps_its_journal(rig, labctl_home):
    truth, bench = rig

    def verify(run, dut):
        truth.transmitter.ignore_writes("taps")
        run.measure("x", 0, low=1)

    record = run_procedure(writing(verify), bench, yes=True)
    assert record.exit_status == 3 and "could not be restored" in record.message
    assert record.events_of(Write)[-1].state == "rollback failed"
    (journal,) = labctl_home.glob("journals/*.json")
    assert json.loads(journal.read_text())["devices"]["dut"]["fields"] == {"taps": RESET}
    assert not truth.source.output


def test_a_listener_that_fails_does_not_stop_the_rollback(rig):
    truth, bench = rig

    def broken(event):
        raise BrokenPipeError

    with pytest.warns(UserWarning, match="listener"):
        record = run_procedure(
            writing(lambda run, dut: run.measure("x", 0, low=1)), bench, yes=True, listeners=[broken]
        )
    assert record.outcome == "fail"
    assert truth.transmitter.tap_codes.tolist() == RESET


def test_calibration_cannot_be_written_outside_a_transaction(rig):
    truth, bench = rig

    def procedure(run: Run, dut: Transmitter):
        dut.write("taps", TAPS)

    record = run_procedure(procedure, bench, yes=True)
    assert record.exit_status == 2 and "run.write" in record.message
    assert truth.transmitter.writes["taps"] == 0


def test_one_bad_value_stops_the_whole_write(rig):
    truth, bench = rig

    def procedure(run: Run, dut: FlashAdc):
        with run.write(dut, {"enable": np.zeros(7), "levels": np.full(8, 99.0)}):
            pass

    assert run_procedure(procedure, bench, yes=True).exit_status == 2
    assert not truth.adc.writes


@pytest.mark.parametrize(("score", "held"), [(1, WRITTEN), (0, RESET)])
def test_a_search_may_vary_its_fields_until_it_is_verified(rig, score, held):
    truth, bench = rig

    def procedure(run: Run, dut: Transmitter):
        with run.adjust(dut, ["taps"]):
            dut.write("taps", TAPS / 2)
            dut.write("taps", TAPS)
            run.measure("score", score, low=1)

    questions = []
    run_procedure(procedure, bench, operator=lambda question: questions.append(question) or "yes")
    assert [change.field for question in questions for change in question.changes] == ["taps"]
    assert truth.transmitter.tap_codes.tolist() == held


def test_one_dies_old_settings_are_never_written_to_another(rig):
    truth, bench = rig

    def swap(run, dut):
        truth.transmitter._banks["serial"].words[0] += 1
        run.measure("x", 0, low=1)

    record = run_procedure(writing(swap), bench, yes=True)
    assert record.exit_status == 3 and "is now" in record.message
    assert truth.transmitter.tap_codes.tolist() == WRITTEN and not truth.outputs_on
