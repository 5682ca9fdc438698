import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

from instruments.errors import BenchFault, InputError
from instruments.link import VisaLink, quote
from instruments.sim.scpi import ScpiInstrument, command
from instruments.sim.scpi_data import block, string
from instruments.sim.server import LineServer

WORDS = np.array([10, 2570, -1, 13, 2595, 59, 2570], "<i2")  # LF, CR, # and ; within, and LF at the end


class Echo(ScpiInstrument):
    identity = "Maker,Echo,1,1"
    raw = b""

    @command("ECHO?", string)
    def _echo(self, text):
        return text

    def respond(self, message):
        if message.startswith(b"DROP"):
            raise ConnectionError
        return self.raw if message.startswith(b"RAW?") else super().respond(message)


class SlowLine:
    """A wire that cannot be cleared, like a serial line. Reads fail with each of `failures` in turn."""

    def __init__(self, *failures):
        self.twin, self.pending, self.failures, self.sent = Echo(), b"", list(failures), []

    def send(self, data, timeout):
        self.sent.append(data)
        self.pending += self.twin.respond(data[:-1]) or b""

    def receive(self, count, timeout):
        if self.failures:
            raise self.failures.pop(0)
        if not (count := count or self.pending.find(b"\n") + 1):
            raise TimeoutError
        data, self.pending = self.pending[:count], self.pending[count:]
        return data

    def reset(self):
        pass

    close = reset


@pytest.fixture
def twin():
    return Echo()


@pytest.fixture(
    params=["TCPIP::127.0.0.1::{}::SOCKET", "ASRLsocket://127.0.0.1:{}::INSTR"], ids=["lan", "serial"]
)
def any_link(request, twin):
    with ExitStack() as stack:
        server = stack.enter_context(LineServer(lambda message: twin.respond(message)))
        yield stack.enter_context(VisaLink(request.param.format(server.port), name="meter", backend="@py"))


@pytest.fixture
def link(twin):
    with LineServer(twin.respond) as server, VisaLink(server.resource, name="meter", backend="@py") as link:
        yield link


def test_a_checked_command_is_one_message():
    wire = SlowLine()
    link = VisaLink("nowhere", name="meter", wire=wire)
    link.write("*CLS")
    assert link.query("*OPC?;*TST?") == "1;0"
    assert link.query("*IDN?") == Echo.identity
    assert wire.sent == [b"*CLS;:SYST:ERR?\n", b"*OPC?;*TST?;:SYST:ERR?\n", b"*IDN?\n"]


def test_a_device_without_an_error_queue_is_not_asked():
    wire = SlowLine()
    link = VisaLink("nowhere", name="meter", wire=wire, error_query=None)
    link.write("*CLS")
    assert link.query("*OPC?") == "1"
    assert wire.sent == [b"*CLS\n", b"*OPC?\n"]


@pytest.mark.parametrize("stops", [False, True])
@pytest.mark.parametrize("message", ["WRONG", "WRONG?", "*OPC?;WRONG?", "WRONG;AGAIN"])
def test_a_rejection_names_instrument_command_and_cause(message, stops, twin, link):
    twin.stops_at_error = stops
    with pytest.raises(BenchFault, match=r"meter .*rejected .*WRONG.*-113"):
        link.query(message, timeout=0.1 if stops else 5)
    assert link.query('ECHO? "next"') == "next"


@pytest.mark.parametrize("text", ['a";*RST;"', "it's; fine", '0,"No error"', ';-113,"x"', ""])
def test_text_stays_text(text, link):
    assert link.query(f"ECHO? {quote(text)}") == text


@pytest.mark.parametrize("text", ["*CLS\n*RST", "*CLS\r", "µ", 'ECHO? "open', " "])
def test_what_is_not_one_message_is_not_sent(text):
    wire = SlowLine()
    with pytest.raises(InputError):
        VisaLink("nowhere", name="meter", wire=wire).write(text)
    assert wire.sent == []


