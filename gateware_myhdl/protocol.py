"""What the host and the gateware agree on. All fields are little-endian. See docs/fpga-protocol.md."""

VERSION = 1
MAGIC = b"LC"
CLOCK_HZ = 50_000_000
BAUD_RATE = 2_000_000  # divides the clock exactly, and FTDI's bridges make it exactly too

FLAG, ESCAPE, ESCAPE_FLIP = 0x7E, 0x7D, 0x20
CRC_BYTES = 4

# Commands
STATUS, ABORT, LOAD, START = range(1, 5)
# States
IDLE, RUNNING, SOLVED, NO_PATH, TOO_MANY_ARCS = range(5)
CORES = ("tree", "tableau")

# Fixed point, with the converter's range mapped to 0…1. Positions and levels are all fraction.
POSITION_BITS = 32
LEVEL_BITS = 24
MOMENT_BITS, MOMENT_FRACTION = 40, 39
COST_BITS, COST_FRACTION = 48, 46  # two's complement

# Layouts: each field's size in bytes.
REQUEST = {"sequence": 1, "command": 1, "node": 2}
NODE = {"position": 4, "level": 3, "m0": 5, "m1": 5, "m2": 5}
JOB = {"ceiling": 6, "tag": 4}
IDENTITY = {"magic": 2, "version": 1, "core": 1, "comparators": 2, "arcs": 2, "design": 8}
REPORT = {
    "sequence": 1,
    "command": 1,
    "state": 1,
    "loaded": 2,
    "tag": 4,
    "cycles": 4,
    "pivots": 4,
    "artificials": 2,
    "cost": 6,
}


def size(layout: dict[str, int]) -> int:
    return sum(layout.values())


def pack(layout: dict[str, int], *values: int) -> bytes:
    return b"".join(value.to_bytes(n, "little") for value, n in zip(values, layout.values(), strict=True))


def unpack(layout: dict[str, int], data: bytes) -> dict[str, int]:
    fields = {}
    for name, n in layout.items():
        fields[name], data = int.from_bytes(data[:n], "little"), data[n:]
    return fields
