"""GPIB, USB and VXI-11 mark the end of a reply. A stand-in for pyvisa's resource plays such an interface."""

from unittest.mock import MagicMock

import pytest
from pyvisa.constants import StatusCode
from pyvisa.errors import VisaIOError
from pyvisa.resources import MessageBasedResource

from instruments import wire
from instruments.errors import BenchFault
from instruments.link import VisaLink


@pytest.fixture
def framed(monkeypatch):
    replies, pending = {b":SYST:ERR?\n": b'0,"No error"'}, bytearray()

    def write(message):
        assert not pending, "the instrument would report -410, Query INTERRUPTED"
        pending.extend(replies.get(message, b""))

    def read(session, size):
        if not pending:
            raise VisaIOError(StatusCode.error_timeout)
        chunk = bytes(pending[:size])
        del pending[:size]
        return chunk, StatusCode.success_max_count_read if pending else StatusCode.success

    resource = MagicMock(spec=MessageBasedResource, visalib=MagicMock(read=read), session=1, write_raw=write)
    resource.clear.side_effect = pending.clear
    monkeypatch.setattr(wire, "_manager", lambda _: MagicMock(open_resource=lambda *_, **__: resource))
    return VisaLink("stand-in", name="meter"), replies, resource


@pytest.mark.parametrize("ending", [b"\n", b""])
def test_a_block_is_read_to_its_end_before_the_next_message(ending, framed):
    link, replies, _ = framed
    replies[b"DATA?\n"] = b"#13\1\n\3" + ending
    assert link.query_block("DATA?", "u1").tolist() == [1, 10, 3]


def test_a_time_out_is_followed_by_a_device_clear(framed):
    link, _, resource = framed
    with pytest.raises(BenchFault, match="did not answer"):
        link.query("DATA?")
    resource.clear.assert_called_once()
