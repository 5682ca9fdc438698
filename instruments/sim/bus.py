"""The default channel: a lossy, coupled bus between capacitive pads.

Each factor is causal and passive by its form, so the whole is.
"""

import numpy as np
from numpy.typing import NDArray

from instruments.sim.channel import SimChannel

_FREQUENCY = np.linspace(0, 40e9, 4001)
_DELAY = 1.6e-9
_LOSS_FREQUENCY = 5e9
_SKIN_NEPERS, _DIELECTRIC_NEPERS = 0.7, 0.7  # at _LOSS_FREQUENCY
_DIELECTRIC_POWER = 0.8
_LOSS_CORNER = 20e6  # loss levels off below this, so the tail dies out within tens of nanoseconds
_ROLL_OFF, _ROLL_OFF_POLES = 45e9, 24  # a nearly Gaussian edge that leaves nothing at 40 GHz
_MODE_SKEW = 12e-12  # between neighbours; the cause of far-end crosstalk
_PAD_FARADS, _MUTUAL_FARADS = 0.3e-12, 0.03e-12
_OHMS = 50.0


def lossy_bus(lines: int, rng: np.random.Generator) -> SimChannel:
    """Line k runs from port k + 1 to port lines + k + 1."""
    s = np.asarray(2j * np.pi * _FREQUENCY[:, None], dtype=np.complex128)
    # Only the lead-in differs in length, so that the lines stay in step along the coupled stretch.
    half = np.exp(-line_loss(s) * rng.uniform(0.9, 1.1, lines) / 2 - s * _DELAY / 2)
    half *= np.exp(-s * rng.uniform(0, 4e-12, lines))
    half /= (1 + s / (2 * np.pi * _ROLL_OFF)) ** (_ROLL_OFF_POLES // 2)
    skews, modes = np.linalg.eigh(_neighbours(_MODE_SKEW * rng.uniform(0.8, 1.2, lines - 1)))
    coupling = (modes * np.exp(-s * skews)[:, None, :]) @ modes.T
    trace = half[:, :, None] * coupling * half[:, None, :]

    unit = np.eye(lines)
    into_near, into_far = _pads(s, lines, rng), _pads(s, lines, rng)
    off_near, off_far = into_near - unit, into_far - unit
    forward = np.linalg.solve(unit - trace @ off_near @ trace @ off_far, trace @ into_near)
    backward = np.linalg.solve(unit - trace @ off_far @ trace @ off_near, trace @ into_far)
    matrix = np.block(
        [
            [off_near + into_near @ trace @ off_far @ forward, into_near @ backward],
            [into_far @ forward, off_far + into_far @ trace @ off_near @ backward],
        ]
    )
    return SimChannel(_FREQUENCY, matrix, [((k + 1,), (lines + k + 1,)) for k in range(lines)])


def line_loss(s: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Fractional powers of s give the loss together with the phase that causality demands."""
    relative = (s / (2 * np.pi) + _LOSS_CORNER) / _LOSS_FREQUENCY
    terms = (_SKIN_NEPERS, 0.5), (_DIELECTRIC_NEPERS, _DIELECTRIC_POWER)
    return np.asarray(sum(nepers * relative**power / np.cos(np.pi * power / 2) for nepers, power in terms))


def _pads(s: NDArray[np.complex128], lines: int, rng: np.random.Generator) -> NDArray[np.complex128]:
    """The transmission through a row of shunt capacitors. Their reflection is this less the identity."""
    mutual = _neighbours(_MUTUAL_FARADS * rng.uniform(0.8, 1.2, lines - 1))
    farads = np.diag(_PAD_FARADS * rng.uniform(0.8, 1.2, lines) + mutual.sum(axis=1)) - mutual
    return np.asarray(np.linalg.inv(np.eye(lines) + s[:, :, None] * farads * _OHMS / 2))


def _neighbours(strengths: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.diag(strengths, 1) + np.diag(strengths, -1)
