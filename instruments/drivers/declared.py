"""A simple SCPI source or meter, described by its commands in place of a driver."""

import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from instruments.drivers.base import Driver, Setting
from instruments.drivers.limits import SourceLimits
from instruments.drivers.sources import SourceDriver, SourceState
from instruments.errors import InputError
from instruments.link import VisaLink

_HEADER = r"[:*]?[A-Za-z][A-Za-z0-9:]*"
_PARAMETER = r"""(?:[\w.+-]+|"[\w .:+-]*"|'[\w .:+-]*'|\(@[\d,:]+\))"""
_PARAMETERS = rf"(?: {_PARAMETER}(?:, ?{_PARAMETER})*)?"
# Alone in its parameter, since "1{value}" or "{value}e3" would carry a level past the limits.
_VALUE = rf" (?:{_PARAMETER}, ?)*\{{value\}}(?:, ?{_PARAMETER})*"
# A recalled state can be live, and a selected channel lasts only until someone selects another.
_NO_SWITCH = r"(?!(?i:\*RCL|:?INST))"
_NEAR_LIMIT = 0.98
_NEEDS = {
    "source": (
        *("set_voltage", "get_voltage", "set_current_limit", "get_current_limit"),
        *("set_output", "get_output", "measure_current"),
    ),
    "dmm": ("measure_voltage",),
}
_TAKES = {
    "source": ("in_compliance", "resolution"),
    "dmm": ("set_range", "get_range", "set_nplc", "get_nplc"),
}


def _form(pattern: str, wanted: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"{text!r} must be {wanted}")
        return text

    return AfterValidator(check)


_Command = Annotated[
    str,
    _form(_NO_SWITCH + _HEADER + _PARAMETERS, 'one SCPI command such as "FUNC VOLT", and not *RCL or INST'),
]
_Query = Annotated[str, _form(rf"{_HEADER}\?{_PARAMETERS}", 'one SCPI query, such as "VOLT?"')]
_Setter = Annotated[
    str, _form(_HEADER + _VALUE, 'one SCPI command with {value} as a whole parameter, such as "VOLT {value}"')
]
_ErrorQuery = Annotated[str, _form(rf"(?:{_HEADER}\?{_PARAMETERS})?", 'one SCPI query, or "" for none')]


