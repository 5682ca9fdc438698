"""A board that warms up, and so loses more. Its clock is a count of steps, never the wall's."""

import math

import numpy as np

from instruments.sim.bus import line_loss
from instruments.sim.channel import SimChannel

_ADDED_LOSS = 0.5  # when warm, as a share of the default bus's loss
_WARM_UP_STEPS = 15
_SWAY, _SWAY_STEPS = 0.15, (60, 100)  # the room's air conditioning, and the range of its period


class ThermalDrift:
    def __init__(self, cold: SimChannel, strength: float, rng: np.random.Generator) -> None:
        self.steps = 0
        self._cold, self._strength = cold, strength
        self._period, self._phase = rng.uniform(*_SWAY_STEPS), rng.uniform(0, 2 * math.pi)

    def advance(self) -> SimChannel:
        """The channel one step later: the cold one with a matched, causal loss at each line's far end."""
        self.steps += 1
        sway = 1 + _SWAY * math.sin(2 * math.pi * self.steps / self._period + self._phase)
        warmth = self._strength * sway * -math.expm1(-self.steps / _WARM_UP_STEPS)
        cold = self._cold
        loss = line_loss(np.asarray(2j * np.pi * cold.frequency[:, None], dtype=np.complex128))
        far = [port - 1 for _, outputs in cold.lines for port in outputs]
        gain = np.ones(cold.s.shape[:2], dtype=np.complex128)
        gain[:, far] = np.exp(-warmth * _ADDED_LOSS * loss)
        return SimChannel(cold.frequency, gain[:, :, None] * cold.s * gain[:, None, :], cold.lines)
