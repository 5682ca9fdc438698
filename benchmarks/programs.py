"""The equalizer's linear programs written out for general solvers. They share no code with labctl.

|r| is written as 2 u − r with u ≥ r and u ≥ 0. That needs one row for each cursor where the paper has two,
and halves the peers' times.
"""

import numpy as np
from scipy import sparse

from benchmarks.peers import LinearProgram

MILLIVOLTS = 1e3  # in volts, much of a long tail is below the solvers' tolerances


def _cursors(pulses, period, point, taps):
    """[symbol, (driver, tap)]: what each tap adds to the cursors in phase with `point`."""
    spaced = pulses[:, point % period :: period]
    delayed = [np.pad(spaced, [(0, 0), (k, taps - 1 - k)]) for k in range(taps)]
    return np.transpose(delayed, (2, 1, 0)).reshape(delayed[0].shape[1], -1)


def _at_most(cost, blocks, limits, free):
    """With the first `free` variables free and the others positive."""
    low = np.where(np.arange(len(cost)) < free, -np.inf, 0)
    matrix = sparse.block_array(blocks, format="csr")
    return LinearProgram(cost, matrix, np.full(len(limits), -np.inf), limits, low, np.full(len(cost), np.inf))


def mask(pulse, period, points, weights, taps, neighbours):
    """The optimum is η. The variables are the taps, u and η."""
    lines = len(pulse)
    each = [_cursors(pulse[line], period, point, taps) for (line, _), point in np.ndenumerate(points)]
    shared, starts = np.vstack(each), np.cumsum([0, *map(len, each)])
    bands = [shared[:, max(0, q - neighbours) * taps : (q + neighbours + 1) * taps] for q in range(lines)]
    terms = sparse.block_diag([sparse.csr_array(band) for band in bands], format="csr")
    target = np.zeros((lines, len(shared)))
    target[np.arange(points.size) // points.shape[1], starts[:-1] + points.ravel() // period] = 1
    target, group = target.ravel(), np.tile(np.repeat(np.arange(points.size), np.diff(starts)), lines)
    sums = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    blocks = [
        [terms, -sparse.eye_array(len(target)), None],
        [-sums @ terms, 2 * sums, -np.tile(weights, lines)[:, None]],
    ]
    cost = np.append(np.zeros(sum(terms.shape)), 1)
    return _at_most(cost, blocks, np.append(target, -sums @ target), terms.shape[1])


def mask_dual(*problem):
    """The optimum is −η."""
    lp = mask(*problem)
    row_high, count = np.where(lp.low == 0, np.inf, -lp.cost), len(lp.row_high)
    return LinearProgram(
        lp.row_high, lp.matrix.T.tocsr(), -lp.cost, row_high, np.zeros(count), np.full(count, np.inf)
    )


def _one_line(pulse, period, point, taps):
    """The main cursor and the others, on the taps' positive and negative parts."""
    rows = _cursors(pulse[0], period, point, taps) * MILLIVOLTS
    rows = np.hstack([rows, -rows])
    return rows[point // period], np.delete(rows, point // period, axis=0)


def height(*problem):
    """One line at one sample point. The optimum is minus half the eye, in mV."""
    main, rest = _one_line(*problem)
    cost = np.append(-main - rest.sum(axis=0), np.full(len(rest), 2.0))
    blocks = [[rest, -sparse.eye_array(len(rest))], [np.ones((1, len(main))), None]]
    return _at_most(cost, blocks, np.append(np.zeros(len(rest)), 1), 0)


def height_dual(*problem):
    """The optimum is half the eye, in mV. With two rows for each tap, it suits the simplex method."""
    main, rest = _one_line(*problem)
    matrix, ones = sparse.csr_array(np.c_[rest.T, np.ones(len(main))]), np.ones(len(rest))
    bounds = np.append(-ones, 0), np.append(ones, np.inf)
    return LinearProgram(np.append(0 * ones, 1), matrix, main, np.full(len(main), np.inf), *bounds)
