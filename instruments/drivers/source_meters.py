"""Source-measure units, as voltage sources."""

from dataclasses import replace
from typing import ClassVar

from instruments.drivers.base import Setting
from instruments.drivers.keithley import ScpiKeithley
from instruments.drivers.sources import SourceDriver, SourceState
from instruments.link import once_more


class _SourceMeter(SourceDriver):
    _level = Setting("voltage", ":SOUR:VOLT", "V", -210, 210, tolerance=None)
    _compliance = Setting("current limit", ":SENS:CURR:PROT", "A", 1e-9, 1.05, tolerance=1e-3)
    _output = Setting("output", ":OUTP", choices=(0, 1), whole=True)
    _range = Setting("voltage range", ":SOUR:VOLT:RANG", "V", 0, 210, tolerance=None)
    _function: ClassVar[str] = ":SOUR:FUNC"
    _reading: ClassVar[str] = ":READ?"
    _set_up: ClassVar[tuple[str, ...]]  # for a steady level, and single readings of the current

    def settings(self) -> dict[str, str]:
        function = {"function": self._ask(f"{self._function}?")}
        return function | self._read_settings(self._output, self._level, self._range, self._compliance)

    def _state(self) -> SourceState:
        query = ";".join(
            [f"{self._function}?", *(s.question() for s in (self._output, self._level, self._compliance))]
        )
        function, *fields = self._ask(query).split(";")
        on, level, current_limit = self._parse(query, fields, 3)
        return SourceState(bool(on), function == "VOLT", level, current_limit)

    def _prepare(self, state: SourceState) -> None:
        if not state.on:
            self.link.write(f"{self._function} VOLT")
            if self._set(self._level, 0.0) != 0:
                raise self.link.fault("did not go to 0 V, so its output stays off.")
        for message in self._set_up:
            self.link.write(message)
        self._set(self._compliance, self._current_limit)
        # A change of range can glitch the output: fix one for the run, and keep a live one that will do.
        reach = min(max(-self.limits.min_voltage, self.limits.max_voltage), self._range.high)
        if state.on and self._get(self._range) >= reach:
            self.link.write(f"{self._range.header}:AUTO 0")
        else:
            self._set(self._range, reach)

    def _step(self, level: float | None) -> tuple[float, bool]:
        query = f"{self._reading};{self._compliance.header}:TRIP?;{self._level.question()}"
        if level is None:
            amps, tripped, _ = once_more(lambda: self._numbers(query, 3))
            return amps, bool(tripped)
        amps, tripped, actual = self._numbers(f"{self._level.command(level)};{query}", 3)
        # The level is rounded to the range's resolution, which is 5 mV at worst.
        if abs(actual - level) > 5e-3:
            raise self.link.fault(f"stayed at {actual:g} V when asked for {level:g} V.")
        return amps, bool(tripped)


class Keithley2400(_SourceMeter):
    name = "keithley-2400"
    identities = r"KEITHLEY[^,]*, ?MODEL 2400,"
    _set_up = (
        ":SOUR:VOLT:MODE FIX;:SOUR:CLE:AUTO 0;:ARM:COUN 1;:TRIG:COUN 1",
        ':SENS:FUNC "CURR";:SENS:CURR:RANG:AUTO 1;:FORM:DATA ASC;:FORM:ELEM CURR',
    )


class Keithley2450(ScpiKeithley, _SourceMeter):
    name = "keithley-2450"
    identities = r"KEITHLEY[^,]*, ?MODEL 2450,"
    _compliance = replace(_SourceMeter._compliance, header=":SOUR:VOLT:ILIM")
    _set_up = (
        ':SENS:FUNC "CURR";:SENS:CURR:RANG:AUTO 1;:SENS:COUN 1;:FORM:DATA ASC',
        ":SENS:CURR:UNIT AMP;:SENS:CURR:REL:STAT 0;:CALC:CURR:MATH:STAT 0",
    )


class KeysightB2900(_SourceMeter):
    """Channel 1 of a Keysight B2900 series source."""

    name = "keysight-b2900"
    identities = r"(Keysight|Agilent)[^,]*, ?B29[016]\d[A-C]L?,"
    _compliance = replace(_SourceMeter._compliance, high=3.03)
    _function = ":SOUR:FUNC:MODE"
    _reading = ":MEAS:CURR? (@1)"
    _set_up = (
        # As shipped, a reading turns the output on.
        ":OUTP:ON:AUTO 0;:OUTP:OFF:AUTO 0;:SOUR:FUNC:SHAP DC;:SOUR:VOLT:MODE FIX;:FORM:DATA ASC",
    )
