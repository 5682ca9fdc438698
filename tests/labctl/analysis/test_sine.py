import numpy as np
import pytest

from labctl.analysis.sine import analyze_sine
from labctl.errors import InputError


def tone(cycles, count=4096, phase=0.7):
    return np.sin(2 * np.pi * cycles * np.arange(count) / count + phase)


@pytest.mark.parametrize("cycles", [1.3, 2.5, 127, 127.5, 1000.31, 2046.2])
@pytest.mark.parametrize("phase", [0, 2])
def test_an_ideal_converter_has_its_bits_at_any_frequency(cycles, phase):
    found = analyze_sine(np.round(2048.3 + 1023.4 * tone(cycles, phase=phase)), full_scale=4096)
    assert found.frequency * 4096 == pytest.approx(cycles, abs=1e-3)
    assert (found.enob, found.enob_at_amplitude) == pytest.approx((12, 11), abs=0.06)
    assert found.sinad == pytest.approx(6.02 * 11 + 1.76, abs=0.35)
    assert not found.warnings


@pytest.mark.parametrize("spur", [3 * 900.37, 907.5, 40.5, 2048])
def test_spurs_between_bins_aliased_or_at_half_the_rate(spur):
    unwanted = 1e-3 * tone(spur) + 2e-4 * tone(333.3)
    found = analyze_sine(tone(900.37) + unwanted)
    assert found.sfdr == pytest.approx(10 * np.log10(0.5 / np.var(1e-3 * tone(spur))), abs=0.1)
    assert found.sinad == pytest.approx(10 * np.log10(0.5 / np.var(unwanted)), abs=0.1)
    assert found.spur_frequency * 4096 == pytest.approx(min(spur, 4096 - spur), abs=0.1)


def test_samples_left_out_keep_their_place_and_glitches_are_named():
    codes = np.round(500 * tone(100.7))
    enob = np.log2(1024 / np.sqrt(12) / np.std(codes - 500 * tone(100.7)))
    codes[[5, 2000]] = np.nan, 9000
    found = analyze_sine(codes, full_scale=1024)
    assert found.glitches == (2000,)
    assert found.enob < 2 and found.without_glitches.enob == pytest.approx(enob, abs=0.005)


@pytest.mark.parametrize(
    ("codes", "doubt"), [(np.round(99 * tone(512)), "8 phases"), (tone(100.7).clip(-0.95, 0.95), "clipped")]
)
def test_doubtful_records_are_warned_of(codes, doubt):
    assert doubt in analyze_sine(codes).warnings[0]


@pytest.mark.parametrize(
    "codes", [np.arange(999), np.ones(99), tone(2, 8), tone(0.4), np.random.default_rng(0).normal(size=999)]
)
def test_what_is_no_sine_is_refused(codes):
    with pytest.raises(InputError):
        analyze_sine(codes)
