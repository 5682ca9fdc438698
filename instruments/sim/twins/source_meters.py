"""Source-measure units that drive a resistive load."""

import math
from typing import ClassVar

import numpy as np

from instruments.sim.scpi import ScpiInstrument, Setting, command
from instruments.sim.scpi_data import Choice, Integer, Number, ScpiError, boolean, channel_list, string
from instruments.sim.twins.keithley import OFF, TouchKeithley

_ELEMENT = Choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
_NOT_MEASURED = 9.91e37
_COMPLIANCE_BIT = 8
_SHORT_OHMS = 1e-3


class _SourceMeter(ScpiInstrument):
    """`volts` is the truth at the terminals, across `load` ohms; `peak_volts` its peak magnitude."""

    ranges: ClassVar[dict[float, float]]  # the most that each reaches, and its name
    error_scale: ClassVar[float] = 1.0
    current_limit: Setting[float]
    voltage_limit: Setting[float]

    output = Setting("OUTPut#[:STATe]", boolean, False)
    function = Setting("SOURce#:FUNCtion[:MODE]", Choice("VOLTage", "CURRent"), "VOLT")
    autorange = Setting("SOURce#:VOLTage:RANGe:AUTO", boolean, True)
    current_level = Setting("SOURce#:CURRent[:LEVel][:IMMediate][:AMPLitude]", Number(-1.05, 1.05, "A"), 0.0)
    current_autorange = Setting("[SENSe#:]CURRent[:DC]:RANGe:AUTO", boolean, True)
    nplc = Setting("[SENSe#:]CURRent[:DC]:NPLCycles", Number(0.01, 10), 1.0)
    sense_function = Setting("[SENSe#:]FUNCtion[:ON]", string, "CURR")
    format = Setting("FORMat[:DATA]", Choice("ASCii"), "ASC")

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__()
        self._rng = rng
        self._gain = 1 + self.error_scale * float(rng.choice([-1, 1]) * rng.uniform(0.8e-3, 1.2e-3))
        self._offset = self.error_scale * float(rng.choice([-1, 1]) * rng.uniform(0.4e-3, 0.6e-3))
        self.load = 1e6
        self.peak_volts = 0.0
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.level = 0.0
        self._reach = 21.0

    def settle(self) -> None:
        self.peak_volts = max(self.peak_volts, abs(self.volts))

    @property
    def driving(self) -> bool:
        return self.output

    @property
    def volts(self) -> float:
        wanted, most = self._demand()
        return math.copysign(min(abs(wanted), most), wanted)

    @property
    def _ohms(self) -> float:
        return _SHORT_OHMS if "compliance" in self.faults else max(self.load, 1e-9)

    def _amps(self) -> float:
        return self.volts / self._ohms + self._rng.normal(0, 1e-10)

    def _demand(self) -> tuple[float, float]:
        """The voltage that the source aims at, and the most that compliance allows."""
        if not self.output:
            return 0.0, math.inf
        if self.function == "CURR":
            return self.current_level * self._ohms, self.voltage_limit
        return self.level * self._gain + self._offset, self.current_limit * self._ohms

    def _in_compliance(self) -> bool:
        wanted, most = self._demand()
        return abs(wanted) > most

    def _turn_on(self) -> None:
        self.output = True
        self.settle()

    @command("SOURce#:VOLTage[:LEVel][:IMMediate][:AMPLitude]", Number(-210, 210, "V"))
    def _set_level(self, _: int, volts: float) -> None:
        if self.autorange:
            self._reach = min(reach for reach in self.ranges if reach >= abs(volts))
        elif abs(volts) > self._reach:
            raise ScpiError(-222)
        self.level = volts

    @command("SOURce#:VOLTage[:LEVel][:IMMediate][:AMPLitude]?")
    def _get_level(self, _: int) -> float:
        return self.level

    @command("SOURce#:VOLTage:RANGe", Number(0, 210, "V"))
    def _set_range(self, _: int, volts: float) -> None:
        if abs(self.level) > (reach := min(reach for reach in self.ranges if reach >= volts)):
            raise ScpiError(-221)
        self._reach, self.autorange = reach, False

    @command("SOURce#:VOLTage:RANGe?")
    def _get_range(self, _: int) -> float:
        return self.ranges[self._reach]


