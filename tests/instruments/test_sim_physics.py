import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import erf

from instruments.errors import InputError
from instruments.sim.bench import SimChannel, VirtualBench
from instruments.sim.bus import lossy_bus
from instruments.sim.waveform import PeriodicWaveform

BAUD = 10.3125e9


def two_port(frequency, gain):
    s = np.zeros((len(frequency), 2, 2), complex)
    s[:, 1, 0] = gain
    return SimChannel(frequency, s, [([1], [2])])


@given(seed=st.integers(0, 1000), baud=st.floats(1e9, 30e9))
def test_the_waveform_through_a_gaussian_channel_is_a_sum_of_error_functions(seed, baud):
    rng = np.random.default_rng(seed)
    delay, sigma = rng.uniform(0, 5e-9), 25e-12
    f = np.linspace(0, 40e9, 801)
    channel = two_port(f, np.exp(-2 * (np.pi * f * sigma) ** 2 - 2j * np.pi * f * delay))
    symbols, time = rng.uniform(-1, 1, 31), rng.uniform(-1e-6, 1e-6, 50)
    index = np.floor((time - delay) * baud).astype(int)[:, None] + np.arange(-9, 10)
    edge = lambda n: erf((time[:, None] - delay - n / baud) / (sigma * np.sqrt(2))) / 2  # noqa: E731
    expected = (symbols[index % 31] * (edge(index) - edge(index + 1))).sum(axis=1)
    assert PeriodicWaveform(channel, 0, symbols[None], baud)(time) == pytest.approx(expected, abs=1e-6)


def test_the_waveform_is_the_sum_of_its_harmonics_even_with_no_roll_off():
    rng = np.random.default_rng(1)
    symbols, time = rng.choice([-1.0, 1.0], 127), rng.uniform(0, 1e-7, 300)
    omega = 2 * np.pi * BAUD / 127 * np.arange(1, int(6e9 * 127 / BAUD) + 1)
    edges = np.exp(-1j * np.outer(omega, np.arange(128) / BAUD))
    series = np.diff(edges) @ symbols / (-1j * omega) * BAUD / 127
    expected = symbols.mean() + 2 * (np.exp(1j * np.outer(time, omega)) @ series).real
    waveform = PeriodicWaveform(two_port([0, 6e9], [1, 1]), 0, symbols[None], BAUD)
    assert waveform(time) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize(
    "frequency",
    [
        np.linspace(50e6, 20e9, 400),
        np.geomspace(1e6, 20e9, 150),
        np.r_[np.linspace(0, 1e9, 101), np.linspace(1.5e9, 20e9, 38)],
    ],
    ids=["no DC", "logarithmic", "segmented"],
)
def test_a_long_line_is_recovered_between_and_below_sparse_points(frequency, polarity):
    def gain(f):
        return polarity * 0.9 * np.exp(-2j * np.pi * f * 13e-9) / (1 + 1j * f / 4e9)

    channel = two_port(frequency, gain(frequency))
    dense = np.linspace(0, 20e9, 7001)
    assert np.abs(channel.transfer(0, 0, dense) - gain(dense)).max() < 1e-3
    assert np.abs(channel.between(2, 1, frequency) - gain(frequency)).max() < 1e-12
    assert not channel.between(2, 1, np.array([20.001e9])).any()
    assert not channel.between(1, 2, dense).any()


def test_a_differential_line_has_the_mixed_mode_gain():
    s = np.random.default_rng(0).normal(size=(4, 4)) / 4
    channel = SimChannel([0, 1e9], [s, s], [([3, 1], [2, 4])])
    expected = np.array([0, 1, 0, -1]) @ s @ np.array([-1, 0, 1, 0]) / 2
    assert channel.transfer(0, 0, np.array([1e9]))[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("frequency", "lines"),
    [
        ([1, 1], [([1], [2])]),
        ([0, 1], []),
        ([0, 1], [([1], [5])]),
        ([0, 1], [([1], [1])]),
        ([0, 1], [([1, 3], [2])]),
    ],
)
def test_unusable_channels_are_refused(frequency, lines):
    with pytest.raises(InputError):
        SimChannel(frequency, np.zeros((2, 4, 4)), lines)


@pytest.mark.parametrize("lines", [1, 4])
def test_the_default_bus_is_passive_reciprocal_causal_and_short(lines):
    s = lossy_bus(lines, np.random.default_rng(lines)).s
    assert np.linalg.norm(s[::5], 2, axis=(1, 2)).max() <= 1 + 1e-12
    assert np.abs(s - s.transpose(0, 2, 1)).max() < 1e-12
    through = s[:, lines:, :lines]
    assert np.abs(through[-1]).max() < 1e-5
    impulse = np.abs(np.fft.irfft(through, axis=0))  # 80 samples a nanosecond, for 100 ns
    assert impulse[:120].sum(axis=0).max() < 1e-5
    assert impulse[60 * 80 :].sum(axis=0).max() < 1e-4


def best_eye(pulse, neighbours, oversampling, window=80):
    """The worst line's eye with the best 5 taps, by HiGHS, less the most that the cut-off tail can take."""
    lines = len(pulse)
    taps = [(p, q, k) for p, q, k in np.ndindex(lines, lines, 5) if abs(p - q) <= neighbours]
    response = np.zeros((lines, lines, pulse.shape[2] // oversampling, len(taps)))
    for i in range(lines):
        spaced = np.roll(pulse[i], 5 * oversampling - pulse[i, i].argmax(), axis=1)[:, ::oversampling]
        for column, (p, q, k) in enumerate(taps):
            response[i, q, :, column] = np.roll(spaced[p], k)
    own = np.arange(lines)
    main = response[own, own, 6].copy()
    response[own, own, 6] = 0
    isi = sparse.csr_array(response[:, :, :window].reshape(-1, len(taps)))
    rows, columns = sparse.eye(isi.shape[0]), sparse.eye(len(taps))
    swing = np.array([[p == driver for p, _, _ in taps] for driver in range(lines)], float)
    totals = sparse.kron(sparse.eye(lines), np.ones((1, lines * window)))
    blocks = [[sign * isi, -rows, None, None] for sign in (1, -1)]
    blocks += [[sign * columns, None, -columns, None] for sign in (1, -1)]
    matrix = sparse.bmat([*blocks, [-main, totals, None, np.ones((lines, 1))], [None, None, swing, None]])
    bound = np.r_[np.zeros(matrix.shape[0] - lines), np.ones(lines)]
    best = linprog(np.r_[np.zeros(matrix.shape[1] - 1), -1], matrix, bound, bounds=(None, None)).x[
        : len(taps)
    ]
    return 2 * (main @ best - np.abs(response @ best).sum(axis=(1, 2))).min()


@pytest.mark.parametrize("seed", [0, 1])
def test_the_default_eye_is_closed_until_equalized_and_cross_taps_help(seed):
    pulse = VirtualBench(seed=seed).pulse_response(BAUD, 8)
    spaced = pulse.reshape(4, 4, -1, 8)
    before = 2 * (2 * spaced[range(4), range(4)].max(axis=1) - np.abs(spaced).sum(axis=(1, 2)))
    assert before.max() < -0.1
    assert best_eye(pulse, 1, 8) > max(0.15, 1.1 * best_eye(pulse, 0, 8))
