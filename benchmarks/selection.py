"""Comparator selection's rows, for a uniform input from 0 to 1 V."""

import tracemalloc
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from benchmarks import peers, problems
from benchmarks.harness import Row, agree, isolated, race, timed
from labctl.solvers import select_comparators

ARCS = 16_384


def _nodes(thresholds):
    """Each node's voltage and output level, in LSB."""
    steps, usable = len(thresholds) + 1, np.flatnonzero((thresholds > 0) & (thresholds < 1))
    return np.r_[0, thresholds[usable], 1] * steps, np.r_[0, usable + 1, steps] + 0.5


def _cost(start, end, level):
    above, below = end - level, start - level
    return (above * above * above - below * below * below) / 3


def _graph(thresholds):
    """In strips that fit the cache."""
    volts, levels = _nodes(thresholds)
    costs, heads, counts = [], [], [[0]]
    for first in range(0, len(volts), 32):
        strip, later = slice(first, first + 32), np.arange(first, len(volts), dtype=np.int32)
        exists = (later[:32, None] < later) & (volts[strip, None] < volts[first:])
        costs.append(_cost(volts[strip, None], volts[first:], levels[strip, None])[exists])
        heads.append(np.broadcast_to(later, exists.shape)[exists])
        counts.append(np.count_nonzero(exists, axis=1))
    arcs = np.concatenate(costs), np.concatenate(heads), np.concatenate(counts).cumsum(dtype=np.int32)
    return sparse.csr_array(arcs, (len(volts), len(volts)))


def _labctl(thresholds):
    select_comparators(thresholds, 0, 1)  # the first call has a row of its own
    return lambda: select_comparators(thresholds, 0, 1).noise_power * (len(thresholds) + 1) ** 3


def _dijkstra(thresholds):
    return lambda: dijkstra(_graph(thresholds), indices=0)[-1]


def _highs(thresholds):
    """A unit of flow from rail to rail."""
    graph = _graph(thresholds).tocoo()
    kept = np.sort(np.argsort(graph.data)[:ARCS])
    ends = np.r_[graph.row[kept], graph.col[kept]], np.tile(np.arange(ARCS), 2)
    supply = np.r_[1.0, np.zeros(graph.shape[0] - 2), -1]
    matrix = sparse.csr_array((np.repeat([1.0, -1.0], ARCS), ends), (len(supply), ARCS))
    flow = peers.LinearProgram(
        graph.data[kept], matrix, supply, supply, np.zeros(ARCS), np.full(ARCS, np.inf)
    )
    return peers.highs(flow, solver="simplex", simplex_dual_edge_weight_strategy=0)


def _every_arc(thresholds):
    volts, levels = _nodes(thresholds)
    least = np.zeros(len(volts))
    for j in range(1, len(volts)):
        totals = least[:j] + _cost(volts[:j], volts[j], levels[:j])
        least[j] = totals[volts[:j] < volts[j]].min()
    return least[-1]


def beside_peers():
    thresholds, origin = problems.thresholds(1023)
    ours = isolated(_labctl, thresholds, budget=1)
    for name, prepare, least in (
        ("Dijkstra with its graph", _dijkstra, 30),
        (f"HiGHS on {ARCS:,} arcs", _highs, 100),
    ):
        peer = isolated(prepare, thresholds, budget=1)
        agree(name, peer.answer.item(), ours.answer, 1e-6 * ours.answer)
        yield race(f"ADC selection, 1,023 comparators ({origin})", ours, {name: peer}, least)


def _bytes_each(count):
    select = _labctl(problems.thresholds(count)[0])
    tracemalloc.start()
    select()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / count


def scaling():
    thresholds, origin = problems.thresholds(16_383)
    ours, plain = isolated(_labctl, thresholds, budget=1), timed(partial(_every_arc, thresholds))
    agree("The pass over every arc", plain.answer, ours.answer, 1e-6 * ours.answer)
    few, many = _bytes_each(1023), _bytes_each(16_383)
    yield Row(
        f"ADC selection, 16,383 comparators ({origin})",
        f"{ours}, {many:.0f} bytes a comparator ({few:.0f} at 1,023)",
        f"NumPy over every arc {plain}",
        plain.seconds / ours.seconds,
        "exact, linear memory",
        many < 1.5 * few,
        f"labctl {ours.megabytes:.0f}",
    )
