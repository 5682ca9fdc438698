"""The constant modulus algorithm, as a baseline. It is apart so that numba loads only when it is needed."""

import numpy as np

from labctl.solvers._compiled import compiled
from labctl.solvers.blind._window import Signal


@compiled()
def constant_modulus(rows: Signal, start: Signal, passes: int, step: float) -> Signal:
    """Equation (15), one update for each sample. Returns the taps after each pass over the window.

    The modulus is 1 for any constellation, since it sets only the gain. The error is limited, because
    it grows as the cube of the output and one outlier could make the taps diverge.
    """
    path = np.empty((passes + 1, len(start)), dtype=rows.dtype)
    path[0] = taps = start.copy()
    for done in range(passes):
        for row in rows:
            output = row[0] * taps[0]
            for k in range(1, len(taps)):
                output += row[k] * taps[k]
            error = step * output * (1.0 - abs(output) ** 2)
            error /= max(1.0, abs(error) / (10.0 * step))
            for k in range(len(taps)):
                taps[k] += error * np.conj(row[k])
        path[done + 1] = taps
    return path
