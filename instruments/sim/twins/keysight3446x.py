"""A Keysight 34465A multimeter, measuring DC volts."""

import math
from collections.abc import Callable

import numpy as np

from instruments.sim.scpi import ScpiInstrument, Setting, command
from instruments.sim.scpi_data import Integer, Number, boolean, spells

_RANGE = Number(0, 1000, "V", steps=(0.1, 1.0, 10.0, 100.0, 1000.0))
_NPLC = Number(0.02, 100, steps=(0.02, 0.06, 0.2, 1.0, 10.0, 100.0))
_OVER_RANGE = 1.2


def _range_or_auto(text: str) -> float | None:
    return None if text.upper() == "AUTO" or spells(text, "DEFault") else _RANGE(text)


class Keysight3446x(ScpiInstrument):
    """`volts()` gives the true voltage at the input."""

    identity = "Keysight Technologies,34465A,SIMULATED,A.03.00"

    autorange = Setting("[SENSe:]VOLTage[:DC]:RANGe:AUTO", boolean, True)
    nplc = Setting("[SENSe:]VOLTage[:DC]:NPLCycles", _NPLC, 10.0)
    autozero = Setting("[SENSe:]VOLTage[:DC]:ZERO:AUTO", boolean, True)
    high_impedance = Setting("[SENSe:]VOLTage[:DC]:IMPedance:AUTO", boolean, False)
    samples = Setting("SAMPle:COUNt", Integer(1, 50_000), 1)

    def __init__(self, volts: Callable[[], float], rng: np.random.Generator) -> None:
        super().__init__()
        self._volts, self._rng = volts, rng
        self._range = 10.0

    @command("[SENSe:]FUNCtion[:ON]?")
    def _function(self) -> str:
        return '"VOLT"'

    @command("[SENSe:]VOLTage[:DC]:RANGe", _RANGE)
    def _set_range(self, volts: float) -> None:
        self._range, self.autorange = volts, False

    @command("[SENSe:]VOLTage[:DC]:RANGe?")
    def _get_range(self) -> float:
        return self._range

    @command("CONFigure[:VOLTage]:DC", _range_or_auto, optional=1)
    @command("CONFigure:VOLTage", _range_or_auto, optional=1)
    def _configure(self, volts: float | None = None) -> None:
        self.reset()
        if volts is not None:
            self._set_range(volts)

    @command("MEASure[:VOLTage]:DC?", _range_or_auto, optional=1)
    def _measure(self, volts: float | None = None) -> list[float]:
        self._configure(volts)
        return self._read()

    @command("READ?")
    def _read(self) -> list[float]:
        volts = 1e4 if "overload" in self.faults else self._volts()
        if self.autorange:
            self._range = next((r for r in _RANGE.steps if abs(volts) <= _OVER_RANGE * r), _RANGE.high)
        if abs(volts) > _OVER_RANGE * self._range:
            return [math.copysign(9.9e37, volts)] * self.samples
        noise = (1.5e-6 + 0.2e-6 * self._range) / math.sqrt(self.nplc)
        return [self._rng.normal(volts, noise) for _ in range(self.samples)]
