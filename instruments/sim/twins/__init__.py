"""Virtual instruments. Each speaks its vendor's dialect through `respond`, which a `LineServer` serves."""

from typing import Any

from instruments.sim.twins.infiniium import Infiniium
from instruments.sim.twins.keithley2400 import Keithley2400
from instruments.sim.twins.keysight3446x import Keysight3446x
from instruments.sim.twins.keysight33500 import Keysight33500
from instruments.sim.twins.keysight34980a import Keysight34980A
from instruments.sim.twins.znb import Znb

__all__ = ["MODELS", "Infiniium", "Keithley2400", "Keysight3446x", "Keysight33500", "Keysight34980A", "Znb"]

#: The twins of each kind, by their drivers' names. The first is the virtual bench's default.
MODELS: dict[str, dict[str, Any]] = {
    "scope": {"keysight-infiniium": Infiniium},
    "vna": {"rs-znb": Znb},
    "source": {"keithley-2400": Keithley2400},
    "dmm": {"keysight-3446x": Keysight3446x},
    "generator": {"keysight-33500": Keysight33500},
    "switch": {"keysight-34980a": Keysight34980A},
}
