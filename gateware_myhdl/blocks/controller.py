"""Obeys requests and reports. Obeying one twice changes nothing, so the host may repeat any of them."""

from myhdl import always, block, concat

from gateware_myhdl import protocol
from gateware_myhdl.blocks.arcs import NODE_WIDTH, NodeWrite
from gateware_myhdl.blocks.framing import Reply, Request
from gateware_myhdl.blocks.signals import NODE_BITS, Job, Logic, Net, Result, bits, flag, ram
from gateware_myhdl.designs import Design, design_hash
from gateware_myhdl.protocol import ABORT, COST_BITS, CRC_BYTES, IDLE, LOAD, RUNNING, SOLVED, START, size

_HEADER_BYTES = size(protocol.REQUEST)
_NODE_BYTES = size(protocol.NODE)
_JOB_BYTES = size(protocol.JOB) + CRC_BYTES
_CEILING_AT = NODE_WIDTH - 8 * _JOB_BYTES  # where the node's shift register holds a job's fields
_TAG_AT = _CEILING_AT + COST_BITS
_REPORT_AT = size(protocol.IDENTITY)
_REPORT_WIDTH = 8 * size(protocol.REPORT)
_MASK_AT = _REPORT_AT + size(protocol.REPORT)


class Status:
    def __init__(self) -> None:
        self.asked, self.echo = flag(), bits(16)  # the last intact request's sequence number and command
        self.state, self.loaded, self.tag = bits(8, IDLE), bits(16), bits(32)
        self.cycles, self.pivots = bits(32), bits(32)


@block
def controller(
    clk: Net, request: Request, node: NodeWrite, job: Job, result: Result, status: Status, design: Design
) -> Logic:
    capacity = design.comparators + 2
    header, header_bytes, body_bytes, arrived = bits(32), bits(3), bits(5), bits(16)

    @always(clk.posedge)
    def obey() -> None:
        node.write.next = False
        status.asked.next = False
        if job.run:
            status.cycles.next = status.cycles + 1
            if result.pivoted:
                status.pivots.next = status.pivots + 1
            if result.outcome != 0:
                status.state.next = result.outcome
                job.run.next = False

        if request.valid:
            if header_bytes != _HEADER_BYTES:
                header.next = concat(request.data, header[32:8])
                header_bytes.next = header_bytes + 1
                arrived.next = status.loaded
            else:
                node.record.next = concat(request.data, node.record[NODE_WIDTH:8])
                body_bytes.next = body_bytes + 1
                if body_bytes == _NODE_BYTES - 1:
                    body_bytes.next = 0
                    # The CRC is yet to come, so nodes go only beyond those that count as loaded.
                    if arrived != capacity:
                        node.write.next = True
                        node.index.next = arrived[NODE_BITS:]
                        arrived.next = arrived + 1
        elif request.ended:
            header_bytes.next = 0
            body_bytes.next = 0
            if request.intact and header_bytes == _HEADER_BYTES:
                status.asked.next = True
                status.echo.next = header[16:]
                if header[16:8] == ABORT:
                    status.state.next = IDLE
                    status.loaded.next = 0
                    job.run.next = False
                elif status.state == IDLE and header[32:16] == status.loaded:
                    if header[16:8] == LOAD and body_bytes == CRC_BYTES:
                        status.loaded.next = arrived
                    elif header[16:8] == START and body_bytes == _JOB_BYTES and status.loaded >= 2:
                        status.state.next = RUNNING
                        status.tag.next = node.record[_TAG_AT + 32 : _TAG_AT]
                        status.cycles.next = 0
                        status.pivots.next = 0
                        job.ceiling.next = node.record[_TAG_AT:_CEILING_AT]
                        job.sink.next = status.loaded - 1
                        job.run.next = True

    return obey


@block
def reporter(clk: Net, status: Status, result: Result, reply: Reply, design: Design) -> Logic:
    """Every reply is the identity and the report, and then the enable mask if there is one."""
    core = protocol.CORES.index(design.core)
    magic, source = (int.from_bytes(text, "little") for text in (protocol.MAGIC, design_hash()))
    identity = tuple(
        protocol.pack(
            protocol.IDENTITY, magic, protocol.VERSION, core, design.comparators, design.arcs, source
        )
    )
    mask, gathered, comparator = ram(design.comparators // 8 + 1, 8), bits(8), bits(NODE_BITS)
    gathering, mask_bytes = flag(), bits(16)
    report, identity_byte, mask_byte, mask_index = bits(_REPORT_WIDTH), bits(8), bits(8), bits(10)

    @always(clk.posedge)
    def gather_mask() -> None:
        if status.state == RUNNING:
            mask_bytes.next = status.loaded + 5  # in eighths: the comparators, rounded up
            gathering.next = result.traced and result.node != 0
            comparator.next = result.node - 1
            if result.traced:
                gathered.next = concat(gathered[7:], result.on_path)
            elif status.cycles == 0:
                gathered.next = 0
            if gathering and comparator[3:] == 0:
                mask[comparator[NODE_BITS:3]].next = gathered

    @always(clk.posedge)
    def answer() -> None:
        if status.asked:
            reply.wanted.next = True
        elif reply.opened:
            reply.wanted.next = False

        if reply.opened:
            report.next = concat(
                result.cost, result.artificials, status.pivots, status.cycles, status.tag, status.loaded,
                status.state, status.echo,
            )  # fmt: skip
            mask_index.next = 0
            reply.length.next = _MASK_AT
            if status.state == SOLVED:
                reply.length.next = _MASK_AT + mask_bytes[13:3]
        elif reply.advanced:
            if reply.index > _MASK_AT:
                mask_index.next = mask_index + 1
            elif reply.index > _REPORT_AT:
                report.next = report[_REPORT_WIDTH:8]
        elif reply.active and reply.index < reply.length:
            mask_byte.next = mask[mask_index]
            if reply.index < _REPORT_AT:
                identity_byte.next = identity[reply.index]
                reply.data.next = identity_byte
            elif reply.index < _MASK_AT:
                reply.data.next = report[8:]
            else:
                reply.data.next = mask_byte

    return gather_mask, answer
