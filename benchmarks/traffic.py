"""What whole procedures send and receive, counted at the virtual instruments' ports."""

import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from unittest import mock

from benchmarks.harness import Disagreement, Row
from instruments.sim.bench import VirtualBench
from instruments.sim.faults import FaultyPort
from labctl import open_bench, run_procedure

PROCEDURES = {
    "`equalize` by VNA": ("equalize", {"method": "vna"}),
    "`equalize` by scope": ("equalize", {"method": "scope"}),
    "`calibrate-adc`": ("calibrate-adc", {}),
    "`tune`": ("tune", {}),
}


def _count(procedure, parameters):
    counts, respond = defaultdict(Counter), FaultyPort._respond

    def counting(port, message):
        reply = respond(port, message)
        counts[port].update(messages=1, replies=bool(reply), bytes=len(message) + len(reply or b""))
        return reply

    with (
        mock.patch.object(FaultyPort, "_respond", counting),
        tempfile.TemporaryDirectory() as folder,
        VirtualBench() as virtual,
        open_bench(virtual.write_bench_file(Path(folder))) as bench,
    ):
        record = run_procedure(procedure, bench, parameters, yes=True)
    if record.exit_status:
        raise Disagreement(f"{procedure} ended as {record.outcome}. {record.message}")
    return {role: counts[port] for role, port in virtual._ports.items() if port in counts}


def rows():
    for name, run in PROCEDURES.items():
        cells = [
            f"{role} {count['messages']:,} / {count['replies']:,} / {count['bytes'] / 1e3:,.1f}"
            for role, count in _count(*run).items()
        ]
        yield Row(f"{name}: messages / replies / kB", "; ".join(cells))
