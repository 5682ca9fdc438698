"""What Keithley's touch-screen instruments share."""

from instruments.drivers.base import Driver
from instruments.link import once_more


class ScpiKeithley(Driver):
    """One that can be set to other command languages, in which it would answer nothing of ours."""

    def _greet(self) -> None:
        if (language := once_more(lambda: self.link.query("*LANG?", check=False))) != "SCPI":
            raise self.link.fault(f"is set to the language {language!r}. Send it *LANG SCPI, and restart it.")
        super()._greet()
