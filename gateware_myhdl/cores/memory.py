"""Where the tableau lives: a port that reads one word and writes another each cycle, as QDR memory does."""

from myhdl import always, block

from gateware_myhdl.blocks.signals import Logic, Net, bits, flag, ram
from gateware_myhdl.designs import LANES, Design

# Entries are −1, 0 or 1 in two's complement. The low half of a word has their low bits, the top their signs.
WORD_BITS = 2 * LANES
BLOCK_RAM_LATENCY = 3


class MemoryPort:
    """An address is a row, then a word within it."""

    def __init__(self, design: Design) -> None:
        width = max(1, ((design.comparators + 1) * design.arcs // LANES - 1).bit_length())
        self.read_address, self.read_data = bits(width), bits(WORD_BITS)
        self.write, self.write_address, self.write_data = flag(), bits(width), bits(WORD_BITS)


@block
def block_ram(clk: Net, port: MemoryPort) -> Logic:
    """It spreads over the whole chip, so the signals get a cycle of their own to travel each way."""
    width = len(port.read_address)
    words, found = ram(2**width, WORD_BITS), bits(WORD_BITS)
    read_address, write, write_address, write_data = bits(width), flag(), bits(width), bits(WORD_BITS)

    @always(clk.posedge)
    def access() -> None:
        read_address.next = port.read_address
        write.next = port.write
        write_address.next = port.write_address
        write_data.next = port.write_data
        if write:
            words[write_address].next = write_data
        found.next = words[read_address]
        port.read_data.next = found

    return access
