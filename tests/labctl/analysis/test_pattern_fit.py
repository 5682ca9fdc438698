import numpy as np
import pytest
from scipy.signal import max_len_seq

from labctl import BenchFault, InputError
from labctl.analysis import pattern_fit
from labctl.solvers import equalized_response

SYMBOLS = 2.0 * max_len_seq(9)[0] - 1


def shape(symbols):
    return np.exp(-((symbols - 20) ** 2)) + 0.2 * np.exp(-((symbols - 31.3) ** 2) / 4)


def record(per_symbol, origin, symbols=SYMBOLS):
    """Each sample summed directly from the pulses that reach it."""
    time = (np.arange(int(2.1 * len(symbols) * per_symbol)) - origin) / per_symbol
    sent = np.floor(time)[:, None] - np.arange(60)
    return (symbols[sent.astype(int) % len(symbols)] * shape(time[:, None] - sent)).sum(axis=1)


@pytest.mark.parametrize(("ppm", "origin"), [(0, 0.0), (300, 17.4), (-450, -3.6)])
def test_the_pulse_comes_back_despite_clock_error_offset_and_noise(ppm, origin):
    per_symbol = 11.7 * (1 + ppm * 1e-6)
    volts = record(per_symbol, origin) + 0.05
    volts += np.random.default_rng(0).normal(0, 1e-3, volts.size)
    period = pattern_fit.pattern_period(volts, 511 * 11.7)
    assert period == pytest.approx(511 * per_symbol, abs=1e-3)
    pulse, _ = pattern_fit.pulse_matrix([[pattern_fit.fit_pattern(volts, origin, period, SYMBOLS, 16)]])
    time = (np.arange(pulse.shape[2]) - pulse.argmax()) / 16 + 20
    assert pulse[0, 0] == pytest.approx(shape(time), abs=3e-4)


def test_noise_and_a_wrong_pattern_are_not_taken_for_a_channel():
    with pytest.raises(BenchFault, match="does not repeat"):
        pattern_fit.pattern_period(np.random.default_rng(0).normal(size=9000), 511 * 8)
    fit = pattern_fit.fit_pattern(record(8, 0, SYMBOLS[::-1]), 0, 511 * 8, SYMBOLS, 8)
    with pytest.raises(BenchFault, match="documented PRBS"):
        pattern_fit.pulse_matrix([[fit]])


def test_known_taps_are_taken_out_again():
    rng = np.random.default_rng(2)
    pulse, taps = rng.normal(size=(2, 2, 40)), rng.normal(0, 0.05, (2, 2, 3))
    taps[:, :, 1] += 0.6 * np.eye(2)
    found = pattern_fit.without_taps(equalized_response(pulse, taps, 4), taps, 4)
    assert found[:, :, 8:48] == pytest.approx(pulse, abs=1e-6)
    with pytest.raises(InputError, match="present taps"):
        pattern_fit.without_taps(pulse[:1, :1], np.array([[[0.5, -0.5]]]), 4)
