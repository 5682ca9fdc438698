"""The equalizer's linear program, held as operators so that its large matrix is never formed."""

from dataclasses import dataclass

import numpy as np

from labctl.solvers._checks import Floats, Ints
from labctl.solvers._link import Link

# The worst line leaves the others undetermined, so their mean is minimised too, with this weight.
TIE_BREAK = 1e-5


@dataclass(frozen=True, eq=False)
class Goal:
    mask_weights: Floats | None  # None asks for the greatest height
    swing_limit: bool
    tap_range: tuple[float, float] | None
    hold_main_taps: bool = False  # keeps each main tap away from zero

    @property
    def largest_tap(self) -> float:
        return min(1 if self.swing_limit else np.inf, max(map(abs, self.tap_range or (np.inf,))))


class Program:
    """Minimise cost · x subject to W |G x − target| + caps @ x ≤ limits.

    x holds the taps (data line by data line), a bound for each line, and the largest of these bounds.
    G x gives the terms: every cursor at every sample point, then under a swing limit every tap.
    W adds each term into one row, its `group`. The rows are the sample points, the drivers' swings,
    and last those without terms. Everything is scaled so that taps and main cursors are about 1.
    """

    def __init__(self, link: Link, points: Ints, goal: Goal) -> None:
        cursors = link.cursors(points)
        peak = float(np.abs(link.peaks).max())
        is_mask = goal.mask_weights is not None
        self._link = link
        self._unit = min(goal.largest_tap, 1 / peak) if is_mask else goal.largest_tap
        self._rows = cursors.rows / peak
        self._flat_rows = self._rows.reshape(-1, self._rows.shape[2])
        self._data_line, self._column = np.nonzero(link.band.T)
        self._starts = np.searchsorted(self._data_line, np.arange(link.lines + 1))
        self._swing_taps = np.argsort(self._column, kind="stable")[: None if goal.swing_limit else 0]
        self.tap_count = len(self._column)
        self.largest_tap = goal.largest_tap / self._unit

        point = np.arange(points.size)
        weights = (
            np.ones(points.size) if goal.mask_weights is None else np.tile(goal.mask_weights, link.lines)
        )
        weights = weights / weights.min()
        self.cost = np.r_[np.zeros(self.tap_count), np.full(link.lines, TIE_BREAK / link.lines), 1.0]
        identity = np.eye(link.lines + 1, len(self.cost), self.tap_count)
        eye_rows = -weights[:, None] * identity[cursors.line]
        self._counted = cursors.disturbs.astype(np.float64)
        target = np.zeros(self._counted.shape)
        if is_mask:
            # |main − 1| is one more term, which folds the paper's two mask rows into one.
            self._counted[point, cursors.main, cursors.line] = 1
            target[point, cursors.main, cursors.line] = 1 / (peak * self._unit)
        else:
            own = cursors.line[:, None] == self._data_line
            eye_rows[:, : self.tap_count] = (
                cursors.main_rows[:, self._column] * own / (peak * (1 - link.levels))
            )
        self.idle_bound = float(target.max())  # each line's bound with all taps at zero

        drivers = link.lines if goal.swing_limit else 0
        tap_rows, tap_limits = self._tap_bounds(goal)
        self.caps = np.vstack(
            [eye_rows, np.zeros((drivers, len(self.cost))), tap_rows, identity[:-1] - identity[-1]]
        )
        self.limits = (
            np.r_[np.zeros(points.size), np.ones(drivers), tap_limits, np.zeros(link.lines)] / self._unit
        )
        self.target = np.r_[target.ravel(), np.zeros(len(self._swing_taps))]
        self.group = np.r_[
            np.repeat(point, target[0].size), points.size + self._column[self._swing_taps] // link.taps
        ]
        self._group_starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        # Multipliers that balance the cost of the bounds. Newton steps then keep them balanced.
        self.first_multipliers = np.full(len(self.limits), 1 / link.lines)
        self.first_multipliers[point] = (1 + TIE_BREAK) / weights.sum()

    def _tap_bounds(self, goal: Goal) -> tuple[Floats, Floats]:
        link = self._link
        low, high = goal.tap_range or (-np.inf, np.inf)
        upper = np.array([[high], [-low]], dtype=np.float64).repeat(self.tap_count, axis=1)  # of tap and −tap
        if goal.hold_main_taps:
            main = np.flatnonzero(self._column == self._data_line * link.taps + link.pre)
            full = np.minimum(self._unit, np.where(link.peaks > 0, high, -low))
            upper[(link.peaks > 0).astype(int), main] = -full / 2
        side, tap = np.nonzero(upper < (1 if goal.swing_limit else np.inf))
        rows = np.zeros((len(tap), len(self.cost)))
        rows[np.arange(len(tap)), tap] = 1 - 2 * side
        return rows, upper[side, tap]

    def taps(self, x: Floats) -> Floats:
        return self._link.as_taps(self._matrix(x) * self._unit)

    def limiting_line(self, multipliers: Floats) -> int:
        return int(multipliers[-self._link.lines :].argmax())

    def terms(self, x: Floats) -> Floats:
        """G x"""
        cursors = (self._flat_rows @ self._matrix(x)).ravel() * self._counted.ravel()
        return np.concatenate([cursors, x[self._swing_taps]])

    def terms_transposed(self, y: Floats) -> Floats:
        """Gᵀ y"""
        cursors, swings = self._split(y)
        matrix = self._flat_rows.T @ cursors.reshape(-1, self._link.lines)
        x = np.zeros(len(self.cost))
        x[: self.tap_count] = matrix[self._column, self._data_line]
        x[self._swing_taps] += swings
        return x

    def sums(self, y: Floats) -> Floats:
        """W y"""
        sums = np.zeros(len(self.limits))
        sums[: len(self._group_starts)] = np.add.reduceat(y, self._group_starts)
        return sums

    def summed_terms(self, weights: Floats) -> Floats:
        """W diag(weights) G"""
        cursors, swings = self._split(weights)
        summed = np.zeros(self.caps.shape)
        products = self._rows.transpose(0, 2, 1) @ cursors
        summed[: len(cursors), : self.tap_count] = products[:, self._column, self._data_line]
        summed[self.group[cursors.size :], self._swing_taps] = swings
        return summed

    def add_gram(self, matrix: Floats, weights: Floats) -> None:
        """matrix += Gᵀ diag(weights) G, which is one small block for each data line."""
        cursors, swings = self._split(weights)
        for q, roots in enumerate(np.sqrt(cursors).reshape(-1, self._link.lines).T):
            start, stop = self._starts[q : q + 2]
            block = self._flat_rows[:, self._column[start] : self._column[stop - 1] + 1] * roots[:, None]
            matrix[start:stop, start:stop] += block.T @ block
        matrix[self._swing_taps, self._swing_taps] += swings

    def _matrix(self, x: Floats) -> Floats:
        matrix = np.zeros(self._link.band.shape)
        matrix[self._column, self._data_line] = x[: self.tap_count]
        return matrix

    def _split(self, y: Floats) -> tuple[Floats, Floats]:
        size = self._counted.size
        return y[:size].reshape(self._counted.shape) * self._counted, y[size:]
