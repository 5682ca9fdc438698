"""Clock recovery: from an oversampled capture of unknown data to one sample for each symbol."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from labctl.errors import InputError
from labctl.units import format_quantity

_LEAST_SYMBOLS = 200
_PULL_RANGE = 0.01  # how far the true rate may be from the nominal one
_EDGE_WIDTH = 0.15  # of the symbol rate, to each side of half of it
_LEAST_LINE = 30  # times the median power about it; noise reaches that in one bin of 10⁹
_TRACKING_SYMBOLS = 2048


@dataclass(frozen=True)
class RecoveredClock:
    """`samples[n]` is the signal `times[n]` seconds after the capture's start. `baud` is the mean rate."""

    samples: NDArray[Any]
    times: NDArray[np.float64]
    baud: float


def recover_clock(values: ArrayLike, interval: float, baud: float) -> RecoveredClock:
    """Sample a real or complex capture once a symbol, following a clock within 1 % of `baud`.

    Data repeat their spectrum at the symbol rate, so the bands about +baud/2 and −baud/2 beat at exactly that
    rate, even through a closed eye. At the beat's crests the two add up when sampling folds them together,
    which spares a symbol-spaced equalizer a notch there.
    """
    signal = _checked(values, interval, baud)
    nominal, index = baud * interval, np.arange(len(signal))  # rates are in cycles for each sample
    centred = signal - signal.mean()
    beat = _band_edge_beat(centred / (np.abs(centred).max() or 1.0), nominal)
    rate = _line(beat, nominal)
    if rate is None:
        raise InputError(
            f"The capture shows no clock within 1 % of {format_quantity(baud, 'Bd')}. Check the symbol rate "
            "and the sample interval, or capture more symbols."
        )
    wander = beat * np.exp(-2j * np.pi * rate * index)
    for _ in range(2):
        wander = ndimage.uniform_filter1d(wander, round(_TRACKING_SYMBOLS / rate), mode="constant")
    symbols = rate * index + np.unwrap(np.angle(wander)) / (2 * np.pi)
    instants = np.interp(np.arange(math.ceil(symbols[0]) + 1, math.floor(symbols[-1])), symbols, index)
    samples = ndimage.map_coordinates(signal, [instants], order=5, mode="mirror")
    times = instants * interval
    return RecoveredClock(samples, times, float((len(times) - 1) / (times[-1] - times[0])))


def _checked(values: ArrayLike, interval: float, baud: float) -> NDArray[Any]:
    signal = np.asarray(values)
    if signal.ndim != 1 or signal.dtype.kind not in "iufc" or not np.isfinite(signal).all():
        raise InputError("The capture is not one row of finite numbers. Cut off any gaps, or measure again.")
    if not (0 < interval < math.inf and 0 < baud < math.inf):
        raise InputError(f"The interval is {interval} s and the rate {baud} Bd. Give positive numbers.")
    if baud * interval > 0.5 * (1 + _PULL_RANGE):
        raise InputError(
            f"The capture has {1 / (baud * interval):.3g} samples for each symbol. Clock recovery needs 2. "
            "Check the symbol rate and the interval. Symbol-spaced samples need neither."
        )
    if (symbols := len(signal) * baud * interval) < _LEAST_SYMBOLS:
        raise InputError(
            f"The capture spans {symbols:.0f} symbols, too few to find their clock. "
            f"Capture at least {_LEAST_SYMBOLS}, and check the symbol rate and the interval."
        )
    return signal.astype(np.result_type(signal, np.float64))


def _band_edge_beat(signal: NDArray[Any], rate: float) -> NDArray[np.complex128]:
    size = fft.next_fast_len(len(signal))
    spectrum, frequency = fft.fft(signal, size), fft.fftfreq(size) / rate
    upper, lower = (
        fft.ifft(spectrum * np.maximum(1 - ((frequency - edge) / _EDGE_WIDTH) ** 2, 0))[: len(signal)]
        for edge in (0.5, -0.5)
    )
    return np.asarray(upper * lower.conj())


def _line(beat: NDArray[np.complex128], nominal: float) -> float | None:
    """The rate of the strongest line near `nominal`, if it stands out of the data's own noise."""
    size = fft.next_fast_len(2 * len(beat))
    power = np.abs(fft.fft(beat, size)) ** 2
    distance = np.abs(np.arange(size) / (size * nominal) - 1)
    peak = int(np.argmax(np.where(distance <= _PULL_RANGE, power, 0)))
    floor = np.median(power[distance <= _EDGE_WIDTH / 2])
    # The skirt of a stronger line just out of range is no clock.
    if power[peak] <= _LEAST_LINE * floor or power[peak] < power[distance <= _EDGE_WIDTH].max() / 2:
        return None
    # The drift of its phase from one half of the capture to the other is finer than a bin.
    half = len(beat) // 2
    early, late = (beat * np.exp(-2j * np.pi * peak / size * np.arange(len(beat))))[: 2 * half].reshape(2, -1)
    return float(peak / size + np.angle(late.sum() * early.sum().conj()) / (2 * np.pi * half))
