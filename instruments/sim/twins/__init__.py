"""Virtual instruments. Each speaks its vendor's dialect through `respond`, which a `LineServer` serves."""

from instruments.sim.twins.infiniium import Infiniium
from instruments.sim.twins.keithley2400 import Keithley2400
from instruments.sim.twins.keysight3446x import Keysight3446x
from instruments.sim.twins.keysight34980a import Keysight34980A
from instruments.sim.twins.znb import Znb

__all__ = ["Infiniium", "Keithley2400", "Keysight3446x", "Keysight34980A", "Znb"]
