"""Draw a plot in braille dots, at whatever width the terminal has."""

from collections.abc import Iterator
from itertools import cycle, pairwise

import numpy as np
import plotille
from numpy.typing import NDArray
from rich.console import Console, ConsoleOptions, RenderResult
from rich.text import Text

from labctl.plots import Plot
from labctl.text import printable
from labctl.units import format_quantity

_COLOURS: tuple[str, ...] = ("cyan", "yellow", "magenta", "green", "red", "blue")
_MARGIN = 10
_Floats = NDArray[np.float64]


class TerminalPlot:
    """A rich renderable of `height` rows, title and axes included."""

    def __init__(self, plot: Plot, height: int = 15) -> None:
        self._plot = plot
        self._rows = max(height - 3, 2)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        plot = self._plot
        columns = max(options.max_width - _MARGIN - 1, 8)
        x = np.asarray(plot.x, dtype=float)
        series = {name: np.asarray(values, dtype=float) for name, values in plot.series.items()}
        height = None
        if plot.style == "eye":
            height = float(np.max(series["upper"] - series["lower"]))
            series = {"traces": series["traces"]}
        left, right = _span([x])
        bottom, top = _span([*series.values(), *([np.zeros(1)] if plot.style == "bars" else [])])

        cells = [[(" ", "")] * columns for _ in range(self._rows)]
        title = Text(printable(plot.title), "bold", no_wrap=True, overflow="ellipsis")
        title.append(f"  {printable(plot.y_label)}", "not bold dim")
        colours = _COLOURS
        if height is not None:
            colours = ("green",) if height > 0 else ("red",)
            title.append(
                f"  {'open' if height > 0 else 'CLOSED'}: {format_quantity(height, 'V')}", colours[0]
            )
        for (name, values), colour in zip(series.items(), cycle(colours)):
            if len(series) > 1:
                title.append(f"  ━ {printable(name)}", f"not bold {colour}")
            canvas = plotille.Canvas(columns, self._rows, xmax=2 * columns, ymax=4 * self._rows)
            across = (x - left) / (right - left) * (2 * columns - 1)
            up = (np.atleast_2d(values) - bottom) / (top - bottom) * (4 * self._rows - 1)
            zero = -bottom / (top - bottom) * (4 * self._rows - 1)
            for segment in {s for trace in up for s in _segments(across, trace, plot.style, zero)}:
                canvas.line(*segment)
            for row, line in zip(cells, canvas.plot("\n").split("\n"), strict=True):
                row[:] = [
                    old if new == "\u2800" else (new, colour) for old, new in zip(row, line, strict=True)
                ]

        yield title
        for index, row in enumerate(cells):
            label = {0: f"{top:.4g}", self._rows - 1: f"{bottom:.4g}"}.get(index, "")
            yield Text.assemble((f"{label:>{_MARGIN}}{'┤' if label else '│'}", "dim"), *row, no_wrap=True)
        yield Text(" " * _MARGIN + "└" + "─" * columns, "dim", no_wrap=True)
        first, last = f"{left:.4g}", f"{right:.4g}"
        middle = printable(plot.x_label).center(columns - len(first) - len(last))
        yield Text(" " * (_MARGIN + 1) + first + middle + last, "dim", no_wrap=True)


def _span(arrays: list[_Floats]) -> tuple[float, float]:
    values = np.concatenate([np.empty(0), *(array[np.isfinite(array)] for array in arrays)])
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    slack = 0.0 if high > low else abs(low) * 0.1 or 1.0
    return low - slack, high + slack


def _segments(x: _Floats, y: _Floats, style: str, zero: float) -> Iterator[tuple[int, int, int, int]]:
    good = np.isfinite(x) & np.isfinite(y)
    x, y = np.rint(x[good]).astype(int), np.rint(y[good]).astype(int)
    if style in ("points", "bars"):
        for across, up in set(zip(x.tolist(), y.tolist(), strict=True)):
            yield across, up if style == "points" else round(zero), across, up
    elif x.size:
        # Samples that share a column of dots become one stroke: cheap, and no spike is lost.
        starts = np.flatnonzero(np.diff(x, prepend=x[0] - 1))
        lows, highs = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
        yield from zip(x[starts].tolist(), lows.tolist(), x[starts].tolist(), highs.tolist(), strict=True)
        for _, start in pairwise(starts.tolist()):
            yield int(x[start - 1]), int(y[start - 1]), int(x[start]), int(y[start])
