"""Mehrotra's interior-point method with the structured Newton solve of Ren, Greif and Greenstreet.

Each term r = G x − target of the program has a bound d ≥ |r|, which gives three kinds of slack:

    s1 = d − r        s2 = d + r        s3 = limits − caps x − W d

With multipliers z and λ = z / s, the d block of the normal equations is diagonal plus one rank-one
matrix for each row of W. Woodbury's identity inverts it in closed form and leaves the Schur complement

    S = Gᵀ diag(4 λ1 λ2 / λ12) G + Bᵀ diag(λ3 / (1 + λ3 t)) B
    λ12 = λ1 + λ2,    t = W (1 / λ12),    B = caps + W diag((λ1 − λ2) / λ12) G

which has a row for each entry of x only. It equals the paper's equations (23) to (25), written as a sum
of positive semidefinite terms so that nothing cancels.

J. Ren, C. Greif and M. R. Greenstreet, "An efficient linear programming solver for optimal filter
synthesis", Numer. Linear Algebra Appl. 14 (2007), 695–712.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from labctl.solvers._checks import Floats
from labctl.solvers._program import Program

TOLERANCE = 1e-9  # on the duality gap and the residuals
ACCEPTABLE = 1e-7  # if rounding errors stop progress before that
MAX_ITERATIONS = 300
_PATIENCE = 5  # iterations without progress, once the error is acceptable
_CORRECTORS = 2
_FIRST_SLACK = 3.0  # in peaks; a start much below the size of the cursors takes many short steps


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats
    multipliers: Floats  # of the program's rows
    error: float
    iterations: int
    cut_off: bool = False  # proved unable to get below the cutoff; x means nothing


@dataclass(frozen=True, eq=False)
class _Step:
    x: Floats
    s: Floats
    z: Floats
    primal: float  # the longest steps that keep s and z positive, up to 1
    dual: float


def minimise(program: Program, cutoff: float = math.inf, check: Callable[[], None] | None = None) -> Solution:
    x, s, z = _start(program)
    best = Solution(x, z[-len(program.limits) :], math.inf, 0)
    for iteration in range(MAX_ITERATIONS + 1):
        if check:
            check()
        newton = _Newton(program, x, s, z)
        if newton.lower_bound() > cutoff:
            return replace(best, iterations=iteration, cut_off=True)
        if newton.error < best.error or (best.error > ACCEPTABLE and math.isfinite(newton.error)):
            best = Solution(x, z[-len(program.limits) :], newton.error, iteration)
        stalled = best.error <= ACCEPTABLE and iteration - best.iterations >= _PATIENCE
        if best.error <= TOLERANCE or stalled or iteration == MAX_ITERATIONS or not newton.factor():
            break
        step = newton.corrected_step()
        primal, dual = 0.995 * step.primal, 0.995 * step.dual
        x, s, z = x + primal * step.x, s + primal * step.s, z + dual * step.z
    return replace(best, iterations=iteration)


def _start(program: Program) -> tuple[Floats, Floats, Floats]:
    """Zero taps, with every product s z about equal. The rows need not hold yet."""
    z3 = program.first_multipliers
    halves = z3[program.group] / 2
    product = _FIRST_SLACK * halves[0]
    bound = np.abs(program.target) + product / halves
    s = np.concatenate([bound + program.target, bound - program.target, product / z3])
    return np.zeros(len(program.cost)), s, np.concatenate([halves, halves, z3])


class _Newton:
    """The optimality conditions, linearised at one iterate."""

    def __init__(self, program: Program, x: Floats, s: Floats, z: Floats) -> None:
        self.program, self.s, self.z = program, s, z
        (s1, s2, s3), (z1, z2, z3) = self._thirds(s), self._thirds(z)
        self.row_residual = program.limits - program.caps @ x - program.sums(s1 + s2) / 2 - s3
        self.x_residual = program.cost + program.terms_transposed(z1 - z2) + z3 @ program.caps
        self.d_residual = z3[program.group] - z1 - z2
        self.dual_cost = float((z2 - z1) @ program.target - z3 @ program.limits)
        self.gap = float(s @ z)
        self.error = max(
            self.gap,
            abs(float(program.cost @ x) - self.dual_cost),
            float(np.abs(self.row_residual).max()),
            float(np.abs(self.x_residual).max()),
        )

    def lower_bound(self) -> float:
        """No feasible x costs less. The multipliers' imbalance is charged at the largest possible taps."""
        if math.isinf(self.program.largest_tap):
            return -math.inf
        return self.dual_cost - float(np.abs(self.x_residual).sum()) * self.program.largest_tap

    def factor(self) -> bool:
        program = self.program
        self.ratio = self.z / self.s
        l1, l2, l3 = self._thirds(self.ratio)
        self.inverse = 1 / (l1 + l2)
        self.share1, self.share2 = 2 * l1 * self.inverse, 2 * l2 * self.inverse
        self.rows = program.caps + program.summed_terms(self.share1 - 1)
        self.row_weights = 1 / (1 / l3 + program.sums(self.inverse))
        scaled = self.rows * np.sqrt(self.row_weights)[:, None]
        schur = scaled.T @ scaled
        program.add_gram(schur, 2 * l1 * self.share2)
        # Taps that the channel cannot tell apart make S singular, hence the shift.
        diagonal = schur.diagonal() + 1e-12
        for shift in (1e-15, 1e-13, 1e-11, 1e-8):
            np.fill_diagonal(schur, diagonal * (1 + shift))
            self.cholesky, failed = lapack.dpotrf(schur.T, lower=True, clean=False)
            if not failed:
                return bool(np.isfinite(self.error))
        return False

    def corrected_step(self) -> _Step:
        """Mehrotra's predictor and corrector, then Gondzio's correctors while they lengthen the step."""
        s, z = self.s, self.z
        step = self._solve(-z)
        predicted = float((s + step.primal * step.s) @ (z + step.dual * step.z))
        centre = max((predicted / self.gap) ** 3 * self.gap, TOLERANCE / 10) / len(s)
        change = (centre - step.s * step.z) / s - z
        step = self._solve(change)
        for _ in range(_CORRECTORS):
            if min(step.primal, step.dual) > 0.9:
                break
            products = (s + min(1, step.primal + 0.3) * step.s) * (z + min(1, step.dual + 0.3) * step.z)
            change += np.maximum(products.clip(centre / 10, centre * 10) - products, -10 * centre) / s
            longer = self._solve(change)
            if longer.primal + longer.dual < 1.01 * (step.primal + step.dual):
                break
            step = longer
        return step

    def _solve(self, change: Floats) -> _Step:
        """The step that clears the residuals and has Δz + λ Δs = change."""
        program = self.program
        v1, v2, v3 = self._thirds(change)
        l3 = self._thirds(self.ratio)[2]
        pull = v1 + v2 - self.d_residual
        offset = v3 / l3 - self.row_residual + program.sums(pull * self.inverse)
        right = (
            program.terms_transposed(v2 - v1 + (self.share1 - 1) * pull)
            - self.x_residual
            - (self.row_weights * offset) @ self.rows
        )
        dx = lapack.dpotrs(self.cholesky, right, lower=True)[0]
        dz3 = self.row_weights * (self.rows @ dx + offset)
        dr = program.terms(dx)
        common = (pull - dz3[program.group]) * self.inverse
        ds = np.concatenate([common - self.share2 * dr, common + self.share1 * dr, (v3 - dz3) / l3])
        dz = change - self.ratio * ds
        return _Step(dx, ds, dz, -1 / min(-1, (ds / self.s).min()), -1 / min(-1, (dz / self.z).min()))

    def _thirds(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        n = len(self.program.target)
        return values[:n], values[n : 2 * n], values[2 * n :]
