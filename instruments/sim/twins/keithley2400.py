"""A Keithley 2400 SourceMeter driving a resistive load."""

import math

import numpy as np

from instruments.sim.scpi import ScpiInstrument, Setting, command
from instruments.sim.scpi_data import Choice, Integer, Number, ScpiError, boolean, string

_ELEMENT = Choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
_RANGE = Number(0, 210, "V", steps=(0.21, 2.1, 21.0, 210.0))
_NOT_MEASURED = 9.91e37
_COMPLIANCE_BIT = 8


class Keithley2400(ScpiInstrument):
    """`volts` is the truth at the terminals, across `load` ohms; `peak_volts` its peak magnitude."""

    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIMULATED,C34"
    stops_at_error = True

    output = Setting("OUTPut#[:STATe]", boolean, False)
    function = Setting("SOURce#:FUNCtion[:MODE]", Choice("VOLTage", "CURRent"), "VOLT")
    mode = Setting("SOURce#:VOLTage:MODE", Choice("FIXed", "LIST", "SWEep"), "FIX")
    auto_off = Setting("SOURce#:CLEar:AUTO", boolean, False)
    autorange = Setting("SOURce#:VOLTage:RANGe:AUTO", boolean, True)
    current_level = Setting("SOURce#:CURRent[:LEVel][:IMMediate][:AMPLitude]", Number(-1.05, 1.05, "A"), 0.0)
    current_limit = Setting("[SENSe#:]CURRent[:DC]:PROTection[:LEVel]", Number(1e-9, 1.05, "A"), 105e-6)
    voltage_limit = Setting("[SENSe#:]VOLTage[:DC]:PROTection[:LEVel]", Number(2e-4, 210, "V"), 21.0)
    current_autorange = Setting("[SENSe#:]CURRent[:DC]:RANGe:AUTO", boolean, True)
    nplc = Setting("[SENSe#:]CURRent[:DC]:NPLCycles", Number(0.01, 10), 1.0)
    sense_function = Setting("[SENSe#:]FUNCtion[:ON]", string, "CURR")
    arm_count = Setting("ARM[:SEQuence][:LAYer]:COUNt", Integer(1, 2500), 1)
    trigger_count = Setting("TRIGger[:SEQuence]:COUNt", Integer(1, 2500), 1)
    format = Setting("FORMat[:DATA]", Choice("ASCii"), "ASC")

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__()
        self._rng = rng
        self._gain = 1 + float(rng.choice([-1, 1]) * rng.uniform(0.8e-3, 1.2e-3))
        self._offset = float(rng.choice([-1, 1]) * rng.uniform(0.4e-3, 0.6e-3))
        self.load = 1e6
        self.peak_volts = 0.0
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.level = 0.0
        self._range = 21.0
        self._elements: tuple[str, ...] = ("VOLT", "CURR", "RES", "TIME", "STAT")

    def settle(self) -> None:
        self.peak_volts = max(self.peak_volts, abs(self.volts))

    @property
    def driving(self) -> bool:
        return self.output

    @property
    def volts(self) -> float:
        wanted, most = self._demand()
        return math.copysign(min(abs(wanted), most), wanted)

    def _demand(self) -> tuple[float, float]:
        """The voltage that the source aims at, and the most that compliance allows."""
        if not self.output:
            return 0.0, math.inf
        if self.function == "CURR":
            return self.current_level * self.load, self.voltage_limit
        return self.level * self._gain + self._offset, self.current_limit * (
            1e-3 if "compliance" in self.faults else self.load
        )

    @command("SOURce#:VOLTage[:LEVel][:IMMediate][:AMPLitude]", Number(-210, 210, "V"))
    def _set_level(self, _: int, volts: float) -> None:
        if self.autorange:
            self._range = _RANGE(str(abs(volts)))
        elif abs(volts) > self._range:
            raise ScpiError(-222)
        self.level = volts

    @command("SOURce#:VOLTage[:LEVel][:IMMediate][:AMPLitude]?")
    def _get_level(self, _: int) -> float:
        return self.level

    @command("SOURce#:VOLTage:RANGe", _RANGE)
    def _set_range(self, _: int, volts: float) -> None:
        if abs(self.level) > volts:
            raise ScpiError(-221)
        self._range, self.autorange = volts, False

    @command("SOURce#:VOLTage:RANGe?")
    def _get_range(self, _: int) -> float:
        return self._range

    @command("[SENSe#:]CURRent[:DC]:PROTection:TRIPped?")
    def _in_compliance(self, _: int = 1) -> bool:
        wanted, most = self._demand()
        return abs(wanted) > most

    @command("FORMat:ELEMents[:SENSe]", _ELEMENT, repeats=True)
    def _set_elements(self, *elements: str) -> None:
        self._elements = elements

    @command("MEASure:CURRent[:DC]?")
    def _measure(self) -> list[float]:
        self.output = True  # as on the instrument, and unlike READ?
        self.settle()
        return self._read()

    @command("READ?")
    def _read(self) -> list[float]:
        if not self.output:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        reading = {
            "VOLT": self.level,  # as programmed, not as measured
            "CURR": self.volts / max(self.load, 1e-9) + self._rng.normal(0, 1e-10),
            "RES": _NOT_MEASURED,
            "TIME": 0.0,
            "STAT": float(_COMPLIANCE_BIT * self._in_compliance()),
        }
        chosen = [value for name, value in reading.items() if name in self._elements]
        return chosen * self.arm_count * self.trigger_count
