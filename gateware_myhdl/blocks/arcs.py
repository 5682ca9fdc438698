"""The nodes' memory, and a pipeline that makes one arc from them each cycle."""

from myhdl import always, block, concat

from gateware_myhdl import protocol
from gateware_myhdl.blocks.signals import NODE_BITS, Logic, Net, bits, flag, ram
from gateware_myhdl.protocol import COST_BITS, COST_FRACTION, LEVEL_BITS, MOMENT_BITS, MOMENT_FRACTION

NODE_WIDTH = 8 * protocol.size(protocol.NODE)
_LEVEL_AT = protocol.POSITION_BITS
_M0_AT = _LEVEL_AT + LEVEL_BITS
_M1_AT = _M0_AT + MOMENT_BITS
_M2_AT = _M1_AT + MOMENT_BITS

_WIDEN = COST_FRACTION - MOMENT_FRACTION  # from a moment's fraction to a cost's
_PRODUCT = LEVEL_BITS + MOMENT_BITS
_NARROW = LEVEL_BITS - _WIDEN  # from a product's fraction to a cost's
_SQUARE = LEVEL_BITS + _PRODUCT - _NARROW


class NodeWrite:
    def __init__(self) -> None:
        self.write, self.index, self.record = flag(), bits(NODE_BITS), bits(NODE_WIDTH)


class Pair:
    def __init__(self) -> None:
        self.valid, self.tail, self.head = flag(), bits(NODE_BITS), bits(NODE_BITS)


class Arc(Pair):
    def __init__(self) -> None:
        super().__init__()
        self.rises = flag()  # the head's threshold is above the tail's
        self.exists = flag()  # and the tail is the source or a working comparator
        self.level_is_low = flag()  # the tail's level is at most the mean input between the two
        self.cost = bits(COST_BITS)


@block
def arc_generator(clk: Net, node: NodeWrite, asked: Pair, arc: Arc, comparators: int) -> Logic:
    """cost = Δm2 − 2 L Δm1 + L² Δm0 for the tail's level L. A name's last digit is its pipeline stage."""
    nodes = ram(comparators + 2, NODE_WIDTH)
    valid, tails, heads = bits(4), bits(4 * NODE_BITS), bits(4 * NODE_BITS)
    rises, exists = bits(3), bits(3)
    tail1, head1 = bits(NODE_WIDTH), bits(NODE_WIDTH)
    level2, level3 = bits(LEVEL_BITS), bits(LEVEL_BITS)
    mass2, first2, second2 = bits(MOMENT_BITS), bits(MOMENT_BITS), bits(MOMENT_BITS)
    first3, second3 = bits(COST_BITS), bits(COST_BITS)
    level_mass3, level_first3 = bits(_PRODUCT), bits(_PRODUCT)
    square4, rest4, low4 = bits(_SQUARE), bits(COST_BITS), flag()

    @always(clk.posedge)
    def generate_arcs() -> None:
        if node.write:
            nodes[node.index].next = node.record
        if asked.valid or valid != 0 or arc.valid:  # idle cycles then cost the simulators nothing
            valid.next = concat(valid[3:], asked.valid)
            tails.next = concat(tails[3 * NODE_BITS :], asked.tail)
            heads.next = concat(heads[3 * NODE_BITS :], asked.head)
            if asked.valid:
                tail1.next = nodes[asked.tail]
                head1.next = nodes[asked.head]

            rises.next = concat(rises[2:], tail1[_LEVEL_AT:] < head1[_LEVEL_AT:])
            exists.next = concat(exists[2:], tail1[_LEVEL_AT:] != 0 or tails[NODE_BITS:] == 0)
            level2.next = tail1[_M0_AT:_LEVEL_AT]
            mass2.next = head1[_M1_AT:_M0_AT] - tail1[_M1_AT:_M0_AT]
            first2.next = head1[_M2_AT:_M1_AT] - tail1[_M2_AT:_M1_AT]
            second2.next = head1[NODE_WIDTH:_M2_AT] - tail1[NODE_WIDTH:_M2_AT]

            level3.next = level2
            first3.next = first2 << _WIDEN
            second3.next = second2 << _WIDEN
            level_mass3.next = level2 * mass2
            level_first3.next = level2 * first2

            square4.next = level3 * level_mass3[_PRODUCT:_NARROW]
            rest4.next = second3 - level_first3[_PRODUCT : _NARROW - 1]
            low4.next = level_mass3[_PRODUCT:_NARROW] <= first3

            arc.valid.next = valid[3]
            arc.tail.next = tails[4 * NODE_BITS : 3 * NODE_BITS]
            arc.head.next = heads[4 * NODE_BITS : 3 * NODE_BITS]
            arc.rises.next = rises[2]
            arc.exists.next = rises[2] and exists[2]
            arc.level_is_low.next = low4
            arc.cost.next = rest4 + square4[_SQUARE:LEVEL_BITS]

    return generate_arcs
