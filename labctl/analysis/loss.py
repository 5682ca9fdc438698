"""A channel's insertion loss."""

import numpy as np
from numpy.typing import NDArray

from labctl.analysis.channel import Channel
from labctl.plots import Plot

_Real = NDArray[np.float64]
_MOST_LOSS = 120.0


def insertion_loss(channel: Channel) -> tuple[_Real, _Real]:
    """Frequencies, and `loss[line, f]` in dB: the sweep's own, or else from the spectrum of the pulse."""
    if channel.sweep is not None:
        frequency, gain = channel.sweep
    else:
        period = channel.samples_per_symbol
        symbols = 2 * max(channel.pulse.shape[2] // period // 2 + 1, 64)  # even, to land on half the rate
        count = min(3 * symbols // 4, symbols * period // 2) + 1  # a symbol has no energy at the baud rate
        own = np.fft.rfft(np.einsum("iit->it", channel.pulse), symbols * period)[:, :count]
        frequency = np.arange(count, dtype=np.float64) * (channel.baud / symbols)
        gain = np.abs(own / np.fft.rfft(np.ones(period), symbols * period)[:count])
    return frequency, -20 * np.log10(np.maximum(gain, 10 ** (-_MOST_LOSS / 20)))


def nyquist_loss(channel: Channel) -> _Real:
    """Each line's loss in dB at half the baud rate."""
    frequency, loss = insertion_loss(channel)
    return np.array([np.interp(channel.baud / 2, frequency, line) for line in loss])


def loss_plot(title: str, channel: Channel, line: int = 0) -> Plot:
    """Up to twice the baud rate, and downwards, as a network analyser draws it."""
    frequency, loss = insertion_loss(channel)
    shown = frequency <= 2 * channel.baud
    unit, scale = ("GHz", 1e9) if channel.baud >= 5e8 else ("MHz", 1e6)
    return Plot(
        title, frequency[shown] / scale, {f"line {line}": -loss[line, shown]}, f"frequency, {unit}", "dB"
    )
