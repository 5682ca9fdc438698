"""An FPGA that holds one of the simplex cores."""

import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from gateware_myhdl import protocol
from gateware_myhdl.designs import DESIGNS, design_hash
from gateware_myhdl.protocol import ABORT, IDLE, LOAD, RUNNING, START, STATUS, pack
from instruments.dut.wire import SerialWire, Wire
from instruments.errors import BenchFault, InputError
from instruments.fpga.link import REBUILD, Link, Reply

_NODES_IN_A_FRAME = 64
_POLL_SECONDS = 0.005
_DEADLINE_CYCLES = 10 * protocol.CLOCK_HZ


@dataclass(frozen=True)
class Answer:
    """As the core gave it, unchecked. Only if `state` is `SOLVED` is there a path."""

    state: int
    enabled: tuple[int, ...]
    cost: float
    cycles: int
    pivots: int
    artificials: int  # still basic after phase 1
    bytes_moved: int
    retries: int


class Fpga:
    """Connecting checks the bitstream: its protocol, its design hash and, if one is named, its `core`."""

    def __init__(
        self,
        address: str,
        *,
        baud_rate: int | None = None,
        timeout: float = 1.0,
        core: str | None = None,
        wire: Wire | None = None,
    ) -> None:
        if core is not None and core not in DESIGNS:
            raise InputError(f"There is no FPGA core '{core}'. Choose from: {', '.join(DESIGNS)}.")
        self._address, self.baud_rate = address, baud_rate or protocol.BAUD_RATE
        self._wire = wire or SerialWire(address, baud_rate=self.baud_rate, write_timeout=timeout)
        self._link = Link(self._wire, address, self.baud_rate, timeout)
        with ExitStack() as on_failure:
            on_failure.callback(self._wire.close)
            hello = self._link.ask(STATUS)
            self._identity, self._may_be_running = hello.identity, hello.report["state"] == RUNNING
            self._design = self._identity["design"].to_bytes(8, "little").hex()
            if self._design != design_hash().hex():
                raise BenchFault(
                    f"The FPGA at {address} holds design {self._design}, and this labctl was made with "
                    f"{design_hash().hex()}. {REBUILD}"
                )
            self.comparators, self.arcs = self._identity["comparators"], self._identity["arcs"]
            kind = protocol.CORES[self._identity["core"]]
            names = {(each.core, each.comparators, each.arcs): name for name, each in DESIGNS.items()}
            self.core = names.get((kind, self.comparators, self.arcs), kind)
            self.require_core(core)
            on_failure.pop_all()

    @property
    def identity(self) -> str:
        return f"labctl,{self.core} core,{self._design},protocol {protocol.VERSION}"

    def settings(self) -> dict[str, str]:
        sizes = {"comparators": self.comparators, "arcs": self.arcs or "all", "baud_rate": self.baud_rate}
        return {"core": self.core, "design": self._design} | {key: str(size) for key, size in sizes.items()}

    def solve(
        self,
        nodes: Sequence[Sequence[int]],
        ceiling: int = 0,
        *,
        deadline_cycles: int = _DEADLINE_CYCLES,
        check: Callable[[], None] = lambda: None,
    ) -> Answer:
        """Run one job. `nodes` are rows of `protocol.NODE`, rails included. If `check` raises, it is aborted.

        The deadline counts the board's own cycles, so it means the same on a board and in any simulator.
        """
        self.require_room(len(nodes) - 2)
        records = [pack(protocol.NODE, *node) for node in nodes]
        tag = zlib.crc32(b"".join(records), ceiling & 0xFFFFFFFF)
        moved, retries = self._link.bytes_moved, self._link.retries

        def ask(command: int, node: int, body: bytes, loaded: int) -> Reply:
            def fits(reply: Reply) -> bool:
                idle = reply.report["state"] == IDLE
                ours = idle if command in (ABORT, LOAD) else not idle and reply.report["tag"] == tag
                return ours and reply.report["loaded"] == loaded and reply.identity == self._identity

            return self._link.ask(command, node, body, fits=fits, check=check)

        try:
            ask(ABORT, 0, b"", 0)
            for first in range(0, len(records), _NODES_IN_A_FRAME):
                some = records[first : first + _NODES_IN_A_FRAME]
                ask(LOAD, first, b"".join(some), first + len(some))
            self._may_be_running = True
            reply, seen = ask(START, len(records), pack(protocol.JOB, ceiling, tag), len(records)), -1
            while reply.report["state"] == RUNNING:
                if not seen < reply.report["cycles"] <= deadline_cycles:
                    raise BenchFault(
                        f"The FPGA at {self._address} did not finish within {deadline_cycles:,} cycles, so "
                        "the job was aborted. Check the board with `labctl fpga selftest`."
                    )
                seen = reply.report["cycles"]
                time.sleep(_POLL_SECONDS)
                reply = ask(STATUS, 0, b"", len(records))
            self._may_be_running = False
        finally:
            self.make_safe()

        report, mask = reply.report, int.from_bytes(reply.mask, "little")
        negative = report["cost"] >> protocol.COST_BITS - 1
        return Answer(
            report["state"],
            tuple(k for k in range(mask.bit_length()) if mask >> k & 1),
            (report["cost"] - (negative << protocol.COST_BITS)) / 2**protocol.COST_FRACTION,
            report["cycles"],
            report["pivots"],
            report["artificials"],
            self._link.bytes_moved - moved,
            self._link.retries - retries,
        )

    def require_core(self, core: str | None) -> None:
        if core not in (None, self.core):
            raise BenchFault(
                f"The FPGA at {self._address} holds the {self.core} core, not {core}. Ask for {self.core}, "
                f"or program it with {core}."
            )

    def require_room(self, comparators: int) -> None:
        if comparators > self.comparators:
            larger = comparators <= DESIGNS["tree"].comparators
            raise InputError(
                f"The ADC has {comparators:,} comparators, and the FPGA's {self.core} core takes "
                f"{self.comparators:,}. Use {'the tree core or ' if larger else ''}the host backend."
            )

    def make_safe(self) -> None:
        """Abort a running job. The board drives nothing, so one that is out of reach is safe as it is."""
        if self._may_be_running:
            self._may_be_running = False
            with suppress(BenchFault):
                self._link.ask(ABORT, tries=2)

    def close(self) -> None:
        self._wire.close()
