from pathlib import Path
from typing import Annotated, Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl import InputError, Param, Run, Scope
from labctl.runs.discovery import find_procedure
from labctl.units import format_quantity, parse_quantity


def example(
    run: Run,
    scope: Scope,
    level: Annotated[float, Param(unit="V", low=0, high=1)] = 0.5,
    count: int = 3,
    baud: Annotated[float | None, Param(unit="Bd")] = None,
    mode: Literal["fast", "slow"] = "fast",
    rails: Annotated[list[float] | None, Param(unit="V", high=2)] = None,
    check: bool = False,
    file: Path | None = None,
):
    pass


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("level", "250mV", 0.25),
        ("count", "2k", 2000),
        ("baud", "10.3125G", 10.3125e9),
        ("baud", "10.3125e9", 10.3125e9),
        ("baud", "10.3125 GBd", 10.3125e9),
        ("baud", "auto", None),
        ("mode", "SLOW", "slow"),
        ("rails", "900mV, 1.8", [0.9, 1.8]),
        ("check", "yes", True),
        ("file", "a.csv", Path("a.csv")),
    ],
)
def test_text_is_read_as_people_type_it(name, text, value):
    procedure = find_procedure(example)
    assert procedure.validate({name: text})[name] == value
    parameter = procedure.parameters[name]
    assert parameter.parse(parameter.text(value)) == value


@pytest.mark.parametrize(
    ("name", "given", "cause"),
    [
        ("level", "2", "too high"),
        ("level", "250mA", "in V"),
        ("level", "0,5", "in V"),
        ("level", float("nan"), "finite"),
        ("count", "2.5", "integer"),
        ("count", True, "not a number"),
        ("mode", "fsat", "'fast'"),
        ("rails", "1, 3", "too high"),
        ("levle", "1", "'level'"),
        ("scope", "1", "no parameter"),
    ],
)
def test_a_bad_value_gets_its_cause(name, given, cause):
    with pytest.raises(InputError, match=cause):
        find_procedure(example).validate({name: given})


@given(st.floats(1e-14, 1e14), st.sampled_from(["V", "s", "Bd", "Ω", "Hz", "dB", ""]))
def test_a_quantity_reads_back_as_it_was_shown(value, unit):
    assert parse_quantity(format_quantity(value, unit, 12), unit) == pytest.approx(value, rel=1e-11)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("x = 1", "no procedure"),
        ("def a(run): ...\ndef b(run): ...", "Name one"),
        ("\nimport nowhere", "line 2: ModuleNotFoundError"),
        ("def a(run:", "SyntaxError"),
        ("def a(run, level): ...", "give 'level' a type"),
    ],
)
def test_a_file_without_a_clear_procedure_is_bad_input(tmp_path, source, cause):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=cause):
        find_procedure(tmp_path / "mine.py")
