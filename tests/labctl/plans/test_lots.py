import csv
import io
import subprocess
import sys
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pytest
from pystdf.IO import Parser

from labctl import InputError
from labctl.files.serials import read_serials

DIE = """
import os, pathlib
from labctl import BenchFault, FlashAdc, Run, Source

def die(run: Run, dut: FlashAdc, source: Source):
    here = pathlib.Path(__file__).parent
    if (here / f"kill {dut.serial}").exists():
        (here / f"kill {dut.serial}").unlink()
        os.kill(os.getpid(), 9)
    if (here / f"fault {dut.serial}").exists():
        raise BenchFault("loose <cable>")
    source.set_voltage(0.5)
    hits, shots, _ = dut.probe()
    run.measure("fired", hits.sum() / shots, "LSB")
    run.measure("note", "=1+1")
"""


@pytest.fixture
def plan(tmp_path):
    (tmp_path / "die.py").write_text(DIE)
    text = 'version = 1\n[[step]]\nprocedure = "die.py"\nlimits.fired = {low = 509.5, high = 513.5}'
    (tmp_path / "plan.toml").write_text(text)
    return tmp_path / "plan.toml"


def stdf_records(path):
    class Sink(list):
        def after_send(self, _, data):
            kind, values = data
            self.append((type(kind).__name__.upper(), dict(zip(kind.fieldNames, values, strict=True))))

    with path.open("rb") as file:
        parser = Parser(inp=file)
        parser.addSink(sink := Sink())
        parser.parse()
    return sink


@pytest.mark.parametrize("count", [10, pytest.param(100, marks=pytest.mark.slow)])
def test_a_lot_that_is_killed_and_resumed_has_each_die_once_in_every_export(cli, plan, tmp_path, count):
    plan.with_name(f"kill {count // 2}").touch()
    plan.with_name("fault 3").touch()
    killed = subprocess.run(
        [sys.executable, "-m", "labctl", "lot", "run", plan, "--sim", "--count", str(count)]
    )
    assert killed.returncode == -9
    assert len(cli("lot", "show", "--json").json["parts"]) == count // 2 - 1
    plan.write_text("the lot keeps the plan that it began with")
    lot = cli("lot", "resume", "--json").json
    serials = [str(number) for number in range(1, count + 1)]
    assert Counter(part["serial"] for part in lot["parts"]) == Counter(serials)
    finished = [
        run
        for run in cli("runs", "list", "--limit", 999, "--json").json["runs"]
        if run["outcome"] in ("pass", "fail")
    ]
    assert Counter(run["serial"] for run in finished) == Counter(set(serials) - {"3"})

    files = {kind: tmp_path / f"lot.{kind}" for kind in ("csv", "stdf", "junit")}
    assert cli("lot", "export", *(f"--{kind}={path}" for kind, path in files.items())).status == 0
    rows = list(csv.DictReader(io.StringIO(files["csv"].read_text())))
    fired = {row["serial"]: float(row["value"]) for row in rows if row["name"] == "fired"}
    values = np.array(list(fired.values()))
    good = (values >= 509.5) & (values <= 513.5)
    assert len(set(values)) > count / 2 and 0 < good.sum() < count - 1
    assert {row["value"] for row in rows if row["name"] == "note"} == {"'=1+1"}

    assert (lot["passed"], lot["failed"], lot["bench_faults"]) == (good.sum(), (~good).sum(), 1)
    assert lot["yield"] == pytest.approx(good.mean()) and lot["pareto"] == [["die: fired", (~good).sum()]]
    cpk = min(513.5 - values.mean(), values.mean() - 509.5) / (3 * values.std(ddof=1))
    assert lot["distributions"][0]["cpk"] == pytest.approx(cpk)

    records, results, bins = stdf_records(files["stdf"]), {}, {}
    assert [kind for kind, _ in (records[0], records[1], records[-1])] == ["FAR", "MIR", "MRR"]
    for (kind, fields), (next_kind, part) in zip(records, records[1:], strict=False):  # noqa: RUF007
        if kind == "PTR":
            results[part["PART_ID"]] = fields["RESULT"]
            assert (fields["LO_LIMIT"], fields["HI_LIMIT"], fields["UNITS"]) == (509.5, 513.5, "LSB")
            assert (fields["TEST_FLG"], part["PART_FLG"]) == (
                (0, 0) if 509.5 <= fields["RESULT"] <= 513.5 else (128, 8)
            )
        if next_kind == "PRR":
            bins[part["PART_ID"]] = part["HARD_BIN"]
    assert results == pytest.approx(fired, rel=1e-7)
    assert Counter(bins.values()) == {1: good.sum(), 2: (~good).sum(), 3: 1} and bins["3"] == 3

    junit = ElementTree.parse(files["junit"])
    assert [len(junit.findall(f".//{tag}")) for tag in ("testcase", "failure")] == [count, (~good).sum()]
    assert junit.find(".//error").get("message") == "loose <cable>"

    plan.with_name("fault 3").unlink()
    again = cli("lot", "resume", "--json").json
    assert again["bench_faults"] == 0 and len(again["parts"]) == count


def test_scanned_serials_are_tested_once(cli, plan, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("A-1\nB/2\nA-1\n\nC\n"))
    done = cli("lot", "run", plan, "--sim", "--json")
    assert [part["serial"] for part in done.json["parts"]] == ["A-1", "B/2"] and "already" in done.err


def test_a_broken_bench_stops_the_lot(cli, plan):
    for serial in "234":
        plan.with_name(f"fault {serial}").touch()
    done = cli("lot", "run", plan, "--sim", "--count", 6)
    assert done.status == 3 and "lot resume" in done.err
    assert cli("lot", "show", "--json").json["untested"] == ["5", "6"]


def test_one_part_is_never_recorded_under_two_serials(cli, plan, virtual):
    _, bench = virtual(lines=1)
    assert "no terminal" in cli("lot", "run", plan, "--bench", bench.path, "--count", 2).err
    done = cli("lot", "run", plan, "--bench", bench.path, "--count", 2, "--no-prompt")
    assert done.status == 3 and "Change the part" in done.err
    assert cli("lot", "show", "--json").json["untested"] == ["2"]


@pytest.mark.parametrize(
    "content",
    [b"007\r\n\r\nA-2\r\n", "Lot 5\n\nWafer;Serial\n#N/A;007\n1;A-2\n".encode("utf-16"), b"S/N\n007\nA-2"],
)
def test_serial_lists_as_people_save_them(tmp_path, content):
    (tmp_path / "serials.csv").write_bytes(content)
    assert read_serials(tmp_path / "serials.csv") == ["007", "A-2"]


@pytest.mark.parametrize("text", ["1,007\n1,008\n", "wafer\n1\n2\n"])
def test_a_table_with_no_serial_column_is_not_guessed_at(tmp_path, text):
    (tmp_path / "serials.csv").write_text(text)
    with pytest.raises(InputError, match="line 1"):
        read_serials(tmp_path / "serials.csv")
