"""The blind equalizer, judged by the channel and the data that it never sees."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from labctl import InputError
from labctl.solvers.blind import blind_equalizer, peak_distortion, residual_isi, sampled_eye

PAPER = np.array([-1.0493 + 0.2305j, 1.4129 - 1.4497j, -0.2540 + 0.2021j, 0.5302 - 0.7732j])
LOSSY = np.array([0.08, 0.43, 0.22, 0.1, 0.05, 0.03, 0.02, 0.01])


def traffic(channel, count, levels=2, seed=0, snr=np.inf):
    """The data, and `count` samples of them through the channel. A complex channel carries QAM."""
    rng = np.random.default_rng(seed)
    axes = [1, 1j] if np.iscomplexobj(channel) else [1]
    data = rng.choice(np.linspace(-1, 1, levels), (count + len(channel) - 1, len(axes))) @ axes
    clean = np.convolve(data, channel, "valid")
    noise = rng.normal(size=(count, len(axes))) @ axes
    return data, clean + noise * clean.std() / noise.std() * 10 ** (-snr / 20)


def isi(taps, channel):
    power = np.abs(np.convolve(taps, channel)) ** 2
    return 10 * np.log10(power.sum() / power.max() - 1)


def opening_iteration(found, channel):
    sizes = np.abs([np.convolve(taps, channel) for taps in found.history])
    is_open = sizes.sum(1) < 2 * sizes.max(1)
    return is_open.argmax() if is_open.any() else np.inf


@pytest.mark.parametrize("cursor", [None, 10])
@pytest.mark.parametrize("finish", [True, False])
def test_the_papers_channel_opens_in_every_draw(cursor, finish):
    draws = [traffic(PAPER, 420, seed=seed)[1] for seed in range(40)]
    found = [blind_equalizer(samples, 21, cursor=cursor, finish=finish) for samples in draws]
    opened = [opening_iteration(each, PAPER) for each in found]
    assert all(each.status == "open" for each in found)
    assert max(opened) < np.inf
    assert max(np.median(opened), np.median([each.iterations for each in found])) <= 60
    assert np.median([isi(each.taps, PAPER) for each in found]) <= (-35 if finish or cursor is None else -30)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    levels=st.sampled_from([2, 4, 8]),
    qam=st.booleans(),
    decades=st.integers(-200, 200),
    shift=st.floats(-5, 5),
)
def test_the_defaults_recover_any_constellation_at_any_amplitude(seed, levels, qam, decades, shift):
    rng = np.random.default_rng(seed)
    zeros = rng.uniform(0.2, 0.55, 3) * (
        np.exp(2j * np.pi * rng.random(3)) if qam else rng.choice([-1, 1], 3)
    )
    channel = np.convolve(np.poly(zeros[:2]), [-0.7 * zeros[2], 1]) * (np.exp(1j * seed) if qam else 1)
    data, samples = traffic(channel, 3000, levels, seed, snr=50)
    samples = (samples + shift) * 10.0**decades
    found = blind_equalizer(samples, 21)
    assert (found.status, found.eye.levels) == ("open", levels)
    response = np.convolve(found.taps * 10.0**decades, channel)
    delay = np.abs(response).argmax()
    turn = np.round(response[delay])
    assert abs(turn) == 1
    sent = data[len(response) - 1 - delay :][: len(samples) - 20]
    assert np.abs(found.apply(samples) - turn * sent).max() < 1 / (levels - 1)


@pytest.mark.parametrize("seed", range(5))
def test_an_inverse_with_two_largest_taps_is_found_by_a_later_search(seed):
    channel = np.array([1, 1, 0.25])  # its inverse begins 1, −1
    found = blind_equalizer(traffic(channel, 2000, 4, seed, snr=40)[1], 15)
    assert found.status == "open"
    assert isi(found.taps, channel) < -30


def test_polarity_follows_the_channels_main_cursor():
    for seed in range(5):
        response = np.convolve(blind_equalizer(traffic(LOSSY, 1000, seed=seed)[1], 9).taps, LOSSY)
        assert response.max() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("channel", [LOSSY, PAPER])
def test_the_linear_program_is_the_papers(channel):
    samples = traffic(channel, 200, snr=30)[1]
    delayed = np.array([samples[n - np.arange(9)] for n in range(8, 200)])
    rows = np.block([[delayed.real, -delayed.imag], [delayed.imag, delayed.real]])
    q, free, ones = rows[:, 3], np.delete(rows, 3, 1), np.ones((len(rows), 1))
    plain = linprog(
        np.eye(18)[0], np.block([[-ones, free], [-ones, -free]]), np.r_[-q, q], bounds=(None, None)
    )
    exact = blind_equalizer(samples, 9, cursor=3, method="lp", offset=False)
    assert exact.peak == pytest.approx(plain.fun, rel=1e-7)
    assert plain.fun <= blind_equalizer(samples, 9, cursor=3, offset=False).peak <= 1.15 * plain.fun


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize(
    "rule", ["constant", "normalised", "zlds", "known", "mean", "rms", "goffin-kiwiel", "nedic-bertsekas"]
)
def test_every_step_rule_nears_the_exact_optimum(rule, weighted):
    samples = 1e-3 * traffic(LOSSY, 500)[1]
    least = blind_equalizer(samples, 9, method="lp").peak
    target = least if rule == "known" else None
    found = blind_equalizer(samples, 9, rule=rule, weighted=weighted, target=target, finish=False)
    assert least * (1 - 1e-7) <= found.peak <= 1.05 * least
    assert isi(found.taps, LOSSY) < -28


@pytest.mark.parametrize("rule", ["mean", "rms"])
def test_the_estimated_targets_allow_for_four_levels(rule):
    found = blind_equalizer(traffic(LOSSY, 3000, 4)[1], 11, rule=rule, levels=4, finish=False)
    assert isi(found.taps, LOSSY) < -25


def test_a_step_is_the_one_printed():
    samples = traffic(LOSSY, 300)[1]
    delayed = np.array([samples[n - np.arange(5)] for n in range(4, 300)])
    output, free = delayed[:, 2], np.delete(delayed, 2, 1)
    near = np.abs(output) >= 0.9 * np.abs(output).max()
    gradient = np.sign(output[near]) @ free[near] / near.sum()
    for weighted, weight in ((False, np.eye(4)), (True, free.T @ free)):
        direction = np.linalg.solve(weight, gradient)
        step = 1.3 * (np.abs(output).max() - np.abs(output).mean()) / (gradient @ direction)
        found = blind_equalizer(
            samples, 5, rule="mean", band=0.1, weighted=weighted, offset=False, iterations=1
        )
        assert found.history[1] == pytest.approx(np.insert(-step * direction, 2, 1))


@pytest.mark.slow  # numba compiles it
@pytest.mark.parametrize("channel", [LOSSY, PAPER])
def test_cma_equalizes(channel):
    found = blind_equalizer(traffic(channel, 1000)[1], 21, method="cma", finish=False)
    assert found.status == "open"
    assert isi(found.taps, channel) < -30


def not_data(seed, count):
    rng, n = np.random.default_rng(seed), np.arange(count)
    return {
        "noise": rng.normal(size=count),
        "complex noise": rng.normal(size=(count, 2)) @ [1, 1j],
        "uniform noise": rng.random(count),
        "constant": np.full(count, 0.1),
        "zeros": np.zeros(count),
        "tone": np.sin(rng.uniform(0.1, 3) * n),
        "clock": (-1.0) ** n + 0.01 * rng.normal(size=count),
        "square wave": np.sign(np.sin(0.05 * n + 1)),
        "short pattern": np.resize(rng.choice([-1.0, 1.0], 20), count),
        "glitch": 1.0 * (n == 70),
        "8-PSK": np.exp(0.25j * np.pi * rng.integers(8, size=count)),
        "one axis": (1 + 1j) * rng.choice([-1.0, 1.0], count),
        "PAM-3": rng.choice([-1.0, 0.0, 1.0], count),
    }


@pytest.mark.parametrize("name", not_data(0, 100))
def test_what_is_not_data_never_opens(name):
    for seed, (count, taps) in enumerate([(109, 10), (230, 21), (420, 21), (1500, 5)]):
        found = blind_equalizer(not_data(seed, count)[name], taps)
        assert (found.status, found.eye.is_open) == ("closed", False)
        assert found.eye.height <= 0
        assert np.isfinite(found.taps).all()


@pytest.mark.parametrize("channel", [LOSSY, PAPER, np.array([1, 0.5])])
@pytest.mark.parametrize(("sent", "assumed"), [(2, 4), (4, 2), (2, 8), (8, 4)])
def test_the_wrong_constellation_stays_closed(channel, sent, assumed):
    assert blind_equalizer(traffic(channel, 1500, sent)[1], 15, levels=assumed).status == "closed"


def test_the_verdict_covers_the_samples_beyond_the_window():
    samples = np.r_[traffic(LOSSY, 1000)[1], traffic(LOSSY[::-1], 1000)[1]]
    assert blind_equalizer(samples[:1000], 11, window=500).status == "open"
    assert blind_equalizer(samples, 11, window=500).status == "closed"


def test_skew_between_i_and_q_needs_a_widely_linear_filter():
    (i, real), (q, imag) = traffic(LOSSY, 4000, 4, 1, 40), traffic(np.array([0.5, 1, -0.2]), 4000, 4, 2, 40)
    samples = real + 0.1 * imag + 1j * imag + (0.3 - 0.2j)
    assert blind_equalizer(samples, 15).status == "closed"
    found = blind_equalizer(samples, 15, widely_linear=True)
    assert found.status == "open"
    for axis, sent in ((found.apply(samples).real, i), (found.apply(samples).imag, q)):
        assert min(np.abs(axis - sent[k : k + len(axis)]).max() for k in range(17)) < 1 / 3


def test_the_real_qam_capture_opens_only_when_widely_linear(shared_data):
    from scipy.io import loadmat

    received, sent = loadmat(shared_data / "captures/16qam_radio_over_fibre_symbols.mat")["dataToSave"].T
    assert blind_equalizer(received, 21, window=4000).status == "closed"
    found = blind_equalizer(received, 21, widely_linear=True)
    assert (found.status, found.eye.levels) == ("open", 4)
    output, sent = found.apply(received), sent / sent.real.max()
    for axis, truth in ((output.real, sent.real), (output.imag, sent.imag)):
        shifted = [sign * truth[k : k + len(axis)] for k in range(21) for sign in (1, -1)]
        assert min(np.mean(np.abs(axis - each) > 1 / 3) for each in shifted) < 1e-3


@pytest.mark.parametrize("levels", [2, 4, 8])
def test_the_sampled_eye_is_the_spacing_less_six_sigma(levels):
    rng, spacing = np.random.default_rng(0), 0.4 / (levels - 1)
    samples = rng.choice(np.linspace(0.1, 0.5, levels), 100_000) + rng.normal(0, spacing / 20, 100_000)
    eye = sampled_eye(samples, levels)
    assert (eye.height, eye.opening) == pytest.approx((0.7 * spacing, 0.7), rel=0.01)


def test_the_papers_two_measures():
    assert residual_isi([0.06, -1j, 0.08]) == pytest.approx(-20)
    assert peak_distortion([0.12, -2, 0.16j]) == pytest.approx(0.14)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"taps": 50}, "500 symbols are too few for 50 taps. Give at least 549"),
        ({"samples": []}, "0 symbols are too few"),
        ({"samples": [np.nan] * 500}, "NaN"),
        ({"samples": np.ones((500, 2))}, "one row"),
        ({"taps": 0}, "taps is 0"),
        ({"cursor": 5}, "from 0 to 4"),
        ({"levels": 16}, "count on one axis"),
        ({"window": 20}, "at least 100"),
        ({"rule": "normalized"}, "Did you mean 'normalised'"),
        ({"rule": "known"}, "go together"),
        ({"rule": "mean", "step_size": -1}, "positive"),
        ({"band": 0.1}, "sets its own steps"),
        ({"method": "lp", "rule": "mean"}, "is for the method 'sgba'"),
        ({"widely_linear": True}, "these are real"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        blind_equalizer(**{"samples": traffic(LOSSY, 500)[1], "taps": 5, **options})
