import numpy as np
import pytest

from labctl import open_bench, run_procedure
from labctl.runs.events import Write


def write_states(record):
    return [write.state for write in record.events_of(Write)]


def main_cursor(receiver):
    response = np.convolve(receiver.pulse(), receiver.ffe)
    return np.abs(response).argmax(), response[np.abs(response).argmax()]


@pytest.mark.parametrize(("seed", "levels"), [(0, 2), (1, 2), (2, 4)])
def test_a_closed_eye_is_opened_and_the_figure_is_true(virtual, seed, levels):
    truth, bench = virtual(seed=seed, levels=levels)
    receiver = truth.board.receiver
    before, (delay, _) = receiver.eye(), main_cursor(receiver)
    record = run_procedure("equalize-blind", bench, yes=True)
    assert record.outcome == "pass", record.message
    assert before < 0 < receiver.eye()
    found = record.measurements
    assert main_cursor(receiver)[0] == delay + found["delay_change"]
    assert main_cursor(receiver)[1] > 0
    # The same figure from the data that were really sent in the last capture.
    output = record.capture("after")["volts"]
    lag = bench["dut_receiver"].cursor + found["delay_change"]
    sent, output = receiver.symbols[:-lag], output[lag:]
    groups = [output[sent == level] for level in np.unique(sent)]
    edges = np.array([(each.mean() - 3 * each.std(), each.mean() + 3 * each.std()) for each in groups])
    assert found["eye_measured"] == pytest.approx((edges[1:, 0] - edges[:-1, 1]).min(), rel=0.01)


def test_a_second_run_leaves_good_taps_alone(virtual):
    _, bench = virtual()
    first, second = (run_procedure("equalize-blind", bench, yes=True) for _ in range(2))
    assert (second.outcome, write_states(second)) == ("pass", [])
    assert second.measurements["eye_before"] == pytest.approx(first.measurements["eye_measured"], rel=0.02)


def test_an_inverting_ffe_stays_inverting(virtual):
    truth, bench = virtual()
    bench["dut_receiver"].write("ffe", -truth.board.receiver.ffe)
    assert run_procedure("equalize-blind", bench, yes=True).outcome == "pass"
    assert main_cursor(truth.board.receiver)[1] < 0


def test_taps_that_act_wrongly_are_rolled_back(virtual, monkeypatch):
    truth, bench = virtual()
    receiver = truth.board.receiver
    old, held = receiver.ffe, type(receiver).ffe.fget
    monkeypatch.setattr(type(receiver), "ffe", property(lambda self: np.abs(held(self))))
    record = run_procedure("equalize-blind", bench, yes=True)
    assert (record.outcome, write_states(record)[-2:]) == ("fail", ["written", "rolled back"])
    assert np.array_equal(held(receiver), old)


@pytest.mark.parametrize("fault", ["no traffic", "other levels"])
def test_nothing_is_written_when_the_eye_does_not_open(virtual, monkeypatch, fault):
    truth, bench = virtual()
    if fault == "no traffic":
        monkeypatch.setattr(truth.board.receiver, "pulse", lambda: np.zeros(256))
    else:
        truth.board.receiver.levels = 4
    record = run_procedure("equalize-blind", bench, {"symbols": 4000}, yes=True)
    assert (record.outcome, record.measurements["eye_opened"], write_states(record)) == ("fail", False, [])


@pytest.mark.parametrize(("settings", "status"), [({"symbols": 150}, 2), ({"min_eye": 5}, 1)])
def test_too_few_symbols_or_too_high_a_limit_write_nothing(virtual, settings, status):
    record = run_procedure("equalize-blind", virtual()[1], settings, yes=True)
    assert (record.exit_status, write_states(record)) == (status, [])


def test_the_taps_fit_a_register_with_a_sum_limit(virtual, tmp_path):
    truth, _ = virtual()
    path = truth.write_bench_file(tmp_path / "limited")
    (register_map,) = path.parent.glob("*receiver*.toml")
    text = register_map.read_text(encoding="utf-8").replace("[fields.ffe]", "[fields.ffe]\nsum_limit = 1.3")
    register_map.write_text(text, encoding="utf-8")
    with open_bench(path) as bench:
        assert run_procedure("equalize-blind", bench, yes=True).outcome == "pass"
    assert 1.15 < np.abs(truth.board.receiver.ffe).sum() <= 1.3
