"""The steady state of repeating rectangular symbols after a channel."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from instruments.sim.channel import SimChannel

# A quintic spline with 10 knots to a cycle of the top harmonic is off by (1/9)^6 = 2e-6 of that harmonic.
_ORDER, _KNOTS_PER_CYCLE = 5, 10


def front_end(frequency: NDArray[np.float64], bandwidth: float) -> NDArray[np.float64]:
    """A scope's gain: that of a fourth-order Butterworth filter, with its phase corrected away."""
    return np.asarray(1 / np.sqrt(1 + (frequency / bandwidth) ** 8))


class PeriodicWaveform:
    """The voltage at `receiver` while driver p repeats `symbols[p]`, whose first one starts at time 0."""

    def __init__(
        self,
        channel: SimChannel,
        receiver: int,
        symbols: NDArray[np.float64],
        baud: float,
        bandwidth: float = np.inf,
    ) -> None:
        length = symbols.shape[1]
        self._period = length / baud
        harmonic = np.arange(int(channel.frequency[-1] * self._period) + 1)
        spectrum = np.zeros(harmonic.size, dtype=np.complex128)
        for driver in np.flatnonzero(symbols.any(axis=1)).tolist():
            gain = channel.transfer(receiver, driver, harmonic / self._period)
            spectrum += gain * fft.fft(symbols[driver])[harmonic % length]
        spectrum *= np.sinc(harmonic / length) * np.exp(-1j * np.pi * harmonic / length) / length
        spectrum *= front_end(harmonic / self._period, bandwidth)

        # Dividing by the B-spline's own spectrum turns the samples into spline coefficients.
        knots = fft.next_fast_len(_KNOTS_PER_CYCLE * harmonic.size, real=True)
        spectrum /= np.sinc(harmonic / knots) ** (_ORDER + 1)
        self._coefficients = fft.irfft(spectrum, knots, norm="forward")

    def __call__(self, time: NDArray[np.float64]) -> NDArray[np.float64]:
        position = (time / self._period % 1) * self._coefficients.size
        return np.asarray(
            ndimage.map_coordinates(
                self._coefficients, position[None], order=_ORDER, mode="grid-wrap", prefilter=False
            )
        )
