"""Implicit filtering, Nelder–Mead and Py-BOBYQA on the simulated receiver's four knobs, on one budget.

Each works in register codes, through the same noisy monitor. The score is the true eye at the setting that it
returns, over the best true eye. Each is also scored with labctl's play-off taking a part of its budget.
"""

import warnings
from contextlib import suppress
from functools import cache, partial

import numpy as np
import pybobyqa
from scipy.optimize import differential_evolution, minimize

from instruments.sim.board import Board
from labctl.solvers._readings import BudgetSpent, Readings
from labctl.solvers.implicit_filtering import minimise_noisy

KNOBS = ("ctle_gain", "ctle_peaking", "phase", "termination")
ZERO, STEP = np.array([0, 0, -0.5, 25]), np.array([0.25, 0.375, 1 / 64, 1])
LOW, HIGH, RESET = np.zeros(4), np.full(4, 63.0), np.array([12.0, 0, 32, 25])
SEEDS, BUDGET, PLAY_OFF, NOISE = 20, 140, 25, 0.002  # tune spends its other 10 readings on verifying


def filtering(read, play_off, **options):
    return minimise_noisy(read, RESET, LOW, HIGH, step=1, budget=BUDGET, play_off=play_off, **options).x


def nelder_mead(read, budget):
    simplex = np.vstack([RESET, RESET + 31 * np.eye(4)])
    options = {"initial_simplex": simplex, "maxfev": budget, "xatol": 0, "fatol": 0}
    return minimize(read, RESET, method="Nelder-Mead", bounds=[(0, 63)] * 4, options=options).x


def bobyqa(read, budget, **options):
    return pybobyqa.solve(read, RESET, bounds=(LOW, HIGH), rhobeg=31, rhoend=0.5, maxfun=budget, **options).x


def peer(search, read, play_off, **options):
    readings, x = Readings(read, LOW, HIGH, np.ones(4)), None

    def fresh(x):
        readings.value(readings.allowed(x), afresh=True)
        return readings.values[-1]

    readings.budget = BUDGET - play_off
    with suppress(BudgetSpent):
        x = search(fresh, BUDGET - play_off, **options)
    readings.budget = BUDGET
    return readings.play_off(play_off) if play_off or x is None else readings.allowed(x)


METHODS = {
    "Implicit filtering, BFGS": filtering,
    "Implicit filtering, SR1": partial(filtering, quasi_newton="sr1"),
    "Nelder–Mead": partial(peer, nelder_mead),
    "Py-BOBYQA": partial(peer, bobyqa),
    "Py-BOBYQA, objfun_has_noise": partial(peer, bobyqa, objfun_has_noise=True),
}


def scores(seed):
    receiver = Board(float, seed=seed, lines=1).receiver

    @cache
    def eye(*codes):
        return receiver.eye(**dict(zip(KNOBS, ZERO + STEP * codes, strict=True)))

    def score(method, play_off):
        rng = np.random.default_rng(seed)
        return eye(*method(lambda x: -max(eye(*x) + NOISE * rng.normal(), 0) / 0.1, play_off))

    best = -differential_evolution(
        lambda x: -eye(*x), [(0, 63)] * 4, integrality=[True] * 4, seed=0, tol=1e-3
    ).fun
    return [[score(method, play_off) / best for play_off in (0, PLAY_OFF)] for method in METHODS.values()]


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    shares = 100 * np.array([scores(seed) for seed in range(SEEDS)])
    print("| Method | Median, % | Worst | With the play-off: median | Worst |\n|---|---|---|---|---|")
    for name, (alone, played) in zip(METHODS, shares.transpose(1, 2, 0), strict=True):
        cells = (np.median(alone), alone.min(), np.median(played), played.min())
        print(f"| {name} | {' | '.join(f'{cell:.1f}' for cell in cells)} |")
