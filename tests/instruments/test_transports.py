import os
import socket
import threading
import zlib

import numpy as np
import pytest

from instruments.dut import ScpiTransport, SerialTransport, load_transport
from instruments.errors import BenchFault, InputError
from instruments.sim.transmitter import SimTransmitter


def framed(body):
    return b"%s*%08X\n" % (body, zlib.crc32(body))


class ScriptedWire:
    """After each request, the next item of the script arrives three bytes at a time."""

    def __init__(self, *script):
        self.script, self.sent, self.waiting = list(script), [], b""

    def send(self, data):
        self.sent.append(data.lstrip(b"\n"))
        self.waiting += self.script.pop(0)

    def receive(self):
        data, self.waiting = self.waiting[: self.chunk], self.waiting[self.chunk :]
        return data

    chunk = 3


def scripted(*script, timeout=5, **options):
    wire = ScriptedWire(*script)
    if timeout < 1:
        wire.chunk = 1000  # a slow machine must not turn a full reply into a time-out
    return SerialTransport("test", baud_rate=10**9, timeout=timeout, wire=wire, **options), wire


def test_requests_are_framed_and_split_into_bursts():
    replies = b"0001 OK 00000001FFFFFFFF", b"0002 OK 0000000a", b"0003 OK", b"0004 OK"
    transport, wire = scripted(*map(framed, replies), burst=2)
    assert transport.read(0x1F, 3) == [1, 2**32 - 1, 10]
    transport.write(0x100, [1, 2, 0xAB])
    requests = b"0001 R 1F 2", b"0002 R 21 1", b"0003 W 100 0000000100000002", b"0004 W 102 000000AB"
    assert wire.sent == list(map(framed, requests))


@pytest.mark.parametrize("cut", [0, 7, 24])
@pytest.mark.parametrize("rest_arrives", [True, False])
def test_a_late_or_cut_reply_does_not_answer_the_next_request(cut, rest_arrives):
    late = framed(b"0001 OK 00000BAD")
    second = late[cut:] * rest_arrives + framed(b"0002 OK 00000007")
    transport, _ = scripted(late[:cut], second, timeout=0.002)
    with pytest.raises(BenchFault, match="no reply came"):
        transport.read(0, 1)
    assert transport.read(1, 1) == [7]


def test_no_reply_with_a_flipped_bit_gives_a_wrong_word():
    good = framed(b"0001 OK 12345678")
    for position in range(8 * len(good)):
        reply = (int.from_bytes(good) ^ 1 << position).to_bytes(len(good))
        try:
            assert scripted(reply, timeout=1e-4)[0].read(0, 1) == [0x12345678]
        except BenchFault as fault:
            assert "no reply" in str(fault)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [(b"0001 ERR locked", "locked"), (b"0001 OK 00000001", "not 2 words"), (b"0001 OK x", "not 2")],
)
def test_refusals_and_short_replies_are_faults(reply, cause):
    with pytest.raises(BenchFault, match=cause):
        scripted(framed(reply))[0].read(0, 2)


def test_an_echo_is_not_an_acknowledgement():
    transport = SerialTransport("loop://")
    with pytest.raises(BenchFault, match="answered"):
        transport.write(0, [1])
    transport.close()


def test_a_refused_a_dropped_and_a_closed_link_are_faults():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(BenchFault, match="Cannot open"):
            SerialTransport(url)
        server.listen()
        transport = SerialTransport(url)
        server.accept()[0].close()
        with pytest.raises(BenchFault, match="link broke"):
            transport.identify()
        transport.close()
        with pytest.raises(BenchFault, match="link broke"):
            transport.identify()


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_the_protocol_runs_over_a_terminal_device():
    controller, terminal = os.openpty()
    device = SimTransmitter(4, 77, np.random.default_rng(0))
    transport = SerialTransport(os.ttyname(terminal))

    def serve():
        with open(controller, "rb", closefd=False) as lines:
            os.write(controller, next(filter(None, map(device.respond, lines))))

    threading.Thread(target=serve, daemon=True).start()
    assert transport.read(0, 1) == [77]
    transport.close()
    os.close(terminal)
    os.close(controller)


def test_the_simulated_device_takes_no_damaged_or_misplaced_write():
    device = SimTransmitter(4, 77, np.random.default_rng(0))
    assert device.respond(framed(b"0001 W 1 00000001").replace(b"W 1", b"W 2")) is None
    for command in (b"W 0 00000001", b"W 13B 0000000100000001", b"W 1 0001", b"R 0 0", b"X"):
        assert device.respond(framed(b"0002 " + command)).startswith(b"0002 ERR")
    assert not device.writes


class Link:
    def __init__(self, *replies):
        self.replies, self.sent = list(replies), []

    def write(self, command):
        self.sent.append(command)

    def query(self, command):
        self.sent.append(command)
        return self.replies.pop(0)


def test_scpi_moves_single_words_or_bursts():
    link = Link("#HFF", "+4.294967295E+09", "0x10, #B11")
    single = ScpiTransport(link, read="REG? {address}", write="REG {address},#H{value:X}")
    burst = ScpiTransport(link, read="MEM? {address},{count}", write="MEM {address},{values}")
    assert single.read(4, 2) + burst.read(4, 2) == [255, 2**32 - 1, 16, 3]
    single.write(4, [10, 11])
    burst.write(4, [10, 11])
    assert link.sent == ["REG? 4", "REG? 5", "MEM? 4,2", "REG 4,#HA", "REG 5,#HB", "MEM 4,10,11"]


@pytest.mark.parametrize("reply", ["", "1.5", "-1", "9.9E37", "nan", "1,2", "busy"])
def test_scpi_believes_only_words(reply):
    with pytest.raises(BenchFault, match="REG"):
        ScpiTransport(Link(reply), read="REG? {address}", write="REG {address},{value}").read(0, 1)


@pytest.mark.parametrize(
    "write", ["REG {value}", "REG {address},{valeu}", "REG {address", "{address},{values:X}"]
)
def test_scpi_templates_are_checked_at_once(write):
    with pytest.raises(InputError):
        ScpiTransport(Link(), read="REG? {address}", write=write)


def test_a_users_class_is_loaded_and_its_failures_become_faults(tmp_path, monkeypatch):
    (tmp_path / "my_probe.py").write_text(
        "class Probe:\n"
        "    def __init__(self, word): self.word = 1 // word * 0 + word\n"
        "    def identify(self): return 'probe'\n"
        "    def read(self, address, count): return [self.word]\n"
        "    def write(self, address, words): raise KeyError('no ack')\n"
        "    def close(self): pass\n"
        "class Empty: pass\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert load_transport("my_probe:Probe", {"word": 3}).read(0, 1) == [3]

    def load(name="Probe", **options):
        return load_transport(f"my_probe.py:{name}", options, folder=tmp_path)

    for failing in (
        lambda: load(word=0),
        lambda: load(word=3).write(0, [1]),
        lambda: load(word=3).read(0, 2),
        lambda: load(word=-1).read(0, 1),
        lambda: load(word=1.5).read(0, 1),
    ):
        with pytest.raises(BenchFault, match="my_probe"):
            failing()
    for name in ("Probe", "Empty", "Missing", ""):
        with pytest.raises(InputError):
            load(name)
