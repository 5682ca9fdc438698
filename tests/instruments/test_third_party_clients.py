"""Other people's drivers, unmodified, on the virtual bench: an independent check on the twins."""

from contextlib import ExitStack

import numpy as np
import pytest
from pymeasure.instruments.agilent import Agilent33500
from pymeasure.instruments.keithley import Keithley2400, Keithley2450
from pymeasure.instruments.keysight import KeysightDSOX1102G
from skrf.vi.vna.rohde_schwarz import ZNA

from instruments.sim.bench import SimChannel, VirtualBench

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

FREQUENCY = np.linspace(0, 10e9, 101)
S = np.array([[0.1, 0.2], [0.7, 0.05]]) * np.exp(-2j * np.pi * FREQUENCY * 1e-9)[:, None, None]


@pytest.fixture
def start():
    with ExitStack() as stack:

        def start(**models):
            bench = stack.enter_context(
                VirtualBench(channel=SimChannel(FREQUENCY, S, [((1,), (2,))]), models=models)
            )
            bench.switch.respond(b"ROUT:CLOS (@1101,2101,3101)")

            def client(driver, role):
                made = driver(bench.resources[role], visa_library="@py", read_termination="\n")
                stack.callback(made.adapter.close)
                return made

            return bench, client

        yield start


def test_pymeasures_keithley_2400_measures_a_resistor(start):
    bench, client = start(source="keithley-2400")
    bench.source.load, source = 470, client(Keithley2400, "source")
    source.source_mode = "voltage"
    source.compliance_current = 0.01
    source.source_voltage = 0.5
    source.enable_source()
    assert source.current == pytest.approx(0.5 / 470, rel=3e-3)
    assert source.check_errors() == []


def test_pymeasures_keithley_2450_measures_a_resistor(start):
    bench, client = start(source="keithley-2450")
    bench.source.load, source = 470, client(Keithley2450, "source")
    source.source_mode = "voltage"
    source.auto_range_source()
    source.compliance_current = 0.01
    source.source_voltage = 0.5
    source.enable_source()
    assert source.check_errors() == []
    source.measure_current()
    assert source.current == pytest.approx(0.5 / 470, rel=1e-3)
    source.compliance_current = 1e-4
    assert source.current == pytest.approx(1e-4, rel=1e-3)


def test_pymeasures_scope_sees_the_pulse_of_pymeasures_generator(start):
    _, client = start(scope="keysight-infiniivision")
    generator, scope = client(Agilent33500, "generator"), client(KeysightDSOX1102G, "scope")
    generator.shape = "PULS"
    generator.pulse_width = 1e-7
    generator.pulse_period = 1e-6
    generator.amplitude = 0.5
    generator.offset = 0.25
    generator.output = True
    assert generator.check_errors() == []
    assert (generator.frequency, generator.amplitude) == (1e6, 0.5)

    scope.ch1.range = 0.8
    scope.ch1.offset = 0.2
    scope.timebase_range = 1e-6
    scope.digitize("channel1")
    volts, preamble = scope.download_data("channel1", 1000)
    assert scope.check_errors() == []
    assert len(volts) == preamble["points"] == 1000
    high = volts > 0.7 * 0.5 / 2
    assert np.median(volts[high]) - np.median(volts[~high]) == pytest.approx(0.7 * 0.5, abs=0.006)
    assert high.sum() * preamble["xincrement"] == pytest.approx(1e-7, abs=2e-9)


def test_scikit_rfs_zna_tells_s21_from_s12(start):
    bench, _ = start()
    vna = ZNA(bench.resources["vna"], backend="@py")
    try:
        vna.timeout = 5000
        vna.ch1.freq_start, vna.ch1.freq_stop, vna.ch1.npoints = 1e9, 5e9, 41
        network = vna.ch1.get_snp_network((1, 2))
    finally:
        vna._resource.close()
    assert network.f == pytest.approx(FREQUENCY[10:51])
    assert network.s == pytest.approx(S[10:51], abs=3e-4)
