"""The serial link to the simplex gateware."""

from gateware_myhdl.protocol import BAUD_RATE as DEFAULT_BAUD_RATE
from instruments.fpga.board import Answer, Fpga

__all__ = ["DEFAULT_BAUD_RATE", "Answer", "Fpga"]
