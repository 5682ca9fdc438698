"""A picture of symbol-spaced samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.plots import Plot

_POINTS = 2000


def levels_plot(title: str, samples: NDArray[Any], unit: str = "") -> Plot:
    """Real samples against time, where an open eye shows as gaps, or complex ones as a constellation."""
    shown = np.arange(0, len(samples), -(-len(samples) // _POINTS) | 1)  # an odd stride meets every slot
    if np.iscomplexobj(samples):
        return Plot(title, samples[shown].real, {"samples": samples[shown].imag}, "I", "Q", "points")
    return Plot(title, shown, {"samples": samples[shown]}, "symbol", unit, "points")
