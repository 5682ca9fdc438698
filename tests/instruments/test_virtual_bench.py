import tomllib
from contextlib import closing, contextmanager

import numpy as np
import pytest
import pyvisa
import skrf
from scipy.stats import norm

from instruments.drivers import open_instrument
from instruments.dut import RegisterMap, SerialTransport, make_device
from instruments.errors import BenchFault, InputError
from instruments.link import VisaLink
from instruments.sim.bench import SimChannel, VirtualBench
from instruments.sim.fixture import Fixture


@contextmanager
def connected(bench, folder, role, without=()):
    """The device, opened from nothing but the files that the bench writes."""
    with bench:
        entry = tomllib.loads(bench.write_bench_file(folder).read_text())[role]
        data = tomllib.loads((folder / entry["map"]).read_text(encoding="utf-8"))
        for name in without:
            del data["fields"][name]
        with closing(make_device(RegisterMap(**data), SerialTransport(entry["address"]))) as device:
            yield device


@contextmanager
def visa(bench, role):
    manager = pyvisa.ResourceManager("@py")
    with manager.open_resource(bench.resources[role], read_termination="\n", write_termination="\n") as link:
        yield link


def apply(source, volts):
    source.query(f":SOUR:FUNC VOLT;:SOUR:VOLT:RANG 2;:SOUR:VOLT {volts};:OUTP ON;*OPC?")


def test_the_scope_signal_is_the_written_taps_on_the_pattern_through_the_channel(tmp_path):
    bench = VirtualBench(seed=3)
    fixture = Fixture(bench.board, lambda: {3102})
    band = np.abs(np.subtract.outer(range(4), range(4)))[..., None] <= 1
    taps = np.random.default_rng(0).integers(-8, 9, (4, 4, 5)) * band / 127
    with connected(bench, tmp_path, "dut") as device:
        assert device.read_taps() == pytest.approx(np.eye(4)[..., None] * [0, 1, 0, 0, 0])
        device.set_baud(8e9)
        baud = bench.transmitter.baud
        assert 1e-6 < abs(baud / device.baud - 1) < 1e-5
        symbols = device.send_pattern(9, 2)
        before = fixture.signal(1, 0, 1 / (4 * baud), 4 * 511)
        device.write("taps", device.tap_values(taps))
        after = fixture.signal(1, 0, 1 / (4 * baud), 4 * 511)
        assert fixture.signal(2, -1e-9, 1e-9, 3) == pytest.approx([0, 0.25, 0.5])
        device.make_safe()
        assert not fixture.signal(1, 0, 1e-9, 9).any() and not fixture.signal(2, 0, 1e-9, 9).any()

    pulse = bench.pulse_response(baud, 4)
    for seen, weights in ((after, taps), (before, np.eye(4)[..., None] * [0, 1, 0, 0, 0])):
        expected = np.zeros(4 * 511)
        for driver in range(4):
            train = np.zeros(3 * 4 * 511)
            train[::4] = 0.4 * np.convolve(np.tile(symbols, 3), weights[driver, 2])[: 3 * 511]
            expected += np.convolve(train, pulse[1, driver])[2 * 4 * 511 : 3 * 4 * 511]
        assert seen == pytest.approx(expected, abs=1e-5)
        assert np.ptp(seen) > 0.01
    assert bench.transmitter.largest_swing == 1


def test_host_and_chip_agree_on_every_pattern(tmp_path):
    bench = VirtualBench(lines=1)
    with connected(bench, tmp_path, "dut") as device:
        assert (device.lines, device.neighbours, device.patterns) == (1, 0, (7, 9, 11, 13, 15))
        for order in device.patterns:
            symbols = device.send_pattern(order, 0)
            assert np.array_equal(bench.transmitter.output()[0][0], 0.4 * np.roll(symbols, 1))


def test_the_faults_for_tests_act_as_named(tmp_path):
    bench = VirtualBench(lines=1)
    with connected(bench, tmp_path, "dut") as device:
        bench.transmitter.invert_postcursors()
        device.write_codes("taps", [[[-7, 90, -30, 0, 0]]])
        assert bench.transmitter.taps.ravel() * 127 == pytest.approx([-7, 90, 30, 0, 0])
        device.restore_codes("taps", [[[127, 127, 0, 0, 0]]])
        assert bench.transmitter.largest_swing == 2
        bench.transmitter.ignore_writes("taps")
        with pytest.raises(BenchFault, match="did not take"):
            device.write_codes("taps", [[[0, 127, 0, 0, 0]]])


def test_the_vna_sees_the_files_values_on_the_switched_lines():
    rng = np.random.default_rng(0)
    frequency, s = np.geomspace(1e7, 1e10, 9), rng.normal(size=(9, 8, 8, 2)) @ [0.1, 0.1j]
    channel = SimChannel(frequency, s, [((1, 2), (3, 4)), ((5, 6), (8, 7))])
    closed = {1101, 2102}
    fixture = Fixture(VirtualBench(channel=channel).board, lambda: closed)
    ports = np.array([1, 8, 2, 7]) - 1
    assert fixture.network(frequency) == pytest.approx(s[:, ports][:, :, ports])
    closed.clear()
    assert (fixture.network(frequency) == np.eye(4)).all()


