"""Multimeters."""

from instruments.drivers.base import Driver, Setting

_RANGES = (0.1, 1.0, 10.0, 100.0, 1000.0)
_RANGE = Setting("range", ":VOLT:DC:RANG", "V", 0, _RANGES[-1])
_NPLC = Setting("integration time", ":VOLT:DC:NPLC", "PLC", choices=(0.02, 0.2, 1, 10, 100))
_AUTOZERO = Setting("autozero", ":VOLT:DC:ZERO:AUTO", choices=(0, 1), whole=True)
_HIGH_IMPEDANCE = Setting("high impedance", ":VOLT:DC:IMP:AUTO", choices=(0, 1), whole=True)


class Keysight3446x(Driver):
    """Keysight 34460A, 34461A, 34465A and 34470A. It autoranges until `configure_voltage` is called."""

    kind = "dmm"
    name = "keysight-3446x"
    identities = r"(Keysight|Agilent)[^,]*, ?344(60|61|65|70)A,"
    _reading_seconds: float | None = None

    def settings(self) -> dict[str, str]:
        return self._read_settings(_RANGE, _NPLC, _AUTOZERO, _HIGH_IMPEDANCE)

    def configure_voltage(self, largest: float, *, nplc: float = 1.0) -> None:
        _RANGE.check(abs(largest), self.link.name)
        _NPLC.check(nplc, self.link.name)
        self._configure(f"{next(r for r in _RANGES if r >= abs(largest)):g}", nplc)

    def measure_voltage(self) -> float:
        with self.link.lock:
            seconds = self._reading_seconds or self._configure("AUTO", 1.0)
            return self._number(":READ?", self.link.timeout + seconds)

    def _configure(self, range_text: str, nplc: float) -> float:
        with self.link.lock:
            self._reading_seconds = None
            self.link.write(f":CONF:VOLT:DC {range_text}")  # first, as it resets the rest
            self._set(_NPLC, nplc)
            self._set(_AUTOZERO, 1)
            self._set(_HIGH_IMPEDANCE, 1)
            self._reading_seconds = 2 * nplc / 50  # autozero doubles it; 50 Hz is the slower mains
            return self._reading_seconds