class DeclaredCommands(BaseModel):
    """The `commands` table of a source or a meter. docs/instruments.md describes the keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    identity: Annotated[str, Field(min_length=1)]
    error_query: _ErrorQuery = "SYST:ERR?"
    setup: tuple[_Command, ...] = ()

    set_voltage: _Setter | None = None
    get_voltage: _Query | None = None
    set_current_limit: _Setter | None = None
    get_current_limit: _Query | None = None
    set_output: _Setter | None = None
    get_output: _Query | None = None
    measure_current: _Query | None = None
    in_compliance: _Query | None = None
    resolution: Annotated[float, Field(ge=0, le=0.05)] = 1e-3

    measure_voltage: _Query | None = None
    set_range: _Setter | None = None
    get_range: _Query | None = None
    set_nplc: _Setter | None = None
    get_nplc: _Query | None = None

    def check(self, kind: str) -> None:
        """Raise `InputError` unless these commands make a whole instrument of this kind."""
        if kind not in _NEEDS:
            raise InputError(f"Only a source or a dmm can be described by its commands, not a {kind}.")
        given = set(self.model_dump(exclude_defaults=True)) - {"identity", "error_query", "setup"}
        if foreign := given - {*_NEEDS[kind], *_TAKES[kind]}:
            raise InputError(f"The commands of a {kind} cannot include {', '.join(sorted(foreign))}.")
        pairs = {verb + key[3:] for key in given if key[:4] in ("set_", "get_") for verb in ("set", "get")}
        if missing := {*_NEEDS[kind], *pairs} - given:
            raise InputError(f"The commands of this {kind} lack {', '.join(sorted(missing))}.")


def _rooted(command: str | None) -> str:
    """Commands share a message, in which one without a colon would continue the one before it."""
    return f":{command}" if command and command[0] not in ":*" else command or ""


def _setting(label: str, setter: str | None, query: str | None, unit: str, **rules: float | None) -> Setting:
    return Setting(label, "", unit, setter=_rooted(setter), query=_rooted(query), **rules)  # type: ignore[arg-type]


class _Declared(Driver):
    name = "declared"
    _commands: DeclaredCommands

    def _adopt(self, commands: DeclaredCommands) -> None:
        self._commands, self.error_query = commands, _rooted(commands.error_query) or None


class DeclaredSource(_Declared, SourceDriver):
    def __init__(
        self, link: VisaLink, identity: str, limits: SourceLimits, commands: DeclaredCommands
    ) -> None:
        self._adopt(c := commands)
        self._level = _setting("voltage", c.set_voltage, c.get_voltage, "V", resolution=c.resolution)
        self._compliance = _setting(
            "current limit", c.set_current_limit, c.get_current_limit, "A", low=0, tolerance=0.01
        )
        self._output = _setting("output", c.set_output, c.get_output, "", low=0, high=1, whole=True)
        super().__init__(link, identity, limits)

    def settings(self) -> dict[str, str]:
        return self._read_settings(self._output, self._level, self._compliance)

    def _state(self) -> SourceState:
        on, level, limit = (self._get(s) for s in (self._output, self._level, self._compliance))
        return SourceState(bool(on), True, level, limit)

    def _prepare(self, state: SourceState) -> None:
        if not state.on:
            self._set(self._level, 0.0)
            for command in self._commands.setup:
                self.link.write(_rooted(command))
                # After each, so that one cannot set a level and the next turn it on.
                if (state := self._state()).on or abs(state.level) > self._level.resolution:
                    self.make_safe()
                    raise InputError(
                        f"The setup command {command!r} of {self.link.name} drives its output. Remove it."
                    )
        self._set(self._compliance, self._current_limit)

    def _step(self, level: float | None) -> tuple[float, bool]:
        if level is not None:
            self._set(self._level, level)
        amps = self._number(_rooted(self._commands.measure_current))
        if self._commands.in_compliance:
            return amps, bool(self._number(_rooted(self._commands.in_compliance)))
        return amps, abs(amps) >= _NEAR_LIMIT * self._current_limit


class DeclaredDmm(_Declared):
    kind = "dmm"

    def __init__(self, link: VisaLink, identity: str, commands: DeclaredCommands) -> None:
        self._adopt(c := commands)
        self._range = _setting("range", c.set_range, c.get_range, "V", low=0, tolerance=None)
        self._nplc = _setting("integration time", c.set_nplc, c.get_nplc, "PLC", low=0, tolerance=1e-3)
        self._reading_seconds: float | None = None
        super().__init__(link, identity)

    def settings(self) -> dict[str, str]:
        declared = [setting for setting in (self._range, self._nplc) if setting.query]
        return {"reading": self._commands.measure_voltage or ""} | self._read_settings(*declared)

    def configure_voltage(self, largest: float, *, nplc: float = 1.0) -> None:
        self._range.check(abs(largest), self.link.name)
        self._nplc.check(nplc, self.link.name)
        with self.link.lock:
            self._set_up()
            if self._range.query and (chosen := self._set(self._range, abs(largest))) < abs(largest):
                raise self.link.fault(f"chose its {chosen:g} V range, which does not hold {largest:g} V.")
            if self._nplc.query:
                self._set(self._nplc, nplc)
            self._reading_seconds = 2 * nplc / 50

    def measure_voltage(self) -> float:
        with self.link.lock:
            if self._reading_seconds is None:
                self._set_up()
                self._reading_seconds = 0.0
            seconds = self.link.timeout + self._reading_seconds
            return self._number(_rooted(self._commands.measure_voltage), seconds)

    def _set_up(self) -> None:
        for command in self._commands.setup:
            self.link.write(_rooted(command))
