"""Signals and bundles of them.

Every number is unsigned and wraps, and each product has a register of its full width. Python and Verilog
agree on that much, while MyHDL's conversion can change mixed-sign or nested arithmetic without a word.
"""

from typing import Any, TypeAlias

from myhdl import Signal, modbv

from gateware_myhdl.protocol import COST_BITS

Net: TypeAlias = Any  # MyHDL has no types
Logic: TypeAlias = Any

NODE_BITS = 11
SIGN = COST_BITS - 1


def flag(initial: bool = False) -> Net:
    return Signal(initial)


def bits(width: int, initial: int = 0) -> Net:
    return Signal(modbv(initial)[width:])


def ram(depth: int, width: int) -> list[Net]:
    """Its contents are unknown until written: the Verilog does not clear it."""
    return [bits(width) for _ in range(depth)]


class Bytes:
    """`data` counts in the one cycle for which `valid` is high."""

    def __init__(self) -> None:
        self.valid, self.data = flag(), bits(8)


class Job:
    """From the controller to a core, which is held in reset while `run` is low."""

    def __init__(self) -> None:
        self.run, self.sink, self.ceiling = flag(), bits(NODE_BITS), bits(COST_BITS)


class Result:
    """From a core. It tells of each node, from the last comparator down, whether it is on the path."""

    def __init__(self) -> None:
        self.outcome = bits(8)  # 0 until the core has finished, and then a state of the protocol
        self.pivoted, self.artificials, self.cost = flag(), bits(16), bits(COST_BITS)
        self.traced, self.node, self.on_path = flag(), bits(NODE_BITS), flag()
