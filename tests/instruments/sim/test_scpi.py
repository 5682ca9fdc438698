import pytest
from hypothesis import given
from hypothesis import strategies as st

from instruments.sim.scpi import ScpiInstrument, Setting, SettingPerSuffix
from instruments.sim.scpi_data import Choice, Number, boolean, channel_list, string


class Supply(ScpiInstrument):
    identity = "Maker,Supply,1,1"
    highest_suffix = 2
    level = SettingPerSuffix("[SOURce#:]VOLTage[:LEVel]", Number(-5, 5, "V"), 1.0)
    auto = Setting("VOLTage:RANGe:AUTO", boolean, True)
    upper = Setting("VOLTage:RANGe:UPPer", Number(0, 10, steps=(1.0, 10.0)), 10.0)
    frequency = Setting("FREQuency", Number(0, 1e9, "HZ"), 0.0)
    shape = Setting("FUNCtion", Choice("SINusoid", "DC"), "DC")
    text = Setting("DISPlay:TEXT", string, "")
    channels = Setting("SCAN", channel_list, [])


def ask(twin, message):
    return (twin.respond(message.encode()) or b"").decode().removesuffix("\n")


def spelt(short, long):
    letters = st.sampled_from([short, long]).flatmap(
        lambda word: st.tuples(*(st.sampled_from([c.lower(), c]) for c in word))
    )
    return letters.map("".join)


@given(
    st.sampled_from(["", ":", " :"]),
    st.just("") | spelt("SOUR:", "SOURCE1:"),
    spelt("VOLT", "VOLTAGE"),
    st.just("") | spelt(":LEV", ":LEVEL"),
    st.floats(-5, 5),
)
def test_every_spelling_means_the_same(root, source, voltage, level, volts):
    twin = Supply()
    assert ask(twin, f"{root}{source}{voltage}{level}\t{volts!r} ;:SYST:ERR?") == '+0,"No error"'
    assert (twin.level[1], twin.level[2]) == (volts, 1.0)


@given(
    st.text(st.characters(min_codepoint=32, max_codepoint=126)) | st.text("\"';,() "), st.sampled_from("'\"")
)
def test_any_quoted_text_survives(text, mark):
    twin = Supply()
    assert ask(twin, f"DISP:TEXT {mark}{text.replace(mark, mark * 2)}{mark};*OPC?") == "1"
    assert twin.text == text


PIECES = ["VOLT", "SOUR2", "SCAN", "FUNC", "*ESE", "MAX", "1e999", "(@1", "DISP:TEXT", *":;,? '\")1."]


@given(st.binary() | st.lists(st.sampled_from(PIECES)).map(lambda parts: "".join(parts).encode()))
def test_no_message_breaks_the_parser(message):
    twin = Supply()
    twin.respond(message)
    assert ask(twin, "*CLS;*IDN?") == Supply.identity
    assert all(-5 <= volts <= 5 for volts in twin.level.values())


@pytest.mark.parametrize(
    ("message", "values"),
    [
        ("VOLT:RANG:AUTO OFF;UPP 0.5;*WAI;AUTO?;UPP?", [0, 1]),
        ("SOUR2:VOLT 2;VOLT?;:VOLT?", [2, 1]),
        ("VOLT MAX;VOLT?;VOLT min;VOLT?;VOLT DEFAULT;VOLT?", [5, -5, 1]),
        ("VOLT? MIN;VOLT? MAXimum;VOLT?", [-5, 5, 1]),
        ("VOLT 250 mV;VOLT?;FREQ 2MHZ;FREQ?;FREQ .5kHz;FREQ?", [0.25, 2e6, 500]),
        ("VOLT 3;*RST;VOLT?", [1]),
        ("*ESR?;*ESR?;WRONG;VOLT 9;*OPC;*ESR?", [128, 0, 32 + 16 + 1]),
        ("*CLS;*STB?;*ESE 32;WRONG;*STB?;*RST;*STB?;*CLS;*STB?", [0, 36, 36, 0]),
    ],
)
def test_messages(message, values):
    assert [float(field) for field in ask(Supply(), message).split(";")] == values


def test_choices_answer_short_and_lists_expand():
    assert ask(Supply(), "FUNC sinusoid;FUNC?;SCAN (@1001, 1003:1005);SCAN?") == "SIN;1001,1003,1004,1005"


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("VOLTA 2", -113),
        ("VOLT2 2", -113),
        ("VOLT:RANG:AUTO 1;VOLT 2", -113),
        ("SOUR3:VOLT 2", -114),
        ("VOLT", -109),
        ("VOLT 2,3", -108),
        ("VOLT nan", -104),
        ("VOLT 2 HZ", -131),
        ("VOLT 5.01", -222),
        ("FUNC SINU", -224),
        ("DISP:TEXT bare", -104),
        ("DISP:TEXT 'open", -102),
        ("*IDN?;*OPC?", -440),
    ],
)
def test_errors_are_queued_and_change_nothing(message, code):
    twin = Supply()
    ask(twin, message)
    assert ask(twin, "SYST:ERR?").startswith(f"{code},")
    assert ask(twin, "SYST:ERR:NEXT?") == '+0,"No error"'
    assert twin.level[1] == 1


def test_the_queue_keeps_the_oldest_and_marks_overflow():
    twin = Supply()
    ask(twin, "VOLT 9" + ";WRONG" * 30)
    assert [ask(twin, "SYST:ERR?").split(",")[0] for _ in range(21)] == ["-222", *["-113"] * 18, "-350", "+0"]
