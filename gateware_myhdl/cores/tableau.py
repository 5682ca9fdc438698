"""Two-phase simplex on a tableau of 2-bit entries, after Toriyama's thesis (UCLA, 2011), chapter 3.

There is a row for each node but the sink, whose equation the others imply. Besides the source's unit of flow,
every node sends the sink a trickle too small to change the answer. No basic variable is then ever zero, so
the method cannot cycle, and row r always holds the arc that leaves node r. Those that carry the unit are the
path. Nodes with no way to the sink keep their artificial variables, which phase 2 may not raise.
"""

from myhdl import always, block, concat, modbv

from gateware_myhdl.blocks.arcs import Arc, Pair
from gateware_myhdl.blocks.signals import NODE_BITS, Job, Logic, Net, Result, bits, flag, ram
from gateware_myhdl.cores.columns import list_columns
from gateware_myhdl.cores.cost_row import Choice, Column, Search, Visit, cost_row
from gateware_myhdl.cores.memory import WORD_BITS, MemoryPort
from gateware_myhdl.designs import LANES, Design
from gateware_myhdl.protocol import NO_PATH, SOLVED, TOO_MANY_ARCS

_LIST, _BUILD, _SCAN, _ELIMINATE, _GATHER, _COLUMN, _MASK = range(7)
_UNIT = NODE_BITS  # this bit of a flow is the unit; those below count trickles
_FLOW_BITS = _UNIT + 1
_PIPELINE = 7  # cycles, besides the memory's, from a loop's last step to its last effect


class _Loop:
    """Each stage is two nested counters. It stays the `stage` until the pipelines have emptied."""

    def __init__(self) -> None:
        self.stage, self.stepping, self.outer, self.inner = bits(3), flag(), bits(NODE_BITS), bits(NODE_BITS)


class _Pivot:
    """The leaving row, and how many rows of the pivot column and words of the pivot row are not zero."""

    def __init__(self) -> None:
        self.pending, self.row, self.flow = flag(), bits(NODE_BITS), bits(_FLOW_BITS)
        self.rows, self.words = bits(NODE_BITS), bits(NODE_BITS)