@pytest.mark.parametrize("without", [(), ("hits",)])
def test_comparators_fire_as_gaussian_noise_predicts(tmp_path, without):
    bench = VirtualBench(lines=1, comparators=63, noise_lsb=2, stuck=2)
    with connected(bench, tmp_path, "dut_adc", without) as adc, visa(bench, "source") as source:
        apply(source, 0.4)
        bursts = [adc.probe() for _ in range(10)]
        chance = norm.cdf((bench.source.volts - bench.adc.thresholds) * 64 / 2)
    hits, shots = sum(burst[0] for burst in bursts), sum(burst[1] for burst in bursts)
    assert shots == 640 and ((chance > 0.2) & (chance < 0.8)).any()
    assert (np.abs(hits - shots * chance) <= 1 + 4.5 * np.sqrt(shots * chance * (1 - chance))).all()
    assert hits[np.isneginf(bench.adc.thresholds)].tolist() == [shots]
    assert hits[np.isposinf(bench.adc.thresholds)].tolist() == [0]


@pytest.mark.parametrize("noise", [0, 3])
def test_the_output_code_is_the_highest_enabled_comparator_that_fired(tmp_path, noise):
    bench, rng = VirtualBench(lines=1, noise_lsb=noise), np.random.default_rng(0)
    with connected(bench, tmp_path, "dut_adc") as adc, visa(bench, "source") as source:
        assert adc.read("enable").all()
        assert adc.read("levels") == pytest.approx((np.arange(1024) + 0.5) / 1024)
        levels = np.linspace(-0.1, 1.1, 1024)
        adc.write("levels", levels)
        assert bench.adc.levels == pytest.approx(levels, abs=2**-23)
        for volts in (-0.05, *rng.random(8), 1.05):
            enable = (rng.random(1023) < 0.3) & np.isfinite(bench.adc.thresholds)
            adc.write("enable", enable)
            apply(source, volts)
            codes, raw = adc.sample(), adc.read_codes("raw")
            assert codes[-1] == max((k + 1 for k in range(1023) if raw[k] and enable[k]), default=0)
            if not noise:
                assert (raw == (bench.source.volts > bench.adc.thresholds)).all()


def test_a_serial_number_is_one_die_on_the_same_board(tmp_path):
    first, again, other = (VirtualBench(lines=2, serial=serial) for serial in ("17", "17", "W3-18"))
    assert np.array_equal(first.adc.thresholds, again.adc.thresholds)
    assert np.array_equal(first.channel.s, other.channel.s)
    assert not np.array_equal(first.adc.thresholds, other.adc.thresholds)
    offsets = first.adc.thresholds * 1024 - np.arange(1, 1024)
    assert offsets[np.isfinite(offsets)].std() == pytest.approx(4, rel=0.1)
    with connected(first, tmp_path, "dut_adc") as adc:
        assert adc.identity == "labctl,simulated flash ADC, serial 17"


@pytest.mark.parametrize(
    "options", [{"lines": 0}, {"seed": -1}, {"stuck": 2000}, {"noise_lsb": float("nan")}]
)
def test_impossible_benches_are_refused(options):
    with pytest.raises(InputError):
        VirtualBench(**options)


def test_drivers_wired_by_the_bench_file_see_the_chosen_lines(tmp_path):
    bench = VirtualBench(lines=2)

    def driver(role):
        return closing(open_instrument(role, VisaLink(bench.resources[role], name=role, backend="@py")))

    with (
        connected(bench, tmp_path, "dut") as dut,
        driver("scope") as scope,
        driver("vna") as vna,
        driver("switch") as switch,
    ):
        wiring = tomllib.loads((tmp_path / "bench.toml").read_text())["wiring"]
        first, second = wiring["lines"]
        switch.route(first["drive"] + second["sense"] + second["probe"])
        sweep = vna.sweep(wiring["vna_inputs"] + wiring["vna_outputs"], start=1e9, stop=5e9, points=5)
        assert sweep.s[:, 1, 0] == pytest.approx(bench.channel.s[100:501:100, 3, 0], abs=2e-3)

        trigger = {key: wiring[key] for key in ("trigger_channel", "trigger_level")}
        request = {"duration": 12e-9, "sample_rate": 80e9, "averages": 64, **trigger}
        symbols = dut.send_pattern(7, 1)
        record = scope.capture(wiring["scope_channel"], **request)
    steady = np.zeros(127 * 32)
    for start in range(0, (pulse := bench.pulse_response(bench.transmitter.baud)[1, 1]).size, steady.size):
        steady[: pulse[start:].size] += pulse[start : start + steady.size]
    steady = sum(0.4 * symbol * np.roll(steady, 32 * (n + 1)) for n, symbol in enumerate(symbols))
    position = (record.start + record.interval * np.arange(record.volts.size)) * bench.transmitter.baud * 32
    assert record.volts == pytest.approx(
        np.interp(position, range(127 * 32), steady, period=127 * 32), abs=3e-3
    )


@pytest.mark.parametrize(
    ("name", "baud", "peak", "eye"),
    [
        ("vita_backplane_thru", 10.3125e9, 0.468, -0.089),
        ("vita_backplane_thru", 25.78125e9, 0.246, -0.980),
        ("te_whisper_43in_megtron6_thru", 25.78125e9, 0.204, -1.114),
    ],
)
def test_backplanes_give_their_reference_pulses(shared_data, name, baud, peak, eye):
    network = skrf.Network(str(shared_data / "touchstone" / f"{name}.s4p"))
    bench = VirtualBench(channel=SimChannel(network.f, network.s, [((1, 3), (2, 4))]))
    pulse = bench.pulse_response(baud).reshape(-1, 32)
    assert pulse.max() == pytest.approx(peak, abs=1e-3)
    assert 2 * (2 * pulse.max(axis=0) - np.abs(pulse).sum(axis=0)).max() == pytest.approx(eye, abs=1e-3)
