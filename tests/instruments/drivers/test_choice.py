import re

import pytest

from instruments.drivers import DRIVERS, SourceLimits
from instruments.errors import InputError
from instruments.sim import twins

LIMITS = SourceLimits(-1, 1, 0.01)


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("scope", {}, "34980A.*no scope driver fits"),
        ("scope", {"driver": "keysight-infiniium"}, "34980A.*does not fit"),
        ("scope", {"driver": "keysight-34980a"}, "not a scope driver.*keysight-infiniium"),
        ("source", {}, "needs voltage and current limits"),
        ("switch", {"limits": LIMITS}, "only a source"),
        ("oven", {}, "no kind of instrument"),
    ],
)
def test_a_misfit_is_explained_and_gets_no_command(kind, options, cause, connect):
    twin = twins.Keysight34980A()
    with pytest.raises(InputError, match=cause):
        connect(kind, twin, **options)
    assert set(twin.heard) <= {"*IDN?"}


@pytest.mark.parametrize(
    ("identity", "expected"),
    [
        ("KEYSIGHT TECHNOLOGIES,MSOS254A,1,6.71", ["keysight-infiniium"]),
        ("Agilent Technologies,DSO91304A,1,4.5", ["keysight-infiniium"]),
        ("KEYSIGHT TECHNOLOGIES,DSO-X 3024T,1,7.3", ["keysight-infiniivision"]),
        ("Rohde-Schwarz,ZNA43-4Port,1,2.2", ["rs-znb"]),
        ("KEITHLEY INSTRUMENTS,MODEL 2450,1,1.6", ["keithley-2450"]),
        ("KEYSIGHT TECHNOLOGIES,DSO-X 1102G,1,1.2", []),
        ("TEKTRONIX,MSO58LP,1,CF:91.1CT", ["tektronix-mso"]),
        ("TEKTRONIX,MSO4104B,1,CF:91.1CT", []),
        ("RIGOL TECHNOLOGIES,DS1074Z,1,00.04.00", ["rigol"]),
        ("Rigol Technologies,DS1052E,1,00.02", []),
        ("Agilent Technologies,N5245A,1,A.10", ["keysight-pna"]),
        ("Keysight Technologies,B2962A,1,2.2", ["keysight-b2900"]),
        ("Keysight Technologies,B2985A,1,2.2", []),
        ("Keysight Technologies,34461A,1,A.02", ["keysight-3446x"]),
    ],
)
def test_identities_match_their_family_only(identity, expected):
    drivers = [driver for kind in DRIVERS.values() for driver in kind]
    assert [d.name for d in drivers if re.match(d.identities, identity, re.IGNORECASE)] == expected


PLUGIN = """
from instruments.drivers import Driver

class Meter(Driver):
    kind, name, identities = "dmm", "acme-meter", "ACME,"

    def measure_voltage(self):
        return self._number(":READ?")

class Nameless(Driver):
    kind = "dmm"
"""


def test_another_package_adds_a_driver_and_a_broken_one_is_named(connect, rng, tmp_path, monkeypatch):
    (tmp_path / "acme_drivers.py").write_text(PLUGIN)
    (info := tmp_path / "acme-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[labctl.drivers]\na = acme_drivers:Nameless\nb = acme_absent:Meter\nc = acme_drivers:Meter\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    twin = twins.Keysight3446x(lambda: 0.5, rng)
    assert connect("dmm", twin).name == "keysight-3446x"
    twin.identity = "Acme,M1,1,1"
    assert connect("dmm", twin).measure_voltage() == pytest.approx(0.5, abs=1e-4)
    twin.identity = "Other,M1,1,1"
    with pytest.raises(
        InputError, match=r"acme-meter.*Nameless does not load.*acme_absent:Meter does not load"
    ):
        connect("dmm", twin)
