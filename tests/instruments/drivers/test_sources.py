import math

import numpy as np
import pytest

from instruments.drivers import SourceLimits
from instruments.errors import BenchFault, InputError
from instruments.sim.twins import Keithley2400

LIMITS = SourceLimits(-0.5, 1.5, 0.01)


class Watched(Keithley2400):
    def __init__(self, rng):
        super().__init__(rng)
        self.history = [0.0]

    def settle(self):
        super().settle()
        self.history.append(self.volts)

    def preset(self, message):
        self.respond(message)
        self.history = [self.volts]

    @property
    def largest_step(self):
        return np.abs(np.diff(self.history)).max()


@pytest.fixture
def twin(rng):
    return Watched(rng)


@pytest.fixture
def source(twin, connect):
    return connect("source", twin, limits=LIMITS)


def test_it_ramps_up_and_down(twin, source):
    for volts in (1.5, -0.5, np.float64(0.73)):
        source.set_voltage(volts)
        assert twin.level == volts
        assert 0 < abs(twin.volts - volts) < 3e-3
    assert source.measure_current() == pytest.approx(twin.volts / twin.load, rel=1e-3)
    source.make_safe()
    assert (twin.output, twin.level, twin.volts) == (False, 0, 0)
    assert twin.largest_step < 0.1002
    assert twin.peak_volts == pytest.approx(1.5, abs=3e-3)


def test_a_small_step_is_two_messages(twin, source):
    source.set_voltage(0.25)
    twin.heard.clear()
    source.set_voltage(0.3)
    assert twin.heard == [
        ":SOUR:FUNC?;:OUTP?;:SOUR:VOLT?;:SENS:CURR:PROT?;:SYST:ERR?",
        ":SOUR:VOLT 0.3;:READ?;:SENS:CURR:PROT:TRIP?;:SOUR:VOLT?;:SYST:ERR?",
    ]


@pytest.mark.parametrize("left", [b":SOUR:VOLT 100", b":SOUR:FUNC CURR;:SOUR:CURR 1;:SOUR:VOLT 20"])
def test_a_level_left_behind_never_reaches_the_device(left, twin, source):
    twin.preset(left + b";:SENS:CURR:PROT 1")
    source.set_voltage(0.2)
    assert twin.peak_volts < 0.201
    assert twin.current_limit == LIMITS.max_current


def test_a_live_output_is_taken_over_where_it_is(twin, connect):
    twin.preset(b":SOUR:VOLT 3;:OUTP 1")
    source = connect("source", twin, limits=LIMITS)
    assert twin.level == 3
    source.set_voltage(1.0)
    assert twin.largest_step < 0.1002
    assert min(twin.history) > 0.99


@pytest.mark.parametrize("change", [b":SOUR:VOLT 0.1;:SENS:CURR:PROT 1", b":OUTP 0", b"*RST"])
def test_a_change_at_the_front_panel_is_noticed(change, twin, source):
    source.set_voltage(1.4)
    twin.preset(change)
    source.set_voltage(1.45)
    assert twin.largest_step < 0.1002
    assert (twin.output, twin.level, twin.current_limit) == (True, 1.45, LIMITS.max_current)


def test_a_live_current_source_is_refused_but_can_be_turned_off(twin, source):
    twin.preset(b":SOUR:FUNC CURR;:SOUR:CURR 1e-6;:OUTP 1")
    with pytest.raises(BenchFault, match="sourcing current"):
        source.set_voltage(0.1)
    source.make_safe()
    assert not twin.output


@pytest.mark.parametrize(
    ("method", "value"),
    [("set_voltage", v) for v in (1.5001, -0.51, math.nan, math.inf)]
    + [("set_current_limit", a) for a in (0.011, 0, -1e-3, math.nan, 1e-12)],
)
def test_nothing_beyond_the_limits_is_sent(method, value, twin, source):
    twin.heard.clear()
    with pytest.raises(InputError):
        getattr(source, method)(value)
    assert twin.heard == []


@pytest.mark.parametrize(
    "values", [(1, -1, 1), (0.2, 1, 1), (0, math.inf, 1), (0, 1, 0), (0, 1, math.nan), (0, 1, 1, 0)]
)
def test_senseless_limits_are_refused(values):
    with pytest.raises(InputError):
        SourceLimits(*values)


def test_compliance_stops_the_ramp_and_turns_the_output_off(twin, source):
    twin.load = 25
    with pytest.raises(BenchFault, match=r"current limit of 0\.01 A at 0\.3 V"):
        source.set_voltage(1.0)
    assert not twin.output
    assert twin.peak_volts <= 0.25


def test_a_lowered_limit_that_trips_is_a_fault(twin, source):
    twin.load = 1e3
    source.set_voltage(1.0)
    with pytest.raises(BenchFault, match="current limit"):
        source.set_current_limit(1e-4)
    assert not twin.output


def test_measuring_never_turns_the_output_on(twin, source):
    with pytest.raises(BenchFault, match="output off"):
        source.measure_current()
    assert twin.peak_volts == 0


def test_an_ignored_level_is_a_fault(twin, source, tamper):
    tamper(twin, b":READ?", lambda message, respond: respond(message.partition(b";")[2]))
    with pytest.raises(BenchFault, match="stayed at 0 V"):
        source.set_voltage(1.0)


def test_one_bad_reply_does_not_cost_the_ramp_down(twin, source, tamper):
    source.set_voltage(1.0)
    noise = [b"\xff\xfe\n"]
    tamper(twin, b":SOUR:VOLT 0.5", lambda message, respond: noise.pop() if noise else respond(message))
    source.make_safe()
    assert not noise and not twin.output
    assert twin.largest_step < 0.1002


def test_the_output_goes_off_when_the_ramp_is_rejected(twin, source, tamper):
    source.set_voltage(1.0)
    tamper(twin, b":SOUR:VOLT ", lambda *_: b'-221,"Settings conflict"\n')
    with pytest.raises(BenchFault, match=r"-221.*was turned off"):
        source.make_safe()
    assert not twin.output


def test_the_output_goes_off_when_no_reply_comes(twin, source, tamper):
    source.set_voltage(1.0)
    source.link.timeout = 0.1
    tamper(twin, b"", lambda message, respond: respond(message) and None)
    with pytest.raises(BenchFault, match="may still be ON"):
        source.make_safe()
    assert not twin.output


def test_the_output_goes_off_when_the_ramp_is_interrupted(twin, source, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    source.set_voltage(1.0)
    monkeypatch.setattr(source.link, "query", lambda *_: (monkeypatch.undo(), interrupt()))
    with pytest.raises(KeyboardInterrupt):
        source.make_safe()
    assert not twin.output
