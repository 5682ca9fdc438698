"""Time re-solves with a new q against PIQP, OSQP and DAQP, and check that all four agree."""

import time

import daqp
import numpy as np
import osqp
import piqp
from numba import njit
from scipy import sparse
from scipy.linalg.lapack import dsytrf

from benchmarks.harness import Timing, agree, race
from labctl.solvers._qp_kernel import factorise
from labctl.solvers.qp import QuadraticProgram

SOLVES, ROUNDS = 200, 20


def solvers(Q, q, G, h, A, b):
    ours = QuadraticProgram(Q, q, G, h, A, b)
    interior = piqp.DenseSolver()
    interior.setup(*map(np.asfortranarray, (Q, q, A, b, G)), np.full(len(h), -np.inf), h)
    rows, upper, lower = np.vstack([A, G]), np.append(b, h), np.append(b, np.full(len(h), -1e30))
    splitting = osqp.OSQP()
    splitting.setup(
        sparse.csc_matrix(np.triu(Q)), q, sparse.csc_matrix(rows), lower, upper,
        eps_abs=1e-7, eps_rel=1e-7, check_termination=5, verbose=False,
    )  # fmt: skip
    active_set = daqp.Model()
    active_set.setup(Q, q, rows, upper, lower, np.where(lower == upper, 5, 0).astype(np.intc))
    return {
        "labctl": lambda q: ours.solve(q).x,
        "labctl cold": lambda q: ours.solve(q, warm=False).x,
        "PIQP": lambda q: (interior.update(c=q), interior.solve(), interior.result.x.copy())[2],
        "OSQP": lambda q: (splitting.update(q=q), splitting.solve(raise_error=True).x)[1],
        "DAQP": lambda q: (active_set.update(f=q), active_set.solve()[0])[1],
    }


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


@njit
def factorise_often(H, B, C, W, L):
    for _ in range(SOLVES):
        factorise(H, B, C, W, L)


def compare(n, m, p):
    rng = np.random.default_rng(n)
    root, G, A = (rng.normal(size=(rows, n)) for rows in (n, p, m))
    Q, q, inside = root.T @ root / n + np.eye(n), rng.normal(size=n), rng.normal(size=n)
    each = solvers(Q, q, G, G @ inside + rng.random(p), A, A @ inside)
    for title, change in (("q moves by 1 %", 0.01), ("an unrelated q", 1.0)):
        qs = list((1 - change) * q + change * rng.normal(size=(SOLVES, n)))
        answers = {name: np.array([solve(q) for q in qs]) for name, solve in each.items()}
        best = dict.fromkeys(each, np.inf)
        for _ in range(ROUNDS):  # in turns, so that a busy machine slows all alike
            for name, solve in each.items():
                best[name] = min(best[name], seconds(lambda: list(map(solve, qs))))  # noqa: B023
        for name in each:
            agree(f"The distance of {name}'s x", abs(answers[name] - answers["labctl"]).max(), 0, 1e-4)
        times = {name: Timing(best[name] / SOLVES, answers[name]) for name in each}
        work, ours = f"QP re-solve ({n}, {m}, {p}), {title}", times["labctl"]
        yield race(
            work, ours, {name: times[name] for name in ("PIQP", "OSQP")}, 10, f", {times['labctl cold']} cold"
        )
        yield race(work, ours, {"DAQP": times["DAQP"]}, 1 if change < 1 else None)

    whole = np.eye(n + m + 2 * p, order="F")
    whole[:n, :n], whole[n + p :, :n], whole[n + p :, n + p :] = Q, np.vstack([G, A]), 0
    whole[n + p : n + 2 * p, n : n + p] = np.eye(p)
    small = (np.ones(p), np.eye(p), G @ np.linalg.solve(Q, G.T), np.ones(p), np.empty((p, p)))
    ours = min(seconds(lambda: factorise_often(*small)) for _ in range(ROUNDS)) / SOLVES
    lapack = min(seconds(lambda: dsytrf(whole, lower=1, lwork=64 * len(whole))) for _ in range(SOLVES))
    yield race(
        f"QP factorisation ({n}, {m}, {p})", Timing(ours, small), {"`dsytrf`": Timing(lapack, whole)}, 50
    )


def rows():
    yield from compare(95, 12, 12)
    yield from compare(160, 16, 16)
