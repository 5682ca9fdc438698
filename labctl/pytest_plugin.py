"""The `bench` fixture. pytest loads this file in every project, so it imports nothing until that is used."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from labctl import Bench, Run

_SESSION: pytest.StashKey[Any] = pytest.StashKey()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("labctl")
    group.addoption("--labctl-bench", metavar="FILE", help="Run the tests on this bench.")
    group.addoption("--labctl-sim", action="store_true", help="Give each test a new virtual bench.")
    group.addoption(
        "--labctl-sim-bench", metavar="FILE", help="The same, with this bench file's roles and maps."
    )
    group.addoption("--labctl-yes", action="store_true", help="Let tests write calibration on a real bench.")


@pytest.fixture(scope="session")
def _labctl_real_bench(pytestconfig: pytest.Config) -> Iterator[Bench]:
    """Opened once, because opening a serial port resets some boards."""
    from labctl import open_bench

    with open_bench(pytestconfig.invocation_params.dir / pytestconfig.option.labctl_bench) as opened:
        yield opened


@pytest.fixture
def bench(request: pytest.FixtureRequest) -> Iterator[Run]:
    """The test as a stored labctl run: `bench["dmm"]`, `bench.measure(...)`, `bench.call(procedure)`."""
    option = request.config.option
    like = option.labctl_sim_bench and request.config.invocation_params.dir / option.labctl_sim_bench
    sim = bool(option.labctl_sim or like)
    if not (sim or option.labctl_bench):
        pytest.skip("needs --labctl-bench FILE or --labctl-sim")
    if sim and option.labctl_bench:
        raise pytest.UsageError(
            "Give either --labctl-bench or --labctl-sim. --labctl-sim-bench simulates a file."
        )

    from labctl import Run, open_bench
    from labctl.runs.events import Event, Measurement
    from labctl.runs.runner import running
    from labctl.runs.session import Options

    def to_junit(event: Event) -> None:
        if isinstance(event, Measurement):
            request.node.user_properties.append((event.name, event.value))

    with ExitStack() as stack:
        opened = stack.enter_context(open_bench(sim=True, sim_bench=like)) if sim else None
        opened = opened or request.getfixturevalue("_labctl_real_bench")
        options = Options(yes=sim or option.labctl_yes)
        with running(opened, request.node.nodeid, "", {}, options, [to_junit], None, None) as session:
            request.node.user_properties += [
                ("labctl_run", session.id),
                ("labctl_simulated", opened.simulated),
            ]
            request.node.stash[_SESSION] = session
            yield Run(session)
            reported = session.error
    if session.error is not None and session.error is not reported:
        raise session.error  # the bench could not be left safe
    if session.cancel.is_set():
        request.session.shouldstop = "interrupted; the bench was left safe"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, object, object]:
    session = item.stash.get(_SESSION, None)
    if session is None:
        return (yield)

    from labctl.errors import Aborted, MissingRole

    try:
        result = yield
    except (MissingRole, pytest.skip.Exception) as reason:
        if not session.failed:  # a skip must not hide a limit that has already failed
            session.error = Aborted(f"Skipped: {reason}")
            pytest.skip(str(reason))
    except BaseException as error:
        session.error = AssertionError(error.msg) if isinstance(error, pytest.fail.Exception) else error
        raise
    if session.failed:
        pytest.fail(
            f"Outside the limits: {', '.join(session.failed)}. See `labctl runs show {session.id}`.", False
        )
    return result
