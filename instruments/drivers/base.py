"""What all drivers share: settings declared once, and replies that are numbers or faults."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from instruments.errors import InputError
from instruments.link import VisaLink

_OVERLOAD = 9e37  # SCPI gives 9.9E37 for infinity and 9.91E37 for not a number


@dataclass(frozen=True)
class Setting:
    """A numeric setting. `{}` in its header stands for a channel.

    The instrument must read back what was set, to the relative `tolerance` plus `resolution`.
    A `tolerance` of None is for a setting that the instrument is meant to round.
    """

    label: str
    header: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: Sequence[float] = ()
    whole: bool = False
    tolerance: float | None = 1e-6
    resolution: float = 0.0

    def check(self, value: float, instrument: str) -> None:
        if self.choices:
            valid = value in self.choices
            wanted = "one of " + ", ".join(f"{choice:g}" for choice in self.choices)
        else:
            valid = math.isfinite(value) and self.low <= value <= self.high and not (self.whole and value % 1)
            wanted = f"{'a whole number ' * self.whole}from {self.low:g} to {self.high:g}"
        if not valid:
            wanted = f"{wanted} {self.unit}".rstrip()
            raise InputError(f"The {self.label} of {instrument} must be {wanted}, not {value:.10g}.")


class Driver:
    """Base of the drivers. Opening one changes nothing that reaches the device."""

    name: ClassVar[str]
    identities: ClassVar[str]  # a regular expression for the start of *IDN?, in any case
    error_query: ClassVar[str] = ":SYST:ERR?"
    greeting: ClassVar[str] = "*CLS"  # errors left by others are not ours to report

    def __init__(self, link: VisaLink, identity: str) -> None:
        self.link = link
        self.identity = identity
        link.error_query = self.error_query
        link.write(self.greeting)

    def make_safe(self) -> None:
        """An instrument that drives nothing has nothing to turn off."""

    def close(self) -> None:
        self.link.close()

    def _set(self, setting: Setting, value: float, channel: int | None = None) -> float:
        """Check, set and read back, in one round trip."""
        setting.check(value, self.link.name)
        header = setting.header.format(channel)
        actual = self._number(f"{header} {int(value) if setting.whole else float(value)!r};{header}?")
        tolerance = setting.tolerance
        if tolerance is not None and abs(actual - value) > tolerance * abs(value) + setting.resolution:
            raise self.link.fault(
                f"set its {setting.label} to {actual:g} {setting.unit} when asked for {value:g}. "
                "This model may not reach that value."
            )
        return actual

    def _read_settings(self, *settings: Setting, channel: int | None = None) -> dict[str, str]:
        return {
            s.label: f"{self._number(s.header.format(channel) + '?'):.10g} {s.unit}".rstrip()
            for s in settings
        }

    def _number(self, query: str, timeout: float | None = None) -> float:
        return self._numbers(query, 1, timeout)[0]

    def _numbers(self, query: str, count: int, timeout: float | None = None) -> list[float]:
        return self._parse(query, self.link.query(query, timeout).replace(";", ",").split(","), count)

    def _parse(self, query: str, fields: Sequence[str], count: int) -> list[float]:
        try:
            values = [float(field) for field in fields]
        except ValueError:
            values = []
        if len(values) != count:
            raise self.link.fault(
                f"answered {query!r} with {','.join(fields)[:80]!r}, not {count} number(s)."
            )
        if not all(abs(value) < _OVERLOAD for value in values):
            raise self.link.fault(
                f"answered {query!r} with an overload or no reading. Check the wiring and the range."
            )
        return values
