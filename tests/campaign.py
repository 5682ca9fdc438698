"""Seeded runs with faults and signals at random points. docs/faults.md says how to run many."""

import multiprocessing
import os
import random
import signal
import sys
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

from instruments.sim.bench import VirtualBench
from labctl import open_bench, run_procedure
from labctl.runs import recovery
from labctl.runs.store import Store
from labctl.solvers import equalized_response, worst_case_eye

JOBS = [
    ("equalize", "method", "scope"),
    ("equalize", "method", "vna"),
    ("calibrate-adc", "level", "centroid"),
]
BOARD = {"lines": 1, "comparators": 31, "offset_lsb": 1.5, "noise_lsb": 0.1}
SIGNALS = ("SIGKILL", "SIGKILL", "SIGINT", "SIGTERM", "SIGHUP")
HANG_SECONDS = 120


def _child(home, bench_file, job):
    os.environ["LABCTL_HOME"] = home
    with open_bench(bench_file) as bench:
        run_procedure(job[0], bench, {job[1]: job[2]}, yes=True)


def _quiet_child(*arguments):
    sys.stderr = sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
    _child(*arguments)


def _held(truth):
    return truth.transmitter.tap_codes.tolist(), truth.adc.enabled.tolist(), truth.adc.levels.tolist()


def _quality(truth, job):
    """The true eye or ENOB with the settings that the chips hold."""
    if job[0] == "equalize":
        response = equalized_response(truth.pulse_response(10.3125e9), truth.transmitter.taps, 32)
        return worst_case_eye(response, 32).height
    inputs = np.linspace(0, 1, 20_001)
    fired = (inputs[:, None] > truth.adc.thresholds) & truth.adc.enabled
    codes = (fired * np.arange(1, fired.shape[1] + 1)).max(axis=1)
    return -np.log2(np.sqrt(12 * np.mean((truth.adc.levels[codes] - inputs) ** 2)))


@cache
def _undisturbed(job):
    """The messages that each role gets, and the quality reached, with no fault."""
    with VirtualBench(**BOARD) as truth, tempfile.TemporaryDirectory() as folder:
        _child(os.environ["LABCTL_HOME"], truth.write_bench_file(Path(folder)), job)
        return {role: count for role, count in truth.messages.items() if count}, _quality(truth, job)


def _signal_at(target, count, send):
    respond, seen = target.respond, Counter()

    def counted(message):
        seen["messages"] += 1
        reply = respond(message)
        if seen["messages"] == count + 1:
            send()
        return reply

    target.respond = counted


def trial(seed, context):
    """Returns how the run ended. Raises if it hung, passed wrongly or left anything unsafe."""
    rng = random.Random(seed)
    job = rng.choice(JOBS)
    messages, best = _undisturbed(job)
    slack = 0.01 if job[0] == "equalize" else 0.1
    with VirtualBench(**BOARD) as truth, tempfile.TemporaryDirectory() as folder:
        old = _held(truth)
        with Store() as store:
            earlier = store.runs(limit=1)
        arguments = os.environ["LABCTL_HOME"], truth.write_bench_file(Path(folder), timeout=0.3), job
        process = context.Process(target=_quiet_child, args=arguments)
        faults = []
        for _ in range(rng.choice([1, 1, 2, 3])):
            role = rng.choice(sorted(messages))
            after = rng.randrange(messages[role])
            if rng.random() < 0.3:
                faults.append(name := rng.choice(SIGNALS))
                target = truth.twins.get(role) or truth.board.chips[role]
                _signal_at(target, after, lambda name=name: os.kill(process.pid, getattr(signal, name)))
            else:
                faults.append(fault := rng.choice(truth.faults[role]))
                truth.inject(role, fault, after=after)
        process.start()
        process.join(HANG_SECONDS)
        hung = process.is_alive()
        if hung:
            process.kill()
        for target in [*truth.twins.values(), *truth.board.chips.values()]:
            vars(target).pop("respond", None)
        assert not hung, f"seed {seed} hung: {faults}"

        truth.heal()
        journals = recovery.unfinished_journals()
        with open_bench(truth.write_bench_file(Path(folder))) as bench:
            for journal in journals:
                recovery.recover(journal, bench)
        with Store() as store:
            assert store.runs(limit=1) != earlier, f"seed {seed} stored no run"
            record = store.get("last")
        for name in record.capture_names:
            record.capture(name)
        record.plots()

        about = f"seed {seed}, {job}, {faults}: {record.outcome} {record.message}"
        assert record.outcome is not None and not recovery.unfinished_journals(), about
        assert not truth.outputs_on, about
        assert truth.transmitter.largest_swing <= 1 and truth.source.peak_volts < 1.1, about
        assert "The procedure raised" not in record.message, about
        changed = _held(truth) != old
        if changed:
            verified = record.measurements["eye_measured" if job[0] == "equalize" else "enob_measured"]
            assert abs(verified - _quality(truth, job)) < slack and abs(verified - best) < slack, about
        assert changed or record.outcome != "pass", about
        assert record.outcome != "fail", f"a good part was blamed for the bench: {about}"
        touched = truth.transmitter.writes["taps"] + truth.adc.writes["enable"]
        held = "new" if changed else "restored" if touched else "untouched"
        return record.outcome, "recovered" if journals else "by itself", held


def campaign(seeds):
    context = multiprocessing.get_context("forkserver")
    slow_to_import = ["procedures.equalize", "procedures.calibrate_adc", "numba", "scipy.signal"]
    context.set_forkserver_preload([__name__, *slow_to_import])
    return Counter(trial(seed, context) for seed in seeds)
