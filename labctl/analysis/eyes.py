"""Pictures of one line of a response `c[i, q, t]`: its pulse and its eye."""

import numpy as np
from numpy.typing import NDArray

from labctl.plots import Plot
from labctl.solvers import eye_opening

_RANDOM_TRACES = 120


def pulse_plot(
    title: str, response: NDArray[np.float64], samples_per_symbol: int, baud: float, line: int = 0
) -> Plot:
    """The line's own pulse and its strongest aggressor's, from 4 symbols before the peak to 20 after."""
    peak = int(np.argmax(np.abs(response[line, line])))
    t = np.arange(
        max(peak - 4 * samples_per_symbol, 0), min(peak + 20 * samples_per_symbol, response.shape[2])
    )
    series = {f"line {line}": response[line, line, t]}
    others = [q for q in range(response.shape[1]) if q != line]
    if others:
        aggressor = max(others, key=lambda q: np.abs(response[line, q]).max())
        series[f"crosstalk from {aggressor}"] = response[line, aggressor, t]
    return Plot(title, t / (samples_per_symbol * baud) * 1e9, series, "time, ns", "V")


def eye_plot(
    title: str,
    response: NDArray[np.float64],
    samples_per_symbol: int,
    line: int = 0,
    *,
    levels: int = 2,
    dfe: int = 0,
) -> Plot:
    """Two symbols of the eye about its best instant: random data, and the worst patterns that close it."""
    step = samples_per_symbol
    opening = eye_opening(response, step, line, levels=levels, dfe=dfe)
    best = int(np.argmax(opening))
    offsets = np.arange(-step, step + 1)

    # cursors[q, j, o]: what symbol j of line q adds at offset o. Symbol `main` is the one being decided.
    main = best // step + 1
    count = response.shape[2] // step + 3
    padded = np.pad(response[line], ((0, 0), (2 * step, 5 * step)))
    cursors = padded[:, (best % step + step + step * np.arange(count))[:, None] + offsets]
    cancelled = slice(main + 1, main + 1 + dfe)
    cursors[line, cancelled] -= cursors[line, cancelled, step : step + 1]

    alphabet = np.linspace(-1, 1, levels)
    data = np.random.default_rng(0).choice(alphabet, (_RANDOM_TRACES, *cursors.shape[:2]))
    # Random data almost never meets the worst case, so on its own it would draw a closed eye as open.
    worst = -np.sign(np.moveaxis(cursors[:, :, step // 2 : -(step // 2) or None : max(step // 8, 1)], 2, 0))
    data = np.concatenate([data, *(worst.copy() for _ in alphabet)])
    data[_RANDOM_TRACES:, line, main] = np.repeat(alphabet, len(worst))
    data = np.concatenate([data, -data[_RANDOM_TRACES:]])
    traces = np.tensordot(data, cursors, 2)

    own = np.abs(cursors[line, main])
    upper = cursors[line, main] / (levels - 1) - (np.abs(cursors).sum((0, 1)) - own)
    return Plot(
        title, offsets / step, {"traces": traces, "upper": upper, "lower": -upper}, "symbols", "V", "eye"
    )


def taps_plot(title: str, taps: NDArray[np.float64], pre: int) -> Plot:
    """Each line's own taps, side by side about their delay from the cursor."""
    lines, _, count = taps.shape
    x = (np.arange(count) - pre)[:, None] + 0.6 * (np.arange(lines) - (lines - 1) / 2) / lines
    return Plot(
        title, x.ravel(), {"own line": np.einsum("ppk->kp", taps).ravel()}, "delay, symbols", "weight", "bars"
    )
