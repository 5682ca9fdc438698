"""Frames between flag bytes, with escapes and a CRC-32. No fault outlasts the next flag."""

from myhdl import always, block, modbv

from gateware_myhdl.blocks.signals import Bytes, Logic, Net, bits, flag
from gateware_myhdl.protocol import CRC_BYTES, ESCAPE, ESCAPE_FLIP, FLAG

_POLYNOMIAL = 0xEDB88320
_SEED = 0xFFFFFFFF
_RESIDUE = 0xDEBB20E3  # what any message followed by its own CRC leaves


class Request(Bytes):
    """A frame's bytes as they come, CRC included. Only when it has `ended` is it known to be `intact`."""

    def __init__(self) -> None:
        super().__init__()
        self.ended, self.intact = flag(), flag()


class Reply:
    """The source has a byte's time on the wire to give `length` once `opened`, and `data` for `index`."""

    def __init__(self) -> None:
        self.wanted, self.length, self.data = flag(), bits(10), bits(8)
        self.opened, self.active, self.advanced, self.index = flag(), flag(), flag(), bits(10)


def _crc_after(crc: Net, octet: Net) -> Net:
    remainder = modbv(0)[32:]
    remainder[:] = crc ^ octet
    for _step in range(8):
        if remainder[0]:
            remainder[:] = remainder[32:1] ^ _POLYNOMIAL
        else:
            remainder[:] = remainder[32:1]
    return remainder


@block
def deframer(clk: Net, received: Bytes, request: Request) -> Logic:
    crc, escaped = bits(32, _SEED), flag()

    @always(clk.posedge)
    def unwrap() -> None:
        octet = modbv(0)[8:]
        request.valid.next = False
        request.ended.next = False
        if received.valid:
            escaped.next = received.data == ESCAPE
            if received.data == FLAG:
                request.ended.next = True
                request.intact.next = crc == _RESIDUE
                crc.next = _SEED
            elif received.data != ESCAPE:
                octet[:] = received.data
                if escaped:
                    octet[:] = received.data ^ ESCAPE_FLIP
                request.valid.next = True
                request.data.next = octet
                crc.next = _crc_after(crc, octet)

    return unwrap


@block
def framer(clk: Net, reply: Reply, sent: Bytes, sending: Net) -> Logic:
    crc, escaping, held = bits(32), flag(), bits(8)

    @always(clk.posedge)
    def wrap() -> None:
        if sending:
            sent.valid.next = False
            reply.opened.next = False
            reply.advanced.next = False
        elif reply.active:
            octet = modbv(0)[8:]
            sent.valid.next = True
            if escaping:
                sent.data.next = held ^ ESCAPE_FLIP
                escaping.next = False
            elif reply.index == reply.length + CRC_BYTES:
                sent.data.next = FLAG
                reply.active.next = False
            else:
                if reply.index < reply.length:
                    octet[:] = reply.data
                    crc.next = _crc_after(crc, octet)
                else:
                    octet[:] = crc[8:] ^ 0xFF
                    crc.next = crc[32:8]
                reply.index.next = reply.index + 1
                reply.advanced.next = True
                sent.data.next = octet
                held.next = octet
                if octet == FLAG or octet == ESCAPE:  # noqa: SIM109 (MyHDL converts no `in`)
                    sent.data.next = ESCAPE
                    escaping.next = True
        elif reply.wanted:
            sent.valid.next = True
            sent.data.next = FLAG
            reply.opened.next = True
            reply.active.next = True
            reply.index.next = 0
            crc.next = _SEED

    return wrap
