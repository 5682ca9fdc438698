import math
from types import SimpleNamespace

import numpy as np
import pytest

from instruments.errors import BenchFault, InputError
from instruments.sim.twins import Infiniium

CAPTURE = {"duration": 20e-9, "sample_rate": 100e9, "trigger_channel": 2, "trigger_level": 0.25}


@pytest.fixture
def bench(connect, rng):
    """A sine on channel 1 and a sync step on channel 2."""

    def signal(channel, start, interval, points):
        t = start + interval * np.arange(points)
        return bench.sync * (t >= 0) if channel == 2 else bench.mean + bench.peak * np.sin(2e9 * np.pi * t)

    def error(record):
        return record.volts - signal(1, record.start, record.interval, len(record.volts))

    twin = Infiniium(signal, rng)
    bench = SimpleNamespace(twin=twin, scope=connect("scope", twin), error=error, peak=0.4, mean=0, sync=0.5)
    return bench


def shots(twin):
    return sum(":SING" in message for message in twin.heard)


def test_it_ranges_itself_from_crosstalk_to_volts_and_back(bench):
    for bench.peak, bench.mean in [(0.4, 0), (1e-3, 0), (3.0, 0), (2e-3, 0.6), (0.05, -2.5), (0, 0)]:
        record = bench.scope.capture(1, averages=1024, **CAPTURE)
        assert np.sqrt(np.mean(bench.error(record) ** 2)) < 15e-6 + 2.5e-4 * bench.peak


def test_a_repeated_capture_takes_one_shot(bench):
    bench.peak = 2e-3
    bench.scope.capture(1, **CAPTURE)
    assert shots(bench.twin) > 1
    bench.twin.heard.clear()
    bench.scope.capture(1, **CAPTURE)
    assert shots(bench.twin) == 1


def test_noise_follows_the_range_and_the_averaging(bench):
    single = bench.scope.capture(1, **CAPTURE)
    full_scale = bench.twin.full_scale[1]
    assert bench.error(single).std() == pytest.approx(1.5e-3 * full_scale + 0.3e-3, rel=0.08)
    assert np.diff(np.unique(single.volts)).min() == pytest.approx(full_scale / 1024)
    averaged = bench.scope.capture(1, averages=64, **CAPTURE)
    assert bench.error(single).std() / bench.error(averaged).std() == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize(("asked", "given"), [(100e9, 128e9), (64e9, 64e9), (1e12, 256e9)])
def test_the_rate_is_the_next_that_the_scope_has(asked, given, bench):
    record = bench.scope.capture(1, **CAPTURE | {"sample_rate": asked})
    assert record.interval == pytest.approx(1 / given, rel=1e-12, abs=0)
    assert record.start + record.interval * len(record.volts) >= CAPTURE["duration"]


def test_it_triggers_on_the_channel_that_it_records(bench):
    bench.sync = 3.0
    record = bench.scope.capture(2, **CAPTURE | {"trigger_level": 1.5})
    assert record.volts.mean() == pytest.approx(3.0, abs=2e-3)


def test_no_trigger_is_a_fault_and_leaves_the_scope_usable(bench):
    bench.scope.capture(1, **CAPTURE)
    bench.twin.respond(b":SING")  # leaves a stale record and a stale "done"
    bench.sync, bench.scope.link.timeout = 0.2, 0.3
    with pytest.raises(BenchFault, match=r"no rising edge through 0\.25 V on channel 2"):
        bench.scope.capture(1, averages=16, **CAPTURE)
    bench.sync, bench.scope.link.timeout = 0.5, 5
    assert np.abs(bench.error(bench.scope.capture(1, **CAPTURE))).max() < 0.02


def test_a_signal_beyond_the_widest_range_is_a_fault(bench):
    bench.peak = 4.5
    with pytest.raises(BenchFault, match="widest range"):
        bench.scope.capture(1, **CAPTURE)


def test_a_signal_that_grows_while_averaging_is_a_fault(bench, tamper):
    tamper(bench.twin, b":DIG", lambda message, respond: setattr(bench, "peak", 0.9) or respond(message))
    with pytest.raises(BenchFault, match="clipped while averaging"):
        bench.scope.capture(1, averages=16, **CAPTURE)


def test_an_unfinished_average_is_a_fault(bench, tamper):
    tamper(bench.twin, b":DIG", lambda message, respond: respond(b":ACQ:COUN 4;" + message))
    with pytest.raises(BenchFault, match="averaged 4 shots, not 16"):
        bench.scope.capture(1, averages=16, **CAPTURE)


def test_a_hole_is_a_fault(bench, tamper):
    hole = (31232).to_bytes(2, "little")
    tamper(bench.twin, b":WAV:DATA?", lambda message, respond: respond(message)[:-3] + hole + b"\n")
    with pytest.raises(BenchFault, match="1 holes"):
        bench.scope.capture(1, **CAPTURE)


def test_a_short_record_is_a_fault(bench, tamper):
    tamper(bench.twin, b":SING", lambda message, respond: respond(b":ACQ:POIN 1000;" + message))
    with pytest.raises(BenchFault, match="recorded from"):
        bench.scope.capture(1, **CAPTURE)


@pytest.mark.parametrize(
    "bad",
    [
        {"averages": 0},
        {"averages": 65535},
        {"averages": 2.5},
        {"duration": 0},
        {"duration": 1.0},
        {"sample_rate": math.nan},
        {"trigger_level": 9},
        {"trigger_channel": 0},
    ],
)
def test_impossible_requests_are_refused(bad, bench):
    with pytest.raises(InputError):
        bench.scope.capture(1, **CAPTURE | bad)
    assert shots(bench.twin) == 0