@block
def tableau_core(
    clk: Net,
    job: Job,
    asked: Pair,
    arc: Arc,
    result: Result,
    memory: MemoryPort,
    latency: int,
    design: Design,
) -> Logic:
    new, visit, search, entering, loop, pivot = Column(), Visit(), Search(), Choice(), _Loop(), _Pivot()
    listed, overflowed, incidence = flag(), flag(), bits(WORD_BITS)
    return (
        list_columns(clk, job, asked, arc, new, listed, overflowed, design.arcs),
        cost_row(clk, new, visit, search, entering, incidence, design.arcs // LANES),
        _sequencer(clk, job, listed, overflowed, new.word, loop, search, entering, pivot, result, latency),
        _rows(clk, job, loop, entering, pivot, visit, incidence, memory, result, latency, design),
    )


@block
def _sequencer(
    clk: Net,
    job: Job,
    listed: Net,
    overflowed: Net,
    last_word: Net,
    loop: _Loop,
    search: Search,
    entering: Choice,
    pivot: _Pivot,
    result: Result,
    latency: int,
) -> Logic:
    last_outer, last_inner, settle, connected = bits(NODE_BITS), bits(NODE_BITS), bits(8), flag()

    @always(clk.posedge)
    def sequence_stages() -> None:
        result.pivoted.next = False
        search.restart.next = False
        search.gather.next = loop.stepping and loop.stage == _GATHER
        if not job.run:
            loop.stage.next = _LIST
            loop.stepping.next = False
            settle.next = _PIPELINE
            result.outcome.next = 0
        elif loop.stepping:
            loop.inner.next = loop.inner + 1
            if loop.inner == last_inner:
                loop.inner.next = 0
                loop.outer.next = loop.outer + 1
                loop.stepping.next = loop.outer != last_outer
            settle.next = latency + _PIPELINE
        elif settle != 0:
            settle.next = settle - 1
        elif loop.stage == _MASK:
            result.outcome.next = NO_PATH
            if connected:
                result.outcome.next = SOLVED
        elif overflowed:
            result.outcome.next = TOO_MANY_ARCS
        elif listed:
            loop.stepping.next = True
            loop.outer.next = 0
            loop.inner.next = 0
            last_outer.next = 0
            last_inner.next = 0
            if loop.stage == _LIST:
                loop.stage.next = _BUILD
                last_outer.next = job.sink - 1
                last_inner.next = last_word
                search.first_phase.next = True
                pivot.pending.next = False
                connected.next = False
                result.artificials.next = job.sink
                result.cost.next = 0
            elif loop.stage == _SCAN and pivot.pending:
                loop.stage.next = _ELIMINATE
                last_outer.next = pivot.rows - 1
                last_inner.next = pivot.words - 1
                pivot.pending.next = False
                result.pivoted.next = True
                if pivot.flow[_UNIT]:
                    result.cost.next = result.cost + entering.cost
                if search.first_phase:
                    result.artificials.next = result.artificials - 1
                    connected.next = connected or pivot.row == 0
            elif loop.stage == _SCAN or loop.stage == _ELIMINATE:
                loop.stage.next = _GATHER
                last_inner.next = LANES - 1
            elif loop.stage == _GATHER and entering.found:
                loop.stage.next = _COLUMN
                last_outer.next = job.sink - 1
                pivot.pending.next = True
            elif loop.stage == _GATHER and not search.first_phase:
                loop.stage.next = _MASK
                last_outer.next = job.sink - 1
            else:  # with no pivot pending, a scan only searches
                if loop.stage == _GATHER:
                    search.first_phase.next = False
                loop.stage.next = _SCAN
                last_inner.next = last_word
                search.restart.next = True

    return sequence_stages


@block
def _rows(
    clk: Net,
    job: Job,
    loop: _Loop,
    entering: Choice,
    pivot: _Pivot,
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
    row, nonzero, negative = bits(NODE_BITS), flag(), flag()
    building, build_address1, build_address2 = bits(2), bits(address_bits), bits(address_bits)

    @always(clk.posedge)
    def read() -> None:
        stepped.next = loop.stepping
        outer.next = loop.outer
        inner.next = loop.inner
        if loop.stepping and loop.stage == _ELIMINATE:
            saved_row.next = saved_rows[loop.outer]
            saved_word.next = saved_words[loop.inner]

        address = modbv(0)[address_bits:]
        wanted = False
        if loop.stage == _COLUMN:
            address[:] = concat(outer[row_bits:], entering.word[word_bits:])
            wanted = bool(stepped)
        elif loop.stage == _SCAN:
            address[:] = concat(pivot.row[row_bits:], inner[word_bits:])
            wanted = bool(stepped)
        elif loop.stage == _ELIMINATE:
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
        visit.valid.next = stepped and loop.stage == _BUILD
        visit.row.next = outer
        visit.word.next = inner
        visit.entries.next = 0
        if loop.stage == _COLUMN:
            pivot.words.next = 0
        elif loop.stage == _SCAN and ticket[adds_at + 1]:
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
        building.next = concat(building[0], visit.valid and loop.stage == _BUILD)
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
            memory.write.next = ticket[adds_at + 1] and loop.stage == _ELIMINATE
            memory.write_address.next = ticket[address_bits:]
            memory.write_data.next = data ^ ticket[adds_at:address_bits] ^ (carry << LANES)

    @always(clk.posedge)
    def ratio_test() -> None:
        """Every divisor is 1, so the least flow among the rows with a positive entry leaves."""
        index = modbv(0)[NODE_BITS:]
        index[:] = ticket[address_bits:word_bits]
        if loop.stage == _MASK and stepped:
            index[:] = job.sink - outer - 1
        row.next = index
        flow.next = flows[index]
        nonzero.next = loop.stage == _COLUMN and ticket[adds_at + 1] and data[entering.lane]
        negative.next = data[LANES + entering.lane]
        if loop.stage == _GATHER:
            pivot.rows.next = 0
            pivot.flow.next = 2**_FLOW_BITS - 1
        elif nonzero:
            saved_rows[pivot.rows].next = concat(negative, flow, row)
            pivot.rows.next = pivot.rows + 1
            if not negative and flow < pivot.flow:
                pivot.flow.next = flow
                pivot.row.next = row

    tracing = flag()

    @always(clk.posedge)
    def move_flows() -> None:
        index = modbv(0)[NODE_BITS:]
        moved = modbv(0)[_FLOW_BITS:]
        if loop.stage == _BUILD:
            index[:] = outer
            moved[0] = True
            moved[_UNIT] = outer == 0
        else:
            index[:] = saved_row[NODE_BITS:]
            if saved_row[sign_at]:
                moved[:] = saved_row[sign_at:NODE_BITS] + pivot.flow
            else:
                moved[:] = saved_row[sign_at:NODE_BITS] - pivot.flow
        if stepped and (loop.stage == _BUILD or (loop.stage == _ELIMINATE and index != pivot.row)):
            flows[index].next = moved

        tracing.next = stepped and loop.stage == _MASK
        result.traced.next = tracing
        result.node.next = row
        result.on_path.next = flow[_UNIT]

    return read, scan, write, ratio_test, move_flows
