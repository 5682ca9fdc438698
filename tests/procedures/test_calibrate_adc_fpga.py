import dataclasses
import socket
from contextlib import ExitStack

import numpy as np
import pytest

from gateware_myhdl.virtual_board import VirtualBoard
from instruments.fpga import Fpga
from instruments.sim.bench import VirtualBench
from labctl import open_bench, run_procedure
from labctl.solvers import select_comparators


@pytest.fixture
def calibrate(tmp_path):
    """`truth, record = calibrate(alive=True, **settings)`, on a small die."""
    with ExitStack() as stack:

        def run(alive=True, **settings):
            truth = stack.enter_context(VirtualBench(lines=1, comparators=63, offset_lsb=2.0))
            unused = stack.enter_context(socket.socket())
            unused.bind(("127.0.0.1", 0))
            dead = f"socket://127.0.0.1:{unused.getsockname()[1]}"
            url = stack.enter_context(VirtualBoard()).url if alive else dead
            file = truth.write_bench_file(tmp_path)
            file.write_text(f'{file.read_text()}\n[fpga]\naddress = "{url}"\n')
            with open_bench(file) as bench:
                return truth, run_procedure("calibrate-adc", bench, {"backend": "fpga", **settings}, yes=True)

        yield run


def test_the_fpgas_mask_is_written_and_verified(calibrate):
    truth, record = calibrate()
    assert record.outcome == "pass", record.message
    best = select_comparators(record.capture("comparators")["thresholds"], 0, 1)
    assert np.flatnonzero(truth.adc.enabled).tolist() == best.enabled.tolist()
    assert record.measurements["backend"] == "fpga" and record.measurements["fpga_cycles"] > 0


def test_a_dead_link_stops_the_run_before_the_sweep(calibrate):
    truth, record = calibrate(alive=False)
    assert record.exit_status == 3 and truth.source.peak_volts == 0 and truth.adc.writes["enable"] == 0


def test_a_fallback_is_recorded(calibrate):
    _, record = calibrate(alive=False, fallback=True)
    assert record.outcome == "pass", record.message
    assert record.measurements["backend"] == "host" and "Cannot open" in record.measurements["fallback"]
    assert "fpga_cycles" not in record.measurements


def test_a_wrong_mask_never_reaches_the_device(calibrate, monkeypatch):
    solve = Fpga.solve

    def lose_a_comparator(*arguments, **options):
        answer = solve(*arguments, **options)
        return dataclasses.replace(answer, enabled=answer.enabled[:9] + answer.enabled[10:])

    monkeypatch.setattr(Fpga, "solve", lose_a_comparator)
    truth, record = calibrate()
    assert record.exit_status == 3 and "refused" in record.message and truth.adc.writes["enable"] == 0
