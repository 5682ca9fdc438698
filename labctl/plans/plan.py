"""A plan file, checked whole and unrolled into its tests. docs/plans.md gives the format."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from labctl.bench import Bench
from labctl.bench.file import SourceTable
from labctl.bench.kinds import kind_of_name
from labctl.errors import InputError, suggest
from labctl.files.toml import read_toml
from labctl.plans.limits import check_limit
from labctl.runs.discovery import find_procedure
from labctl.runs.procedure import Procedure
from labctl.units import parse_quantity

_MOST_TESTS = 10_000


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class _Limit(_Table):
    low: float | str | None = None
    high: float | str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low is None and self.high is None:
            raise ValueError("give low, high or both")
        return self


class _Step(_Table):
    procedure: str
    name: str | None = None
    set: dict[str, Any] = {}
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    limits: dict[str, _Limit] = {}
    retries: Annotated[int, Field(ge=0, le=100, strict=True)] = 0
    stop_on_fail: bool | None = None


class PlanFile(_Table):
    version: Literal[1]
    name: str | None = None
    stop_on_fail: bool = False
    step: Annotated[list[_Step], Field(min_length=1)]


@dataclass(frozen=True)
class PlannedTest:
    """One step at one point of its sweep."""

    name: str
    where: str
    procedure: Procedure
    parameters: dict[str, Any]
    supplies: dict[str, float]
    limits: dict[str, tuple[float | str | None, float | str | None]]
    retries: int
    stop_on_fail: bool


class Plan:
    def __init__(self, path: Path, file: PlanFile | None = None) -> None:
        """`file` stands in for what is at `path` now, so that a resumed lot keeps the plan it began with."""
        self.path, self.file = path, file or read_toml(path, PlanFile)
        self.name = self.file.name or path.stem
        self.tests: list[PlannedTest] = []
        for number, step in enumerate(self.file.step):
            self.tests += self._unrolled(step, f"{path}: step[{number}]")
        seen = set()
        for test in self.tests:
            if test.name in seen:
                raise InputError(
                    f"{test.where}.name: two tests are called '{test.name}'. Give each its own name."
                )
            seen.add(test.name)

    def check_against(self, bench: Bench) -> None:
        """Touches no instrument."""
        for test in self.tests:
            with _at(f"{test.where}.procedure"):
                test.procedure.bind(bench)
            sources = [role for role in bench.addresses if kind_of_name(role) == "source"]
            for role, volts in test.supplies.items():
                if not isinstance(table := bench.file.roles.get(role), SourceTable):
                    raise InputError(f"{test.where}: the bench has no {role}. {suggest(role, sources)}")
                if not table.min_voltage <= volts <= table.max_voltage:
                    raise InputError(
                        f"{test.where}: {volts:g} V is outside the bench's limits for {role}, "
                        f"{table.min_voltage:g} to {table.max_voltage:g} V."
                    )

    def _unrolled(self, step: _Step, where: str) -> Iterator[PlannedTest]:
        with _at(f"{where}.procedure"):
            own_file = ".py" in step.procedure.lower()
            procedure = find_procedure(self.path.parent / step.procedure if own_file else step.procedure)
        if both := step.set.keys() & step.sweep.keys():
            raise InputError(f"{where}.sweep.{min(both)}: it is also in set. Keep one of them.")
        if len(self.tests) + math.prod(map(len, step.sweep.values())) > _MOST_TESTS:
            raise InputError(
                f"{where}.sweep: the plan has more than {_MOST_TESTS:,} tests. Sweep fewer values."
            )
        for name, limit in step.limits.items():
            with _at(f"{where}.limits.{name}"):
                check_limit(procedure, name, limit.low, limit.high)
        limits = {name: (limit.low, limit.high) for name, limit in step.limits.items()}
        stop_on_fail = self.file.stop_on_fail if step.stop_on_fail is None else step.stop_on_fail
        for point in itertools.product(*step.sweep.values()):
            swept = dict(zip(step.sweep, point, strict=True))
            parameters, supplies = {}, {}
            for key, value in (step.set | swept).items():
                with _at(f"{where}.{'sweep' if key in swept else 'set'}.{key}"):
                    if key in procedure.parameters:
                        parameters[key] = self._beside_plan(procedure.parameters[key].parse(value))
                    elif kind_of_name(key) == "source":
                        supplies[key] = parse_quantity(str(value), "V")
                    else:
                        raise InputError(
                            f"{procedure.name} has no such parameter. {suggest(key, procedure.parameters)}"
                        )
            with _at(f"{where}.set"):
                procedure.validate(parameters)
            name = step.name or procedure.name
            name += f" [{', '.join(f'{key}={value}' for key, value in swept.items())}]" if swept else ""
            yield PlannedTest(
                name, where, procedure, parameters, supplies, limits, step.retries, stop_on_fail
            )

    def _beside_plan(self, value: Any) -> Any:
        return self.path.parent / value if isinstance(value, Path) else value


@contextmanager
def _at(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
