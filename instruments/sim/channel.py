"""A channel given by S-parameters, read at any frequency."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline

from instruments.errors import InputError

_Reals = NDArray[np.float64]
_Phasors = NDArray[np.complex128]


class SimChannel:
    """`s[f, i, j]` at rising frequencies, and for each line its (input ports, output ports).

    Ports count from 1. An end of a line is one port, or (plus, minus) for a differential line.
    """

    def __init__(
        self, frequency: ArrayLike, s: ArrayLike, lines: Sequence[tuple[Sequence[int], Sequence[int]]]
    ) -> None:
        self.frequency = np.asarray(frequency, dtype=np.float64)
        self.s = np.asarray(s, dtype=np.complex128)
        self.lines = tuple((tuple(inputs), tuple(outputs)) for inputs, outputs in lines)
        f, shape = self.frequency, self.s.shape
        if f.ndim != 1 or f.size < 2 or not (np.isfinite(f).all() and f[0] >= 0 and (np.diff(f) > 0).all()):
            raise InputError("A simulated channel needs two or more rising frequencies, none negative.")
        if len(shape) != 3 or shape[:2] != (f.size, shape[2]) or not np.isfinite(self.s).all():
            raise InputError("A simulated channel needs a square, finite S-matrix at each frequency.")
        ends = [end for line in self.lines for end in line]
        if {len(end) for end in ends} not in ({1}, {2}):
            raise InputError("A simulated channel needs lines that are all single-ended or all differential.")
        ports = [port for end in ends for port in end]
        if len(set(ports)) != len(ports) or not set(ports) <= set(range(1, shape[2] + 1)):
            raise InputError(f"The lines must use different ports from 1 to {shape[2]}, not {ports}.")
        self.differential = len(ends[0]) == 2
        self._curves: dict[tuple[int, int], _Curve] = {}

    def between(self, out_port: int, in_port: int, frequency: _Reals) -> _Phasors:
        """One S-parameter. It is 0 above the last frequency."""
        key = out_port - 1, in_port - 1
        if key not in self._curves:
            self._curves[key] = _Curve(self.frequency, self.s[:, key[0], key[1]])
        return self._curves[key](frequency)

    def transfer(self, receiver: int, driver: int, frequency: _Reals) -> _Phasors:
        """The gain from one line's near end to another's far end; lines count from 0."""
        outputs, inputs = self.lines[receiver][1], self.lines[driver][0]
        total = np.zeros(frequency.shape, dtype=np.complex128)
        for (i, out_port), (j, in_port) in itertools.product(enumerate(outputs), enumerate(inputs)):
            total += (-1) ** (i + j) * self.between(out_port, in_port, frequency)
        return total / len(inputs)


class _Curve:
    """Interpolates with the delay taken out, because what is left turns slowly between the points."""

    def __init__(self, frequency: _Reals, values: _Phasors) -> None:
        self._first, self._last = frequency[0], frequency[-1]
        self._delay = _delay(frequency, values)
        slow = values * np.exp(2j * np.pi * frequency * self._delay)
        self._spline = CubicSpline(frequency, slow)
        self._gap_ends = [_at_dc(frequency, slow), slow[0]] if self._first > 0 else None

    def __call__(self, frequency: _Reals) -> _Phasors:
        slow = self._spline(np.clip(frequency, self._first, self._last))
        if self._gap_ends is not None:
            below = frequency < self._first
            slow[below] = np.interp(frequency[below], [0, self._first], self._gap_ends)
        slow[frequency > self._last * (1 + 1e-9)] = 0
        return np.asarray(slow * np.exp(-2j * np.pi * frequency * self._delay))


def _delay(frequency: _Reals, values: _Phasors) -> float:
    """The mean delay, weighted by power. Fine steps go first, to settle how often the coarse ones wrap."""
    steps, turns = np.diff(frequency), values[1:] * values[:-1].conj()
    reach = 1.01 * steps.min()
    cycles = -np.angle(turns[steps <= reach].sum()) / (2 * np.pi)
    delay = ((cycles + 0.1) % 1 - 0.1) / steps.min()  # a delay is not negative, but for noise
    while reach < steps.max():
        reach *= 2
        step, turn = steps[steps <= reach], turns[steps <= reach]
        left = np.angle(turn * np.exp(2j * np.pi * step * delay))
        if (weight := (np.abs(turn) * step**2).sum()) > 0:
            delay -= (np.abs(turn) * step * left).sum() / (2 * np.pi * weight)
    return float(delay)


def _at_dc(frequency: _Reals, slow: _Phasors) -> float:
    """Continue magnitude and phase in a line over the lowest octave, and keep the result real and passive."""
    other = int(np.clip(np.searchsorted(frequency, 2 * frequency[0]), 1, frequency.size - 1))
    lever = frequency[0] / (frequency[other] - frequency[0])
    magnitude = abs(slow[0]) + lever * (abs(slow[0]) - abs(slow[other]))
    phase = np.angle(slow[0]) + lever * np.angle(slow[0] * slow[other].conj())
    # A phase near ±90° is capacitive or inductive coupling, which vanishes at DC.
    return float(np.clip(magnitude, 0, 1) * np.rint(np.cos(phase)))
