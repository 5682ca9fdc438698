"""Oscilloscopes. `ScopeDriver` finds the vertical range; a subclass gives only the dialect."""

from instruments.drivers.scopes.base import ScopeDriver, Shot
from instruments.drivers.scopes.keysight import Infiniium, InfiniiVision
from instruments.drivers.scopes.rigol import Rigol
from instruments.drivers.scopes.tektronix import TektronixMso

__all__ = ["InfiniiVision", "Infiniium", "Rigol", "ScopeDriver", "Shot", "TektronixMso"]
