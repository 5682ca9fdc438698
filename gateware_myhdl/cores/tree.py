"""Network simplex on a spanning tree.

The first basis is the star of arcs from the source. Arcs are priced head by head, in the graph's own order,
and the most negative reduced cost enters. The head is then still a leaf, so its old arc leaves and only its
own potential moves. No later pivot changes an earlier potential, so one sweep reaches the optimum.
"""

from myhdl import always, block, concat, modbv

from gateware_myhdl.blocks.arcs import Arc, Pair
from gateware_myhdl.blocks.signals import NODE_BITS, SIGN, Job, Logic, Net, Result, bits, flag, ram
from gateware_myhdl.protocol import COST_BITS, NO_PATH, SOLVED

_OPEN, _PRICE, _PIVOT, _FETCH, _TRACE, _FINISH = range(6)
# A node of the tree is its potential, its parent, and whether its threshold tops all earlier ones.
_TOPS = COST_BITS + NODE_BITS
_MASK_SETTLES = 3


@block
def tree_core(clk: Net, job: Job, asked: Pair, arc: Arc, result: Result, comparators: int) -> Logic:
    basis, address, entry = ram(comparators + 2, _TOPS + 1), bits(NODE_BITS), bits(_TOPS + 1)
    fetched, priced = Arc(), Arc()  # priced.cost is the head's potential if this arc were to enter
    closes = flag()
    state, head, upcoming, settle = bits(3), bits(NODE_BITS), bits(NODE_BITS), bits(2)
    potential, parent, tops, reached = bits(COST_BITS), bits(NODE_BITS), flag(), flag()

    @always(clk.posedge)
    def price() -> None:
        if job.run:
            index = modbv(0)[NODE_BITS:]
            index[:] = arc.tail
            if state >= _FETCH:
                index[:] = address
            entry.next = basis[index]
            # Arcs into an earlier head may still be in the pipeline.
            fetched.valid.next = arc.valid and arc.head == head and state == _PRICE
            fetched.tail.next = arc.tail
            fetched.rises.next = arc.rises
            fetched.exists.next = arc.exists
            fetched.level_is_low.next = arc.level_is_low
            fetched.cost.next = arc.cost

            priced.valid.next = fetched.valid and state == _PRICE
            priced.tail.next = fetched.tail
            priced.rises.next = fetched.rises
            priced.exists.next = fetched.exists
            if fetched.tail == 0:
                priced.cost.next = fetched.cost
                closes.next = head == 1 or not fetched.exists
            else:
                priced.cost.next = fetched.cost + entry[COST_BITS:]
                # An arc from before a tail that tops all earlier nodes passes over that tail, with a level no
                # higher. If this level is already too low, stopping off here is never worse.
                closes.next = fetched.tail == 1 or (fetched.exists and entry[_TOPS] and fetched.level_is_low)

    @always(clk.posedge)
    def sweep() -> None:
        if not job.run:
            if state != _OPEN or head != 1 or asked.valid:
                state.next = _OPEN
                head.next = 1
                asked.valid.next = False
                result.outcome.next = 0
                result.traced.next = False
                result.pivoted.next = False
        elif state == _OPEN:
            result.pivoted.next = False
            asked.valid.next = True
            asked.tail.next = 0
            asked.head.next = head
            upcoming.next = head - 1
            state.next = _PRICE
        elif state == _PRICE:
            reduced = modbv(0)[COST_BITS:]
            reduced[:] = priced.cost - potential
            asked.valid.next = upcoming != 0
            if upcoming != 0:
                asked.tail.next = upcoming
                upcoming.next = upcoming - 1
            if priced.valid:
                if priced.tail == 0 or (priced.exists and reduced[SIGN]):
                    potential.next = priced.cost
                    parent.next = priced.tail
                if priced.tail == 0:
                    reached.next = priced.exists
                    tops.next = priced.exists
                elif not priced.rises:
                    tops.next = False
                if closes:
                    asked.valid.next = False
                    state.next = _PIVOT
        elif state == _PIVOT:
            basis[head].next = concat(tops, parent, potential)
            result.pivoted.next = parent != 0
            if head == job.sink:
                result.cost.next = potential
                address.next = head - 1
                state.next = _FETCH
            else:
                head.next = head + 1
                state.next = _OPEN
        elif state == _FETCH:
            result.pivoted.next = False
            result.traced.next = False
            result.artificials.next = 0
            settle.next = _MASK_SETTLES
            state.next = _TRACE
            if address == 0:
                state.next = _FINISH
        elif state == _TRACE:
            result.traced.next = True
            result.node.next = address
            result.on_path.next = address == parent
            if address == parent:
                parent.next = entry[_TOPS:COST_BITS]
            address.next = address - 1
            state.next = _FETCH
        elif settle != 0:
            settle.next = settle - 1
        elif reached:
            result.outcome.next = SOLVED
        else:
            result.outcome.next = NO_PATH

    return price, sweep
