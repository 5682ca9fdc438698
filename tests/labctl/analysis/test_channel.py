import numpy as np
import pytest
from scipy.special import erfc

from labctl.analysis.channel import channel_from_transfer
from labctl.errors import InputError
from labctl.solvers import worst_case_eye
from tests.labctl.files.synthetic import BAUD, SWEEP, gaussian, gaussian_pulse, times

VNA = np.arange(1, 4001) * 10e6
SKIN = 10e-12


def line(frequency, response, baud=BAUD, **options):
    return channel_from_transfer(frequency, response[:, None, None], baud, **options)


def eye(channel):
    return worst_case_eye(channel.pulse, channel.samples_per_symbol).height


def skin(frequency):
    return np.exp(-np.sqrt(2j * np.pi * frequency * SKIN)) * gaussian(frequency, 0.9, 3e-9, 15e-12)


@pytest.mark.parametrize("baud", [100e6, 1e9, 10.3125e9, np.pi * 1e10])
@pytest.mark.parametrize("samples", [7, 32])
def test_any_baud_rate_gives_the_closed_form(baud, samples):
    channel = line(SWEEP, gaussian(SWEEP), baud, samples_per_symbol=samples)
    assert channel.pulse[0, 0] == pytest.approx(gaussian_pulse(times(channel), baud), abs=1e-5)
    assert channel.pulse.sum() / samples == pytest.approx(0.8, abs=1e-3)
    assert not channel.warnings


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "frequency",
    [
        VNA,
        VNA[4:],
        np.linspace(300e3, 40e9, 1601),
        np.geomspace(1e5, 40e9, 2001),
        np.append(0, np.geomspace(1, 40e9, 1001)),
        np.concatenate([VNA[:99], VNA[99:999:5], VNA[999::20]]),
    ],
    ids=["no DC", "late start", "offset", "logarithmic", "logarithmic with DC", "segmented"],
)
def test_any_sweep_gives_the_closed_form_with_its_polarity(frequency, sign):
    channel = line(frequency, sign * gaussian(frequency, delay=7e-9))
    assert channel.pulse[0, 0] == pytest.approx(sign * gaussian_pulse(times(channel), delay=7e-9), abs=1e-3)
    assert channel.delays == pytest.approx([7e-9 + 0.5 / BAUD], abs=5e-12)
    assert any("no DC point" in text for text in channel.assumptions) == (frequency[0] > 0)
    assert not channel.warnings


def test_the_long_tail_of_skin_effect_survives_dc_extrapolation():
    channel = line(VNA[4:], skin(VNA[4:]), 1e9)
    time = times(channel) - 3e-9
    step = [0.9 * erfc(np.sqrt(SKIN / 4 / np.maximum(t, 1e-30))) for t in (time, time - 1e-9)]
    clear_of_edges = np.minimum(abs(time), abs(time - 1e-9)) > 0.2e-9
    assert channel.pulse[0, 0, clear_of_edges] == pytest.approx((step[0] - step[1])[clear_of_edges], abs=1e-3)
    assert channel.pulse.sum() / 32 == pytest.approx(0.9, abs=3e-3)


def test_the_matrix_keeps_receivers_and_drivers_apart():
    gains, delays = np.array([[0.8, 0.1], [-0.02, 0.6]]), np.array([[1, 0.7], [2, 1.2]]) * 1e-9
    channel = channel_from_transfer(SWEEP, gaussian(SWEEP[:, None, None], gains, delays), BAUD)
    expected = gaussian_pulse(times(channel), BAUD, gains[..., None], delays[..., None])
    assert channel.pulse == pytest.approx(expected, abs=1e-5)


def test_trace_noise_is_averaged_away_and_a_faint_late_echo_is_not():
    clean = skin(VNA) + gaussian(VNA, 0.003, 60e-9)
    noisy = clean + np.random.default_rng(1).normal(0, 1e-3, (len(VNA), 2)) @ [1, 1j]
    truth, raw, quiet = line(VNA, clean, denoise=False), line(VNA, noisy, denoise=False), line(VNA, noisy)
    assert eye(truth) - eye(raw) > 0.04
    assert "noise" in raw.warnings[0]
    assert eye(quiet) == pytest.approx(eye(truth), abs=0.015)
    assert quiet.pulse[0, 0, abs(times(quiet) - 60e-9) < 1e-9].max() == pytest.approx(0.003, rel=0.1)


def test_a_stray_first_point_is_left_out():
    response = gaussian(VNA)
    response[0] *= np.exp(1j)
    channel = line(VNA, response)
    assert channel.pulse[0, 0] == pytest.approx(gaussian_pulse(times(channel)), abs=1e-4)
    assert "10 MHz is far out of phase" in channel.warnings[0]


@pytest.mark.parametrize(
    ("frequency", "response", "cause"),
    [
        (SWEEP, gaussian(SWEEP, delay=4e-9), "too coarse"),
        (VNA, gaussian(VNA) + gaussian(VNA, 0.1, -1e-9), "non-causal"),
        (SWEEP, gaussian(SWEEP, delay=6e-9) * np.exp(-np.sqrt(1j * SWEEP / 2e9)), "not died away"),
        (VNA, skin(VNA).conj(), "non-causal"),
        (SWEEP[:51], gaussian(SWEEP[:51]), "still passes"),
        (SWEEP[2:], gaussian(SWEEP[2:]), "starts only at 400 MHz"),
    ],
)
def test_doubtful_sweeps_are_warned_of(frequency, response, cause):
    assert cause in " ".join(line(frequency, response).warnings)


@pytest.mark.parametrize(
    ("frequency", "baud", "cause"),
    [
        (SWEEP, 81e9, "Too little bandwidth"),
        (SWEEP[:31], BAUD, "needs at least 7.734 GHz"),
        (SWEEP[10:], BAUD, "too high to extrapolate"),
        (np.append(0, SWEEP[10:]), BAUD, "too high to extrapolate"),
        (SWEEP, 10.3125, "unit"),
        (SWEEP, 0, "above zero"),
        (SWEEP[::20], BAUD, "too few"),
        (SWEEP[::-1], BAUD, "must rise"),
    ],
)
def test_unusable_sweeps_are_refused(frequency, baud, cause):
    with pytest.raises(InputError, match=cause):
        line(frequency, gaussian(frequency), baud)
