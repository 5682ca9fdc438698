import tomllib
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import max_len_seq

from instruments.dut import RegisterMap, make_device, shipped_map
from instruments.errors import BenchFault, InputError


class Memory:
    def __init__(self):
        self.words = defaultdict(int)
        self.sent = []
        self.after_word = lambda: None
        self.deaf = set()

    def identify(self):
        return "memory"

    def read(self, address, count):
        return [self.words[address + i] for i in range(count)]

    def write(self, address, words):
        for at, word in enumerate(words, address):
            self.sent.append((at, word))
            if at not in self.deaf:
                self.words[at] = word
            self.after_word()


def chip(**fields):
    memory = Memory()
    return make_device(RegisterMap(version=1, name="chip", fields=fields), memory), memory


def shipped(name, edit=lambda data: None):
    data = tomllib.loads(shipped_map(name).read_text(encoding="utf-8"))
    edit(data)
    memory = Memory()
    return make_device(RegisterMap(**data), memory), memory


@given(st.data())
def test_bits_land_where_the_map_says_and_nowhere_else(data):
    width = data.draw(st.integers(1, 32))
    per_word = data.draw(st.integers(1, 32 // width))
    bit = data.draw(st.integers(0, 32 - width * per_word))
    signed = data.draw(st.booleans())
    first = -(2 ** (width - 1)) if signed else 0
    codes = data.draw(st.lists(st.integers(first, first + 2**width - 1), min_size=1, max_size=9))
    device, memory = chip(
        x={
            "address": 3,
            "width": width,
            "bit": bit,
            "per_word": per_word,
            "signed": signed,
            "shape": [len(codes)],
        }
    )
    before = data.draw(st.lists(st.integers(0, 2**32 - 1), min_size=13, max_size=13))
    memory.words.update(enumerate(before))
    device.write_codes("x", codes)

    expected = [list(f"{word:032b}"[::-1]) for word in before]
    for index, code in enumerate(codes):
        start = bit + index % per_word * width
        expected[3 + index // per_word][start : start + width] = f"{code % 2**width:0{width}b}"[::-1]
    assert memory.read(0, 13) == [int("".join(bits)[::-1], 2) for bits in expected]
    assert device.snapshot() == {"x": codes}


within_swing = st.lists(st.integers(-100, 100), min_size=6, max_size=6).map(
    lambda codes: [int(code * 100 / max(100, sum(map(abs, codes)))) for code in codes]
)


@given(
    old=within_swing,
    new=within_swing,
    per_word=st.integers(1, 4),
    deaf=st.sets(st.integers(0, 5), max_size=1),
)
def test_no_state_of_a_write_passes_the_sum_limit_even_if_a_word_is_ignored(old, new, per_word, deaf):
    device, memory = chip(
        taps={"address": 0, "width": 8, "signed": True, "shape": [6], "per_word": per_word, "sum_limit": 100}
    )
    device.write("taps", old)
    sums = []
    memory.deaf = deaf
    memory.after_word = lambda: sums.append(np.abs(device.read("taps")).sum())
    try:
        device.write("taps", new)
    except BenchFault:
        assert deaf
    else:
        assert device.read("taps").tolist() == new
    assert max(sums, default=0) <= 100


def test_only_changed_words_are_sent_and_an_ignored_one_is_a_fault():
    device, memory = chip(x={"address": 8, "width": 8, "shape": [4]})
    device.write("x", [0, 5, 0, 7])
    assert memory.sent == [(9, 5), (11, 7)]
    memory.deaf = {10}
    with pytest.raises(BenchFault, match="0xa reads back 0x0, not 0x6"):
        device.write("x", [0, 5, 6, 7])


def test_a_shared_word_keeps_its_settings_and_fires_no_action():
    device, memory = chip(
        gain={"address": 0, "width": 4},
        mode={"address": 0, "bit": 4, "width": 4, "access": "control"},
        flag={"address": 0, "bit": 8, "width": 1, "access": "status"},
        go={"address": 0, "bit": 9, "width": 1, "access": "action"},
    )
    memory.words[0] = 0x3A1
    device.write("gain", 7)
    device.write("go", 1)
    assert memory.sent == [(0, 0x0A7), (0, 0x2A7)]
    assert device.snapshot() == {"gain": 7, "mode": 10}
    assert device.settings() == {"mode": "10"}

    memory.after_word = lambda: memory.words.update({0: memory.words[0] & 0xF})
    with pytest.raises(BenchFault):  # the write disturbed its neighbour
        device.write("gain", 2)


def test_the_hook_sees_only_valid_writes_and_can_stop_them_but_not_a_restore():
    device, memory = chip(
        bias={"address": 0, "width": 8, "max": 100}, id={"address": 1, "width": 8, "access": "status"}
    )

    def guard(name):
        raise PermissionError(name)

    device.before_write = guard
    for name, code in [("bias", 101), ("bias", 1.5), ("id", 1), ("bais", 1)]:
        with pytest.raises(InputError, match=name):
            device.write_codes(name, code)
    with pytest.raises(InputError):
        device.restore_codes("bias", 256)
    with pytest.raises(PermissionError, match="bias"):
        device.write("bias", 5)
    assert memory.sent == []
    device.restore_codes("bias", 200)
    assert memory.sent == [(0, 200)]


@pytest.mark.parametrize(("order", "delays"), [(7, [6]), (9, [5]), (11, [9]), (13, [12, 2, 1]), (15, [14])])
def test_patterns_are_the_documented_maximal_sequences(order, delays):
    device, _ = shipped("transmitter")
    symbols = device.send_pattern(order, 2)
    assert symbols.tolist() == (2 * max_len_seq(order, taps=[order - d for d in delays])[0] - 1).tolist()
    assert np.abs(np.fft.fft(symbols))[1:] == pytest.approx(2 ** (order / 2))
    assert device.read("pattern_lines").tolist() == [0, 0, 1, 0]
    device.before_write = pytest.fail
    device.make_safe()
    assert device.settings()["pattern"] == "off"


@pytest.mark.parametrize(("shape", "lines"), [([5], 1), ([4, 5], 4), ([4, 3, 5], 4), ([4, 5, 2], 4)])
def test_every_layout_of_taps_holds_its_band_and_refuses_more(shape, lines):
    def edit(data):
        data["fields"]["taps"]["shape"] = shape
        data["fields"]["pattern_lines"]["shape"] = [lines]

    device, _ = shipped("transmitter", edit)
    band = np.abs(np.subtract.outer(range(lines), range(lines))) <= device.neighbours
    dense = np.random.default_rng(0).integers(1, 8, (lines, lines, shape[-1])) / 127
    device.write("taps", device.tap_values(dense * band[..., None]))
    assert device.read_taps() == pytest.approx(dense * band[..., None])
    if not band.all():
        with pytest.raises(InputError, match="neighbours"):
            device.tap_values(dense)


def test_a_fixed_baud_cannot_be_changed():
    def edit(data):
        del data["fields"]["baud"]
        data["properties"]["baud"] = 5e9

    device, _ = shipped("transmitter", edit)
    device.set_baud(5e9)
    with pytest.raises(InputError, match="only at"):
        device.set_baud(5.001e9)


@pytest.mark.parametrize(
    ("name", "edit", "cause"),
    [
        ("transmitter", lambda d: d["fields"].pop("taps"), "named taps"),
        ("transmitter", lambda d: d["fields"].pop("baud"), "named baud"),
        ("transmitter", lambda d: d["fields"]["taps"].update(shape=[4, 2, 5]), "taps of shape"),
        ("transmitter", lambda d: d["fields"]["taps"].update(access="control"), "calibration"),
        ("transmitter", lambda d: d["properties"].update(precursors=1.5), "precursors"),
        ("flash-adc", lambda d: d["fields"]["hits"].update(width=6), "count to 64"),
        ("flash-adc", lambda d: d["fields"]["samples"].update(width=9), "code 1023"),
        ("flash-adc", lambda d: d["fields"]["levels"].update(shape=[1023]), "1024"),
        ("flash-adc", lambda d: d["properties"].pop("high"), "property high"),
    ],
)
def test_a_map_must_have_what_its_kind_needs(name, edit, cause):
    with pytest.raises(InputError, match=cause):
        shipped(name, edit)


def test_an_impossible_output_code_is_a_fault():
    adc, memory = shipped("flash-adc")
    memory.words[0x100] = 1024
    with pytest.raises(BenchFault, match="only 0 to 1023"):
        adc.sample()
