"""The bounds that a bench sets on whatever drives the device."""

import math
from dataclasses import dataclass

from instruments.errors import InputError


@dataclass(frozen=True)
class SourceLimits:
    """What the device may be given, in volts and amps. `ramp_step` is the largest change at a time."""

    min_voltage: float
    max_voltage: float
    max_current: float
    ramp_step: float = 0.1

    def __post_init__(self) -> None:
        if not -math.inf < self.min_voltage <= 0 <= self.max_voltage < math.inf:
            raise InputError(
                "A source's voltage limits must be finite and include 0 V, where each ramp starts and ends, "
                f"not {self.min_voltage:g} to {self.max_voltage:g} V."
            )
        if not 0 < self.max_current < math.inf:
            raise InputError(f"A source's max_current must be positive and finite, not {self.max_current:g}.")
        if not 1e-6 <= self.ramp_step < math.inf:
            raise InputError(
                f"A source's ramp_step must be finite and at least 1 µV, not {self.ramp_step:g}."
            )

    def check_voltage(self, volts: float, instrument: str, why: str = "") -> None:
        if not self.min_voltage <= volts <= self.max_voltage:
            raise InputError(
                f"{volts:.10g} V is outside the bench's limits for {instrument}, "
                f"{self.min_voltage:g} to {self.max_voltage:g} V.{why}"
            )
