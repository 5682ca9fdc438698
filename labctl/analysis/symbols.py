"""Pictures of symbol-spaced samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.plots import Plot

_POINTS, _ITERATIONS = 2000, 200


def levels_plot(title: str, samples: NDArray[Any], unit: str = "") -> Plot:
    """Real samples against time, where an open eye shows as gaps, or complex ones as a constellation."""
    shown = np.arange(0, len(samples), -(-len(samples) // _POINTS) | 1)  # an odd stride meets every slot
    if np.iscomplexobj(samples):
        return Plot(title, samples[shown].real, {"samples": samples[shown].imag}, "I", "Q", "points")
    return Plot(title, shown, {"samples": samples[shown]}, "symbol", unit, "points")


def convergence_plot(samples: NDArray[Any], history: NDArray[Any]) -> Plot:
    """The output's peak over its RMS with the taps of each iteration, which falls as the eye opens."""
    shown = np.arange(0, len(history), -(-len(history) // _ITERATIONS))
    outputs = (np.abs(np.convolve(samples, history[index], "valid")) for index in shown)
    crest = [output.max() / np.sqrt(np.mean(output**2)) for output in outputs]
    return Plot("Convergence", shown, {"crest": crest}, "iteration", "peak / RMS")
