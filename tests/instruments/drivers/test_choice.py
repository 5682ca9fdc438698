import re

import pytest

from instruments import roles
from instruments.drivers import DRIVERS, SourceLimits
from instruments.errors import BenchFault, InputError
from instruments.sim import twins

LIMITS = SourceLimits(-1, 1, 0.01)
TWINS = {
    "scope": lambda rng: twins.Infiniium(None, rng),
    "vna": lambda rng: twins.Znb(None, rng),
    "source": twins.Keithley2400,
    "dmm": lambda rng: twins.Keysight3446x(float, rng),
    "switch": lambda rng: twins.Keysight34980A(),
    "generator": lambda rng: twins.Keysight33500(),
}


@pytest.mark.parametrize("kind", DRIVERS)
def test_every_driver_keeps_the_shared_rules(kind, connect, rng):
    twin = TWINS[kind](rng)
    twin.respond(b"AN:EARLIER:MISTAKE")
    driver = connect(kind, twin, limits=LIMITS if kind in ("source", "generator") else None)
    assert all(hasattr(driver, name) for name in dir(getattr(roles, kind.title())) if name[0] != "_")
    assert driver.identity == twin.identity
    settings = driver.settings()
    assert settings and all(isinstance(value, str) for value in settings.values())
    driver.make_safe()
    driver.make_safe()
    assert not any("*RST" in message for message in twin.heard)
    driver.close()
    driver.close()
    with pytest.raises(BenchFault, match="closed"):
        driver.link.query("*OPC?")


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
        ("KEYSIGHT TECHNOLOGIES,DSO-X 3024T,1,7.3", []),
        ("Rohde-Schwarz,ZNA43-4Port,1,2.2", ["rs-znb"]),
        ("KEITHLEY INSTRUMENTS,MODEL 2450,1,1.6", []),
        ("Keysight Technologies,34461A,1,A.02", ["keysight-3446x"]),
    ],
)
def test_identities_match_their_family_only(identity, expected):
    drivers = [driver for kind in DRIVERS.values() for driver in kind]
    assert [d.name for d in drivers if re.match(d.identities, identity, re.IGNORECASE)] == expected
