import numpy as np
import pytest

from instruments.errors import BenchFault, InputError
from instruments.sim.twins import Znb

SWEEP = {"start": 10e6, "stop": 20e9, "points": 401}


def network(frequency):
    """No two parameters are alike, so any swap shows."""
    gains = np.arange(1, 17).reshape(4, 4) / 20
    return gains * np.exp(-2j * np.pi * frequency[:, None, None] * gains * 1e-9)


@pytest.fixture
def twin(rng):
    return Znb(network, rng)


@pytest.fixture
def vna(twin, connect):
    return connect("vna", twin)


@pytest.mark.parametrize("ports", [(1, 2), (2, 1), (3,), (4, 1, 3), (1, 2, 3, 4)])
def test_the_matrix_follows_the_order_of_the_ports(ports, vna):
    sweep = vna.sweep(ports, **SWEEP)
    assert sweep.ports == ports
    np.testing.assert_allclose(sweep.frequency, np.linspace(10e6, 20e9, 401))
    for i, out in enumerate(ports):
        for j, into in enumerate(ports):
            np.testing.assert_allclose(
                sweep.s[:, i, j], network(sweep.frequency)[:, out - 1, into - 1], atol=1e-4
            )


def test_traces_are_read_row_by_row(twin, vna, tamper):
    s11_s12_s21_s22 = np.array([11, 11, 12, 12, 21, 21, 22, 22], "<c16") / 100
    tamper(twin, b"SGR? SDAT", lambda *_: b"#3128" + s11_s12_s21_s22.tobytes() + b"\n")
    assert vna.sweep((1, 2), start=1e9, stop=2e9, points=2).s[0].tolist() == [[0.11, 0.12], [0.21, 0.22]]


@pytest.mark.parametrize(("bandwidth", "noise"), [(1e3, 1e-5), (1e5, 1e-4)])
def test_noise_follows_the_bandwidth(bandwidth, noise, vna):
    sweep = vna.sweep((1, 2, 3, 4), if_bandwidth=bandwidth, **SWEEP)
    assert (sweep.s - network(sweep.frequency)).std() == pytest.approx(noise, rel=0.05)


def test_an_uncorrected_sweep_is_refused(twin, vna):
    twin.corrected = False
    with pytest.raises(BenchFault, match="no valid error correction"):
        vna.sweep((1, 2), **SWEEP)


def test_every_swept_port_must_be_calibrated(twin, vna):
    twin.calibrated_ports = {1, 2}
    vna.sweep((1, 2), **SWEEP)
    with pytest.raises(BenchFault, match="no valid error correction for S13"):
        vna.sweep((1, 2, 3), **SWEEP)


@pytest.mark.parametrize("label", [b"'Cal Off'", b"''", b"'Ca?'", b"'Cav'"])
def test_a_doubtful_calibration_is_refused(label, twin, vna, tamper):
    tamper(twin, b"SST?", lambda *_: label + b';0,"No error"\n')
    with pytest.raises(BenchFault, match="no valid error correction"):
        vna.sweep((1, 2), **SWEEP)


def test_a_setting_that_the_analyser_alters_is_a_fault(twin, vna, tamper):
    tamper(twin, b"POIN 401", lambda message, respond: respond(message.replace(b"401", b"400")))
    with pytest.raises(BenchFault, match="point count to 400"):
        vna.sweep((1, 2), **SWEEP)


def test_make_safe_turns_the_rf_off_until_the_next_sweep(twin, vna):
    vna.make_safe()
    assert not twin.output
    assert np.abs(vna.sweep((4,), **SWEEP).s).min() > 0.79


@pytest.mark.parametrize(
    "bad",
    [{"stop": 41e9}, {"start": 0}, {"start": 30e9}, {"points": 1}, {"if_bandwidth": 1234}]
    + [{"ports": ports} for ports in [(), (1, 1), (0, 1), (1, 5)]],
)
def test_impossible_sweeps_are_refused_unsent(bad, twin, vna):
    assert vna.frequency_range() == (100e3, 40e9)
    twin.heard.clear()
    with pytest.raises(InputError):
        vna.sweep(**{"ports": (1, 2)} | SWEEP | bad)
    assert twin.heard == []
