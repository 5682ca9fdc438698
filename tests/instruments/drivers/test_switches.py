import pytest

from instruments.errors import BenchFault, InputError
from instruments.sim.twins import Keysight34980A


@pytest.fixture
def twin():
    return Keysight34980A()


@pytest.fixture
def switch(twin, connect):
    return connect("switch", twin)


def test_rf_channels_are_displaced_and_never_opened(twin, switch):
    switch.route([1101, 2101])
    switch.route([1132, 2101])
    assert twin.closed == {1132, 2101}
    switch.route([3105])
    switch.make_safe()
    assert twin.closed == {1132, 2101, 3105}
    assert switch.settings()["closed"] == "1132,2101,3105"
    with pytest.raises(BenchFault, match="-221"):
        switch.link.write("ROUT:OPEN (@3105)")


def test_a_matrix_breaks_before_it_makes_and_leaves_others_channels(twin, switch):
    twin.closed = {4408}
    switch.route([4101, 4202])
    twin.heard.clear()
    switch.route([4202, 4103])
    assert [message for message in twin.heard if "*OPC?" in message] == [
        ":ROUT:OPEN (@4101);*OPC?;:SYST:ERR?",
        ":ROUT:CLOS (@4103,4202);*OPC?;:SYST:ERR?",
    ]
    switch.make_safe()
    assert twin.closed == {4408}


@pytest.mark.parametrize(("command", "cause"), [(b"CLOS (", "switch.*4102"), (b"OPEN (", "open.*4101")])
def test_a_stuck_relay_is_a_fault(command, cause, twin, switch, tamper):
    switch.route([4101])
    tamper(twin, command, lambda *_: b'1;+0,"No error"\n')
    with pytest.raises(BenchFault, match=cause):
        switch.route([4102])
    assert 4102 not in twin.closed


@pytest.mark.parametrize(
    ("channels", "error"),
    [([1101, 1102], InputError), ([5101], InputError), ([101], InputError), ([4909], BenchFault)],
)
def test_an_impossible_route_moves_nothing(channels, error, twin, switch):
    switch.route([4101])
    with pytest.raises(error):
        switch.route(channels)
    assert twin.closed == {4101}
