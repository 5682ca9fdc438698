import pytest

from labctl import InputError, open_bench, open_run
from labctl.plans.part import run_part
from labctl.plans.plan import Plan

PROCEDURES = """
from typing import Annotated
from labctl import BenchFault, Dmm, Param, Run

attempts = []

def reads(run: Run, dmm: Dmm, gain: Annotated[float, Param(high=10)] = 1.0):
    dmm.configure_voltage(1)
    volts = dmm.measure_voltage() * gain
    run.measure("supply", volts, "V", high=2)
    return volts

def flaky(run: Run, faults: int):
    attempts.append(1)
    if len(attempts) <= faults:
        raise BenchFault("loose cable")

def outer(run: Run):
    run.measure("doubled", run.call(reads, gain=2), "V")
    run.measure("colour", run.ask("Which LED is lit?", ["red", "green"], default="green"))
"""


@pytest.fixture
def plan(tmp_path):
    (tmp_path / "mine.py").write_text(PROCEDURES)

    def write(*steps, head=""):
        (tmp_path / "plan.toml").write_text(
            f"version = 1\n{head}\n" + "".join(f"[[step]]\n{s}\n" for s in steps)
        )
        return tmp_path / "plan.toml"

    return write


READS = 'procedure = "mine.py:reads"\n'


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ('procedure = "equalise"', ["step[1].procedure", "'equalize'"]),
        (READS + "retry = 1", ["retry", "'retries'"]),
        (READS + "set.gian = 1", ["step[1].set.gian", "'gain'"]),
        (READS + "sweep.gain = [1, 11]", ["step[1].sweep.gain", "too high"]),
        (READS + "sweep.source = [0.5, 5]", ["step[1]", "outside the bench's limits"]),
        (READS + "set.source_vdd = 0.5", ["no source_vdd", "'source'"]),
        (READS + "limits.suply = {low = 0}", ["step[1].limits.suply", "'supply'"]),
        (READS + "limits.supply = {low = '1 mA'}", ["limits.supply", "in V"]),
        (READS + "limits.supply = {low = 1, high = '900mV'}", ["low is above high"]),
        ('procedure = "mine.py:flaky"', ["step[1].set", "'faults'"]),
        (READS + "name = 'first'", ["two tests"]),
    ],
)
def test_a_mistake_anywhere_stops_the_plan_before_anything_is_touched(cli, virtual, plan, step, words):
    truth, bench = virtual(lines=1, comparators=7)
    done = cli("run", plan(READS + "name = 'first'", step), "--bench", bench.path)
    assert done.status == 2 and all(word in done.err for word in ["plan.toml", *words]), done.err
    assert not any(truth.messages.values())


def test_sweeps_cross_parameters_with_supplies_and_limits_only_tighten(virtual, plan):
    truth, bench = virtual(lines=1, comparators=7)
    step = (
        READS + "sweep = {source = ['400 mV', 0.8], gain = [1, 3]}\nlimits.supply = {low = '0.5 V', high = 9}"
    )
    part = run_part(Plan(plan(step)), bench, "A1")
    assert [test.measurements[0].value for test in part.tests] == pytest.approx(
        [0.4, 1.2, 0.8, 2.4], rel=0.01
    )
    assert [test.outcome for test in part.tests] == ["fail", "pass", "pass", "fail"]
    assert not truth.outputs_on
    assert len(run_part(Plan(plan(step, head="stop_on_fail = true")), bench, "A1").tests) == 1


@pytest.mark.parametrize(("faults", "outcome", "tests"), [(2, "pass", 2), (3, "error", 1)])
def test_retries(virtual, plan, faults, outcome, tests):
    file = plan(f'procedure = "mine.py:flaky"\nset.faults = {faults}\nretries = 2', READS)
    part = run_part(Plan(file), virtual(lines=1, comparators=7)[1], "A1")
    assert (part.outcome, len(part.tests), len(part.tests[0].runs)) == (outcome, tests, 3)


def test_a_limit_on_nothing_is_never_a_pass(cli, plan):
    assert cli("run", plan(READS + "limits.zzz = {low = 0}"), "--sim").status == 2


def test_a_procedure_calls_another_and_asks(cli, plan):
    found = cli("run", plan('procedure = "mine.py:outer"\nset.source = 0.25'), "--sim", "--json").json[
        "measurements"
    ]
    half = pytest.approx(0.5, rel=0.01)
    assert found == {"outer: supply": half, "outer: doubled": half, "outer: colour": "green"}


def test_a_block_of_a_script_is_a_run_with_the_same_safety(cli):
    with open_bench(sim=True) as bench:
        with pytest.raises(InputError, match="outside"), open_run(bench, yes=True) as run:  # noqa: SIM117
            with run.write(run.dut, {"taps": run.dut.read("taps") / 2}):
                run.source.set_voltage(99)
        assert bench.dut.read("taps").max() == pytest.approx(1)
    assert cli("runs", "show", "last", "--json").json["outcome"] == "error"
