"""Lattice ECP5 boards with a serial port. To add one, add its entry."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Board:
    device: str  # as nextpnr-ecp5 names it, like the package and the speed grade
    package: str
    speed: int
    oscillator_hz: int
    clock_pin: str
    rx_pin: str  # into the FPGA
    tx_pin: str
    led_pin: str
    loader: str  # openFPGALoader's name for the board


BOARDS = {
    "ulx3s-85f": Board("85k", "CABGA381", 6, 25_000_000, "G2", "M1", "L4", "B2", "ulx3s"),
}
