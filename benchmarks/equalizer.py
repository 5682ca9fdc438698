"""The transmit equalizer's rows."""

from functools import partial

import numpy as np

from benchmarks import peers, problems, programs
from benchmarks.harness import Disagreement, Row, agree, duration, isolated, race, timed
from labctl.solvers import design_equalizer, round_taps, zero_forcing

MASK = {"taps": 4, "pre": 1, "neighbours": 4, "objective": "mask", "mask_points": 8}
HEIGHT = {"taps": 5, "pre": 1}
MASK_PEERS = {
    "PIQP": (peers.piqp, programs.mask),
    "PIQP on the dual": (peers.piqp, programs.mask_dual),
    "Clarabel": (peers.clarabel, programs.mask),
    "HiGHS": (partial(peers.highs, ipm_optimality_tolerance=1e-6), programs.mask),
}


def _labctl(pulse, period, options):
    design_equalizer([[[1.0]]], 1, taps=1, pre=0)  # the first call has a row of its own
    return partial(design_equalizer, pulse, period, **options)


def _design(pulse, period, options):
    timing = isolated(_labctl, pulse, period, options)
    if timing.answer.status != "optimal":
        raise Disagreement(f"labctl's design is {timing.answer.status}.")
    return timing


def _mask_peer(name, *problem):
    solver, form = MASK_PEERS[name]
    return solver(form(*problem))


def mask(lines):
    pulse, origin = problems.bus(lines)
    ours, theirs = _design(pulse, 16, MASK), {}
    design = ours.answer
    problem = pulse, 16, design.sample_points, design.mask_weights, MASK["taps"], MASK["neighbours"]
    for name in MASK_PEERS:
        limit = max(10, 1.25 * min(peer.seconds for peer in theirs.values())) if theirs else 0
        theirs[name] = peer = isolated(_mask_peer, name, *problem, limit=limit)
        if peer.answer is not None:
            agree(name, np.abs(peer.answer).item(), design.eta, 1e-6)
    work = f"Mask equalizer, {lines} lines ({origin})"
    yield race(work, ours, theirs, 15 if lines == 32 else 1, f", {design.iterations} iterations")


def scaling():
    half, whole = (_design(problems.synthetic_bus(lines), 16, MASK) for lines in (32, 64))
    each = [timing.seconds / timing.answer.iterations for timing in (half, whole)]
    yield Row(
        "Mask equalizer, 64 lines (seeded)",
        f"{whole}, {duration(each[1])} an iteration",
        f"itself at 32 lines {half}, {duration(each[0])} an iteration",
        each[1] / each[0],
        "≤ 6×, under 1 GB",
        each[1] <= 6 * each[0] and whole.megabytes < 1000,
        f"labctl {whole.megabytes:.0f}",
    )


def _every_phase(form, pulse):
    nominal = np.abs(pulse).argmax() + 32 * HEIGHT["pre"]
    each = [form(pulse, 32, nominal + phase, HEIGHT["taps"]) for phase in range(-16, 17)]
    return peers.highs(*each, solver="simplex")


def height():
    pulse, origin = problems.backplane()
    ours = _design(pulse, 32, HEIGHT)
    work = f"`height`, {pulse.shape[2] // 32:,} symbols, 33 phases ({origin})"
    for name, form in {"HiGHS": programs.height, "HiGHS on the dual": programs.height_dual}.items():
        peer = isolated(_every_phase, form, pulse)
        agree(name, 2 * np.abs(peer.answer).max() / programs.MILLIVOLTS, ours.answer.eye_height, 1e-6)
        yield race(work, ours, {name: peer}, 10)


def bench_design():
    """What `equalize` computes between its capture and its write."""
    from instruments.sim.bench import VirtualBench

    pulse, options = VirtualBench().pulse_response(10.3125e9), {**HEIGHT, "neighbours": 1}
    ours = _design(pulse, 32, options)
    rounding = timed(partial(round_taps, pulse, 32, ours.answer, step=1 / 128, tap_range=(-1, 127 / 128)))
    baseline = timed(partial(zero_forcing, pulse, 32, **options))
    yield Row(
        f"`height`, the virtual bench's 4 lines of {pulse.shape[2] // 32:,} symbols",
        f"{ours}; `round_taps` {rounding}; `zero_forcing` {baseline}",
        memory=f"labctl {ours.megabytes:.0f}",
    )
