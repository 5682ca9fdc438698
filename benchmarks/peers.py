"""General LP solvers, each at the fastest settings found that still give the optimum to 1e-6.

Each function puts the program in the solver's own format, untimed, and returns the work to be timed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class LinearProgram:
    """Minimise cost · x, with row_low ≤ matrix @ x ≤ row_high and low ≤ x ≤ high."""

    cost: np.ndarray
    matrix: sparse.csr_array
    row_low: np.ndarray
    row_high: np.ndarray
    low: np.ndarray
    high: np.ndarray


def piqp(lp):
    import piqp

    equal, size = lp.row_low == lp.row_high, len(lp.cost)
    data = (sparse.csc_matrix((size, size)), lp.cost, sparse.csc_matrix(lp.matrix[equal]), lp.row_high[equal])
    data += (sparse.csc_matrix(lp.matrix[~equal]), lp.row_low[~equal], lp.row_high[~equal], lp.low, lp.high)

    def solve():
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-6
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0
        solver.setup(*data)
        solver.solve()
        return solver.result.info.primal_obj

    return solve


def clarabel(lp):
    import clarabel

    size = len(lp.cost)
    rows = sparse.vstack([lp.matrix, sparse.eye_array(size)], format="csr")
    low, high = np.append(lp.row_low, lp.low), np.append(lp.row_high, lp.high)
    equal, below, above = low == high, (low < high) & (high < np.inf), (low < high) & (low > -np.inf)
    matrix = sparse.csc_matrix(sparse.vstack([rows[equal], rows[below], -rows[above]]))
    limits = np.concatenate([high[equal], high[below], -low[above]])
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(below.sum() + above.sum()))]
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.iterative_refinement_enable = False
    settings.max_threads, settings.direct_solve_method = 1, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-7
    data = sparse.csc_matrix((size, size)), lp.cost, matrix, limits, cones, settings
    return lambda: clarabel.DefaultSolver(*data).solve().obj_val


def highs(*programs, solver="ipx", **options):
    """The programs' optima. The simplex method starts each from the last one's basis."""
    import highspy

    models = []
    for lp in programs:
        model, matrix = highspy.HighsLp(), sparse.csc_array(lp.matrix)
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.col_lower_, model.col_upper_ = lp.cost, lp.low, lp.high
        model.row_lower_, model.row_upper_ = lp.row_low, lp.row_high
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        models.append(model)
    options = {"output_flag": False, "threads": 1, "presolve": "off", "run_crossover": "off", **options}

    def solve():
        session, basis, optima = highspy.Highs(), None, []
        for name, value in {"solver": solver, **options}.items():
            session.setOptionValue(name, value)
        for model in models:
            session.passModel(model)
            if basis:
                session.setBasis(basis)
            session.run()
            basis = session.getBasis()
            solved = session.getModelStatus() == highspy.HighsModelStatus.kOptimal
            optima.append(session.getObjectiveValue() if solved else np.nan)
        return np.array(optima)

    return solve
