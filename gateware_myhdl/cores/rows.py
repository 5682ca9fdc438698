"""The tableau's constraint rows: setting them up, the ratio test and Gaussian elimination."""

from myhdl import always, block, concat, modbv

from gateware_myhdl.blocks.signals import NODE_BITS, Job, Logic, Net, Result, bits, flag, ram
from gateware_myhdl.cores.cost_row import Choice, Visit
from gateware_myhdl.cores.memory import WORD_BITS, MemoryPort
from gateware_myhdl.designs import LANES, Design

LIST, BUILD, SCAN, ELIMINATE, GATHER, COLUMN, MASK = range(7)
UNIT = NODE_BITS  # this bit of a flow is the unit; those below count trickles
_FLOW_BITS = UNIT + 1


class Loop:
    """Each stage is two nested counters. It stays the `stage` until the pipelines have emptied."""

    def __init__(self) -> None:
        self.stage, self.stepping, self.outer, self.inner = bits(3), flag(), bits(NODE_BITS), bits(NODE_BITS)


class Pivot:
    """The leaving row, and how many rows of the pivot column and words of the pivot row are not zero."""

    def __init__(self) -> None:
        self.pending, self.row, self.flow = flag(), bits(NODE_BITS), bits(_FLOW_BITS)
        self.rows, self.words = bits(NODE_BITS), bits(NODE_BITS)


@block
def constraint_rows(
    clk: Net,
    job: Job,
    loop: Loop,
    entering: Choice,
    pivot: Pivot,
    visit: Visit,
    incidence: Net,
    memory: MemoryPort,
    result: Result,
    latency: int,
    design: Design,
) -> Logic:
    """What each step of a loop does to the constraint rows and to their right-hand sides, the flows."""
    row_bits, word_bits = design.comparators.bit_length(), (design.arcs // LANES - 1).bit_length()
    address_bits = row_bits + word_bits
    flows, flow = ram(design.comparators + 1, _FLOW_BITS), bits(_FLOW_BITS)
    # The pivot column's non-zero entries as (sign, flow, row), and the pivot row's words as (word, index).
    sign_at, saved_word_width = NODE_BITS + _FLOW_BITS, NODE_BITS + WORD_BITS
    saved_rows, saved_row = ram(design.comparators + 1, sign_at + 1), bits(sign_at + 1)
    saved_words, saved_word = ram(design.arcs // LANES, saved_word_width), bits(saved_word_width)
    stepped, outer, inner = flag(), bits(NODE_BITS), bits(NODE_BITS)
    # A read's ticket waits out the memory: (valid, whether to add, the pivot row's word, address).
    adds_at = address_bits + WORD_BITS
    ticket_width = adds_at + 2
    queue_width = (latency + 1) * ticket_width
    queue, ticket, data = bits(queue_width), bits(ticket_width), bits(WORD_BITS)
    row, nonzero, negative, tracing = bits(NODE_BITS), flag(), flag(), flag()
    building, build_address1, build_address2 = bits(2), bits(address_bits), bits(address_bits)

    @always(clk.posedge)
    def read() -> None:
        stepped.next = loop.stepping
        outer.next = loop.outer
        inner.next = loop.inner
        if loop.stepping and loop.stage == ELIMINATE:
            saved_row.next = saved_rows[loop.outer]
            saved_word.next = saved_words[loop.inner]

        address = modbv(0)[address_bits:]
        wanted = False
        if loop.stage == COLUMN:
            address[:] = concat(outer[row_bits:], entering.word[word_bits:])
            wanted = bool(stepped)
        elif loop.stage == SCAN:
            address[:] = concat(pivot.row[row_bits:], inner[word_bits:])
            wanted = bool(stepped)
        elif loop.stage == ELIMINATE:
            address[:] = concat(saved_row[row_bits:], saved_word[word_bits:])
            wanted = stepped and saved_row[NODE_BITS:] != pivot.row
        memory.read_address.next = address
        queue.next = concat(
            queue[queue_width - ticket_width :], wanted, saved_row[sign_at],
            saved_word[saved_word_width:NODE_BITS], address,
        )  # fmt: skip
        ticket.next = queue[queue_width : queue_width - ticket_width]
        data.next = memory.read_data

    @always(clk.posedge)
    def scan() -> None:
        """Show the banks the pivot row and save its non-zero words, or have them give the first tableau."""
        visit.valid.next = stepped and loop.stage == BUILD
        visit.row.next = outer
        visit.word.next = inner
        visit.entries.next = 0
        if loop.stage == COLUMN:
            pivot.words.next = 0
        elif loop.stage == SCAN and ticket[adds_at + 1]:
            index = modbv(0)[NODE_BITS:]
            index[:] = ticket[word_bits:]
            visit.valid.next = True
            visit.word.next = index
            if pivot.pending and data[LANES:] != 0:
                visit.entries.next = data
                saved_words[pivot.words].next = concat(data, index)
                pivot.words.next = pivot.words + 1

    @always(clk.posedge)
    def write() -> None:
        carry = modbv(0)[LANES:]
        building.next = concat(building[0], visit.valid and loop.stage == BUILD)
        build_address1.next = concat(visit.row[row_bits:], visit.word[word_bits:])
        build_address2.next = build_address1
        if building[1]:
            memory.write.next = True
            memory.write_address.next = build_address2
            memory.write_data.next = incidence
        else:  # add or subtract all lanes at once, modulo 4
            if ticket[adds_at]:
                carry[:] = data[LANES:] & ticket[address_bits + LANES : address_bits]
            else:
                carry[:] = ~data[LANES:] & ticket[address_bits + LANES : address_bits]
            memory.write.next = ticket[adds_at + 1] and loop.stage == ELIMINATE
            memory.write_address.next = ticket[address_bits:]
            memory.write_data.next = data ^ ticket[adds_at:address_bits] ^ (carry << LANES)

    @always(clk.posedge)
    def ratio_test() -> None:
        """Every divisor is 1, so the least flow among the rows with a positive entry leaves."""
        index = modbv(0)[NODE_BITS:]
        index[:] = ticket[address_bits:word_bits]
        if loop.stage == MASK and stepped:
            index[:] = job.sink - outer - 1
        row.next = index
        flow.next = flows[index]
        nonzero.next = loop.stage == COLUMN and ticket[adds_at + 1] and data[entering.lane]
        negative.next = data[LANES + entering.lane]
        if loop.stage == GATHER:
            pivot.rows.next = 0
            pivot.flow.next = 2**_FLOW_BITS - 1
        elif nonzero:
            saved_rows[pivot.rows].next = concat(negative, flow, row)
            pivot.rows.next = pivot.rows + 1
            if not negative and flow < pivot.flow:
                pivot.flow.next = flow
                pivot.row.next = row

    @always(clk.posedge)
    def move_flows() -> None:
        index = modbv(0)[NODE_BITS:]
        moved = modbv(0)[_FLOW_BITS:]
        if loop.stage == BUILD:
            index[:] = outer
            moved[0] = True
            moved[UNIT] = outer == 0
        else:
            index[:] = saved_row[NODE_BITS:]
            if saved_row[sign_at]:
                moved[:] = saved_row[sign_at:NODE_BITS] + pivot.flow
            else:
                moved[:] = saved_row[sign_at:NODE_BITS] - pivot.flow
        if stepped and (loop.stage == BUILD or (loop.stage == ELIMINATE and index != pivot.row)):
            flows[index].next = moved

        tracing.next = stepped and loop.stage == MASK
        result.traced.next = tracing
        result.node.next = row
        result.on_path.next = flow[UNIT]

    return read, scan, write, ratio_test, move_flows
