"""Comparator selection on an FPGA, with the host checking every answer."""

from labctl.offload._selection import Offloaded, select_on_fpga

__all__ = ["Offloaded", "select_on_fpga"]
