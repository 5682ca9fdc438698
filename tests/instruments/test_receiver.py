from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import convolution_matrix

from instruments.errors import InputError
from instruments.sim.board import Board


@pytest.mark.parametrize("levels", [2, 4])
def test_a_trained_ffe_opens_the_eye_by_what_the_monitor_and_the_samples_say(virtual, levels):
    truth, bench = virtual(lines=1, levels=levels)
    receiver, chip = bench["dut_receiver"], truth.board.receiver
    assert (receiver.levels, receiver.read_ffe().argmax()) == (levels, receiver.cursor)
    assert chip.eye() < 0 and receiver.eye_height() == 0

    samples, count = receiver.capture(8000), receiver.tap_count
    sent = chip.symbols[count - 1 - receiver.cursor : 8000 - receiver.cursor]
    taps = np.linalg.lstsq(convolution_matrix(samples, count, "valid"), sent)[0]
    receiver.write("ffe", taps / abs(taps).max())
    out, sent = (
        receiver.capture(receiver.depth, equalized=True)[receiver.cursor :],
        chip.symbols[: -receiver.cursor],
    )
    by_level = [out[sent == level] for level in np.unique(sent)]
    seen = min(upper.min() - lower.max() for lower, upper in pairwise(by_level))
    assert chip.eye() > 0.02 and seen == pytest.approx(chip.eye(), abs=0.02)
    readings = [receiver.eye_height() for _ in range(50)]
    assert np.mean(readings) == pytest.approx(chip.eye(), abs=1e-3) and 1e-3 < np.std(readings) < 3e-3


def test_captures_are_new_each_time_and_fixed_by_the_seed(virtual):
    first, again = (virtual(lines=1, seed=5)[1]["dut_receiver"] for _ in range(2))
    taken = first.capture(7)
    assert taken.shape == (7,) and (taken == again.capture(7)).all() and (taken != first.capture(7)).any()
    for count in (0, 2.5, first.depth + 1):
        with pytest.raises(InputError, match="1 to 16384"):
            first.capture(count)


def test_each_knob_has_its_best_inside_its_range():
    chip, tuned = Board(float, lines=1).receiver, {"ctle_gain": 6, "ctle_peaking": 11, "termination": 40}
    for name, ends in {
        "ctle_gain": (0, 15),
        "ctle_peaking": (0, 23),
        "phase": (-0.5, 0.5),
        "termination": (25, 88),
    }.items():
        assert all(chip.eye(**tuned | {name: end}) < chip.eye(**tuned) for end in ends)


@pytest.mark.parametrize("drift", [0, 1])
def test_drift_adds_loss_at_each_pattern_start_and_stays_passive(virtual, drift):
    truth, bench = virtual(lines=2, drift=drift)
    twin, gains = Board(float, lines=2, drift=drift), []
    for _ in range(3):
        bench["dut"].send_pattern(7, 0)
        bench["dut"].send_pattern(9, 1)
        bench["dut"].stop_pattern()
        twin.warm()
        gains.append(abs(truth.channel.transfer(0, 0, np.array([5e9]))[0]))
    assert (np.sign(np.diff(gains)) == -drift).all()
    assert (truth.channel.s == twin.channel.s).all()
    assert np.linalg.norm(truth.channel.s, 2, axis=(1, 2)).max() <= 1
