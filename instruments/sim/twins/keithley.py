"""What Keithley's touch-screen instruments share."""

from instruments.sim.scpi import ScpiInstrument, Setting, command
from instruments.sim.scpi_data import Choice, Integer


class TouchKeithley(ScpiInstrument):
    """In any `language` but SCPI, it answers the common commands only."""

    stops_at_error = True
    language = "SCPI"

    count = Setting("[SENSe#:]COUNt", Integer(1, 300_000), 1)

    def respond(self, message: bytes) -> bytes | None:
        return super().respond(message) if self.language == "SCPI" or b":" not in message else None

    @command("*LANG?")
    def _language(self) -> str:
        return self.language

    @command("SYSTem:ERRor[:NEXT]?")
    def _logged_error(self) -> str:
        return (
            self._next_error()[:-1] + ';1;2000/01/01 00:00:00.000"' if self._errors else '0,"No error;0;0 0"'
        )


OFF = Choice("OFF", "0")
