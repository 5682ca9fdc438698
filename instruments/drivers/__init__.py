"""Drivers by kind of instrument, and the choice among them."""

import re
from typing import Any

from instruments.drivers.base import Driver
from instruments.drivers.dmms import Keysight3446x
from instruments.drivers.scopes import Infiniium
from instruments.drivers.sources import Keithley2400, SourceDriver, SourceLimits
from instruments.drivers.switches import Keysight34980A
from instruments.drivers.vnas import Znb
from instruments.errors import InputError
from instruments.link import VisaLink

__all__ = ["DRIVERS", "SourceLimits", "open_instrument"]

DRIVERS: dict[str, tuple[type[Driver], ...]] = {
    "scope": (Infiniium,),
    "vna": (Znb,),
    "source": (Keithley2400,),
    "dmm": (Keysight3446x,),
    "switch": (Keysight34980A,),
}


def open_instrument(
    kind: str, link: VisaLink, *, driver: str | None = None, limits: SourceLimits | None = None
) -> Any:
    """The driver, filling the role `kind` of `instruments.roles`, for the instrument on `link`.

    It is picked from `*IDN?` unless named. A source needs `limits`. On failure the link stays open.
    """
    if kind not in DRIVERS:
        raise InputError(f"There is no kind of instrument called {kind!r}. Use one of {', '.join(DRIVERS)}.")
    names = ", ".join(known.name for known in DRIVERS[kind])
    candidates = [known for known in DRIVERS[kind] if driver in (None, known.name)]
    if not candidates:
        raise InputError(f"{link.name}: {driver!r} is not a {kind} driver. The {kind} drivers are: {names}.")
    if kind == "source" and limits is None:
        raise InputError(f"{link.name} is a source, so it needs voltage and current limits.")
    if kind != "source" and limits is not None:
        raise InputError(f"{link.name} is a {kind}, and only a source takes voltage and current limits.")

    identity = link.query("*IDN?")
    for candidate in candidates:
        if re.match(candidate.identities, identity, re.IGNORECASE):
            if issubclass(candidate, SourceDriver) and limits is not None:
                return candidate(link, identity, limits)
            return candidate(link, identity)
    misfit = f"the driver {driver!r} does not fit" if driver else f"no {kind} driver fits ({names})"
    raise InputError(f"{link.name} ({link.address}) is {identity!r}, which {misfit}. Check the address.")
