"""Testing a lot's parts in turn."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any

from labctl.bench import open_bench
from labctl.errors import Aborted, BenchFault, InputError
from labctl.plans.lot import Lot
from labctl.plans.part import PartResult, run_part
from labctl.plans.plan import Plan

_FAULTS_IN_A_ROW = 3


def check_serials(serials: Iterable[str]) -> list[str]:
    checked: dict[str, None] = {}
    for serial in map(str.strip, serials):
        if not (serial.isprintable() and 0 < len(serial) <= 200):
            raise InputError(f"{serial[:40]!r} is not a serial number. Use 1 to 200 printable characters.")
        if serial in checked:
            raise InputError(f"The serial number {serial} is listed twice. List each part once.")
        checked[serial] = None
    return list(checked)


def run_lot(
    lot: Lot, serials: Iterable[str], load: Callable[[str], None], skip: Callable[[str], None], **options: Any
) -> Iterator[PartResult]:
    """Test and store each of `serials` that has no verdict yet. One that met a bench fault has none.

    `load` is called when a part is to be put in place, and `skip` for one that is done. `options` are those
    of `run_procedure`.
    """
    plan, faults = Plan(lot.plan_path, lot.plan), 0
    options.setdefault("cancel", threading.Event())
    with lot.exclusively(), ExitStack() as stack:
        stored = lot.parts()
        done = {part.serial for part in stored if part.outcome != "error"}
        dies = {part.die: part.serial for part in stored if part.die}
        shared = None if lot.bench.get("sim") else stack.enter_context(open_bench(**lot.bench))
        for serial in serials:
            if serial in done:
                skip(serial)
                continue
            load(serial)
            with ExitStack() as own:
                bench = shared or own.enter_context(open_bench(**lot.bench, serial=serial))
                part = run_part(plan, bench, serial, **options)
            if part.exit_status in (2, 130):  # neither says anything of the part
                raise (InputError if part.exit_status == 2 else Aborted)(part.tests[-1].message)
            if shared and part.die and dies.setdefault(part.die, serial) != serial:
                raise BenchFault(
                    f"The part tested as {serial} is the one tested as {dies[part.die]}: {part.die}. "
                    "Change the part, then resume the lot."
                )
            lot.add(part)
            yield part
            faults = faults + 1 if part.outcome == "error" else 0
            if faults == _FAULTS_IN_A_ROW:
                raise BenchFault(f"{faults} parts in a row met a bench fault: {part.tests[-1].message}")
            if not faults:
                done.add(serial)
