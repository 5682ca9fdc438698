"""Both objective rows of the tableau, in one bank for each lane of a memory word.

A visit to a word subtracts the pivot row's share from its columns, and each bank keeps the best column that
it has seen. The banks then shift their winners out to one last comparison.
"""

from myhdl import ConcatSignal, always, always_comb, block, concat, modbv

from gateware_myhdl.blocks.signals import NODE_BITS, SIGN, Logic, Net, bits, flag, ram
from gateware_myhdl.cores.memory import WORD_BITS
from gateware_myhdl.designs import LANES
from gateware_myhdl.protocol import COST_BITS

LANE_BITS = (LANES - 1).bit_length()
# A column is its reduced cost, that of phase 1 (−1, 0 or 1), and its arc's head and tail.
_HEAD_AT = COST_BITS + 2
_TAIL_AT = _HEAD_AT + NODE_BITS
COLUMN_WIDTH = _TAIL_AT + NODE_BITS


class Column:
    def __init__(self) -> None:
        self.valid, self.word, self.lane = flag(), bits(NODE_BITS), bits(LANE_BITS)
        self.record = bits(COLUMN_WIDTH)


class Visit:
    """`entries` is a word of the pivot row. Two cycles on, banks give that word of `row` at set-up."""

    def __init__(self) -> None:
        self.valid, self.row, self.word, self.entries = (
            flag(),
            bits(NODE_BITS),
            bits(NODE_BITS),
            bits(WORD_BITS),
        )


class Choice:
    def __init__(self) -> None:
        self.found, self.word, self.lane, self.cost = (
            flag(),
            bits(NODE_BITS),
            bits(LANE_BITS),
            bits(COST_BITS),
        )


class Search:
    def __init__(self) -> None:
        self.first_phase, self.restart, self.gather = flag(), flag(), flag()


@block
def cost_row(
    clk: Net, new: Column, visit: Visit, search: Search, entering: Choice, incidence: Net, words: int
) -> Logic:
    fetched, written_word, visited, lane = Visit(), bits(NODE_BITS), flag(), bits(LANE_BITS)
    winners = [Choice() for _ in range(LANES)]
    nonzero, negative = [flag() for _ in range(LANES)], [flag() for _ in range(LANES)]
    banks = [
        _bank(
            clk, new, visit, fetched, visited, written_word, search, entering.cost,
            winners[k], winners[(k + 1) % LANES], nonzero[k], negative[k], k, words,
        )
        for k in range(LANES)
    ]  # fmt: skip
    winner, lanes = winners[0], ConcatSignal(*reversed(nonzero + negative))

    @always(clk.posedge)
    def choose() -> None:
        fetched.valid.next = visit.valid
        fetched.row.next = visit.row
        fetched.word.next = visit.word
        fetched.entries.next = visit.entries
        visited.next = fetched.valid
        written_word.next = fetched.word
        if new.valid:
            written_word.next = new.word

        if search.restart:
            entering.found.next = False
            lane.next = 0
        elif search.gather:
            lane.next = lane + 1
            # In phase 2 all are negative, so unsigned order is right. In phase 1 any of them would do.
            if winner.found and (not entering.found or winner.cost < entering.cost):
                entering.found.next = True
                entering.word.next = winner.word
                entering.lane.next = lane
                entering.cost.next = winner.cost

    @always_comb
    def join() -> None:
        incidence.next = lanes

    return banks, choose, join


@block
def _bank(
    clk: Net,
    new: Column,
    visit: Visit,
    fetched: Visit,
    visited: Net,
    word: Net,
    search: Search,
    pivot_cost: Net,
    best: Choice,
    neighbour: Choice,
    nonzero: Net,
    negative: Net,
    lane: int,
    words: int,
) -> Logic:
    columns, old, changed = ram(words, COLUMN_WIDTH), bits(COLUMN_WIDTH), flag()
    ends, infeasibility, cost = bits(2 * NODE_BITS), bits(2), bits(COST_BITS)

    @always(clk.posedge)
    def update() -> None:
        if visit.valid:
            old.next = columns[visit.word]
        if changed:
            columns[word].next = concat(ends, infeasibility, cost)

        changed.next = False
        if new.valid:
            changed.next = new.lane == lane
            ends.next = new.record[COLUMN_WIDTH:_HEAD_AT]
            infeasibility.next = new.record[_HEAD_AT:COST_BITS]
            cost.next = new.record[COST_BITS:]
        elif fetched.valid:
            share = modbv(0)[COST_BITS:]
            changed.next = fetched.entries[lane]
            subtracts = modbv(0)[1:]  # by inverting and carrying in, so that one adder does both
            if fetched.entries[LANES + lane]:
                share[:] = pivot_cost
            elif fetched.entries[lane]:
                share[:] = ~pivot_cost
                subtracts[:] = 1
            cost.next = old[COST_BITS:] + share + subtracts
            infeasibility.next = old[_HEAD_AT:COST_BITS]
            if search.first_phase:  # the entering column's is −1
                infeasibility.next = old[_HEAD_AT:COST_BITS] + concat(
                    fetched.entries[LANES + lane], fetched.entries[lane]
                )
            ends.next = old[COLUMN_WIDTH:_HEAD_AT]
            negative.next = old[_TAIL_AT:_HEAD_AT] == fetched.row
            nonzero.next = old[_TAIL_AT:_HEAD_AT] == fetched.row or old[COLUMN_WIDTH:_TAIL_AT] == fetched.row

        if search.restart:
            best.found.next = False
        elif search.gather:
            best.found.next = neighbour.found
            best.word.next = neighbour.word
            best.cost.next = neighbour.cost
        elif visited:
            better = False
            if search.first_phase:
                better = infeasibility[1] and not best.found
            else:
                # A column that costs anything in phase 1 would raise an artificial variable, so it is barred.
                better = infeasibility == 0 and cost[SIGN] and (not best.found or cost < best.cost)
            if better:
                best.found.next = True
                best.word.next = word
                best.cost.next = cost

    return update