class _SenseProtected(_SourceMeter):
    """The older dialect, in which the limits belong to the measuring side."""

    mode = Setting("SOURce#:VOLTage:MODE", Choice("FIXed", "LIST", "SWEep"), "FIX")
    current_limit = Setting("[SENSe#:]CURRent[:DC]:PROTection[:LEVel]", Number(1e-9, 1.05, "A"), 105e-6)
    voltage_limit = Setting("[SENSe#:]VOLTage[:DC]:PROTection[:LEVel]", Number(2e-4, 210, "V"), 21.0)

    @command("[SENSe#:]CURRent[:DC]:PROTection:TRIPped?")
    def _tripped(self, _: int) -> bool:
        return self._in_compliance()


class Keithley2400(_SenseProtected):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIMULATED,C34"
    stops_at_error = True
    ranges: ClassVar = {reach: reach for reach in (0.21, 2.1, 21.0, 210.0)}

    auto_off = Setting("SOURce#:CLEar:AUTO", boolean, False)
    arm_count = Setting("ARM[:SEQuence][:LAYer]:COUNt", Integer(1, 2500), 1)
    trigger_count = Setting("TRIGger[:SEQuence]:COUNt", Integer(1, 2500), 1)

    def reset(self) -> None:
        super().reset()
        self._elements: tuple[str, ...] = ("VOLT", "CURR", "RES", "TIME", "STAT")

    @command("FORMat:ELEMents[:SENSe]", _ELEMENT, repeats=True)
    def _set_elements(self, *elements: str) -> None:
        self._elements = elements

    @command("MEASure:CURRent[:DC]?")
    def _measure(self) -> list[float]:
        self._turn_on()  # as on the instrument, and unlike READ?
        return self._read()

    @command("READ?")
    def _read(self) -> list[float]:
        if not self.output:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        reading = {
            "VOLT": self.level,  # as programmed, not as measured
            "CURR": self._amps(),
            "RES": _NOT_MEASURED,
            "TIME": 0.0,
            "STAT": float(_COMPLIANCE_BIT * self._in_compliance()),
        }
        chosen = [value for name, value in reading.items() if name in self._elements]
        return chosen * self.arm_count * self.trigger_count


class Keithley2450(TouchKeithley, _SourceMeter):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,SIMULATED,1.6.7c"
    ranges: ClassVar = {0.021: 0.02, 0.21: 0.2, 2.1: 2.0, 21.0: 20.0, 210.0: 200.0}
    error_scale = 0.2

    current_limit = Setting("SOURce#:VOLTage:ILIMit[:LEVel]", Number(1e-9, 1.05, "A"), 105e-6)
    voltage_limit = Setting("SOURce#:CURRent:VLIMit[:LEVel]", Number(0.02, 210, "V"), 21.0)
    unit = Setting("[SENSe#:]CURRent[:DC]:UNIT", Choice("AMP"), "AMP")
    relative = Setting("[SENSe#:]CURRent[:DC]:RELative:STATe", OFF, "0")
    math = Setting("CALCulate#:CURRent[:DC]:MATH:STATe", OFF, "0")

    @command("SOURce#:VOLTage:ILIMit[:LEVel]:TRIPped?")
    def _tripped(self, _: int) -> bool:
        return self._in_compliance()

    @command("READ?")
    def _read(self) -> float:
        return self.volts if self.sense_function.upper().startswith("VOLT") else self._amps()


class KeysightB2900(_SenseProtected):
    identity = "Keysight Technologies,B2901A,SIMULATED,3.4.2011.5100"
    ranges: ClassVar = {0.21: 0.2, 2.1: 2.0, 21.0: 20.0, 210.0: 200.0}
    error_scale = 0.2

    shape = Setting("SOURce#:FUNCtion:SHAPe", Choice("DC"), "DC")
    auto_on = Setting("OUTPut#:ON:AUTO", boolean, True)
    auto_off = Setting("OUTPut#:OFF:AUTO", OFF, "0")

    @command("MEASure:CURRent[:DC]?", channel_list, optional=1)
    def _measure(self, channels: list[int] | None = None) -> float:
        if channels not in (None, [1]):
            raise ScpiError(-222)
        if self.auto_on:
            self._turn_on()
        return self._amps() if self.output else _NOT_MEASURED