def test_a_late_reply_never_answers_the_next_query(twin, any_link):
    respond, release = twin.respond, threading.Event()
    twin.respond = lambda message: release.wait(5) and respond(message)
    any_link.timeout = 0.1
    with pytest.raises(BenchFault, match=r"meter .*did not answer .*late"):
        any_link.query('ECHO? "late"')
    release.set()
    any_link.timeout = 5
    assert any_link.query('ECHO? "fresh"') == "fresh"


@pytest.mark.parametrize("failures", [[TimeoutError] * n for n in range(1, 6)] + [[KeyboardInterrupt]])
def test_replies_that_pile_up_on_a_line_are_all_skipped(failures):
    wire = SlowLine(*failures)
    link = VisaLink("nowhere", name="meter", wire=wire)
    while wire.failures:
        with pytest.raises((BenchFault, KeyboardInterrupt)):
            link.query('ECHO? "late"')
    assert link.query('ECHO? "fresh"') == "fresh"
    assert wire.pending == b""
    assert sum(b"late" in message for message in wire.sent) == 1


def test_a_dropped_link_is_a_fault_and_then_reconnects(link):
    with pytest.raises(BenchFault, match=r"meter .*DROP"):
        link.write("DROP", timeout=0.1)
    assert link.query("*OPC?") == "1"


def test_a_refused_port_is_a_fault():
    server = LineServer(Echo().respond)
    server.close()
    with pytest.raises(BenchFault, match=r"meter .*could not be reached for '\*IDN\?'"):
        VisaLink(server.resource, name="meter", backend="@py").query("*IDN?")


@pytest.mark.parametrize(("address", "backend"), [("no address", "@py"), ("no address", "@absent")])
def test_a_bad_address_or_backend_is_a_fault(address, backend):
    with pytest.raises(BenchFault, match=r"meter \(no address\)"):
        VisaLink(address, name="meter", backend=backend).query("*IDN?")


@pytest.mark.parametrize("options", [{"timeout": 0}, {"parity": "some"}, {"stop_bits": 3}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        VisaLink("nowhere", name="meter", **options)


def test_blocks_are_read_in_every_form(twin, any_link):
    data = WORDS.tobytes()
    forms = [block(data) + b"\n", block(data), block(data) + b"\r\n", b"#800000014" + data + b"\n"]
    for twin.raw in [*forms, b"#0" + data + b"\n"]:
        for _ in range(2):
            assert any_link.query_block("RAW?", "<i2", count=7).tolist() == WORDS.tolist()
        assert any_link.query('ECHO? "next"') == "next"


@pytest.mark.parametrize(
    ("raw", "count"),
    [
        (b"#18abc", None),
        (b"#13abc\n", None),
        (b"#12abcd\n", None),
        (b"#14abcd\n", 3),
        (b"#0abcd\n", None),
        (b"#0abcd\n", 1),
        (b"#0ab\n", 2),
        (b"#2xxab\n", None),
        (b"1,2,3\n", None),
    ],
)
def test_a_bad_block_is_a_fault_that_spoils_nothing_after_it(raw, count, twin, link):
    twin.raw = raw
    with pytest.raises(BenchFault, match=r"meter .*RAW"):
        link.query_block("RAW?", "<i2", count=count, timeout=0.1)
    assert link.query('ECHO? "next"') == "next"


def test_a_rejected_block_query_gives_the_cause(link):
    with pytest.raises(BenchFault, match="-113"):
        link.query_block("WRONG?", "<i2", timeout=0.1)


def test_ten_million_points(twin, link):
    words = np.random.default_rng(0).integers(-32768, 32767, 10_000_000, dtype="<i2")
    twin.raw = block(words.tobytes()) + b"\n"
    assert np.array_equal(link.query_block("RAW?", "<i2"), words)


def test_threads_get_their_own_replies(link):
    texts = [str(n) for n in range(200)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda text: link.query(f"ECHO? {quote(text)}"), texts)) == texts
