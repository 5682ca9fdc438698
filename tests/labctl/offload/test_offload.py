"""The generated Verilog against answers worked out here, with none of labctl's numerics."""

import dataclasses
from contextlib import ExitStack, closing
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateware_myhdl import protocol
from gateware_myhdl.virtual_board import VirtualBoard
from instruments.fpga import Fpga
from labctl import BenchFault, InputError
from labctl.offload import select_on_fpga
from labctl.solvers import InputDistribution, select_comparators

THESIS = pytest.param("tableau-thesis", marks=pytest.mark.slow)
CORES = ["tree", "tableau", THESIS]


@pytest.fixture(scope="module")
def board():
    with ExitStack() as stack:
        yield cache(
            lambda core: stack.enter_context(closing(Fpga(stack.enter_context(VirtualBoard(core)).url)))
        )


def die(n, sigma, seed=0):
    return (np.arange(1, n + 1) + np.random.default_rng(seed).normal(0, sigma, n)) / (n + 1)


def costs(thresholds):
    """Of every arc for a uniform input, in closed form."""
    v = np.array([0, *np.where((thresholds > 0) & (thresholds < 1), thresholds, np.nan), 1])
    level = (np.arange(len(v))[:, None] + 0.5) / (len(v) - 1)
    return np.where(np.triu(v > v[:, None]), ((v - level) ** 3 - (v[:, None] - level) ** 3) / 3, np.inf)


def to_sink(cost):
    least = np.zeros(len(cost))
    for tail in reversed(range(len(cost) - 1)):
        least[tail] = (cost[tail] + least)[tail + 1 :].min()
    return least


def solve_optimally(fpga, thresholds):
    result, cost = select_on_fpga(fpga, thresholds, 0, 1), costs(thresholds)
    path = np.array([0, *result.selection.enabled + 1, len(thresholds) + 1])
    assert 10 * np.log10(cost[path[:-1], path[1:]].sum() / to_sink(cost)[0]) < 0.01
    assert not result.warnings
    return result


@pytest.mark.parametrize("core", CORES)
@settings(max_examples=40)
@given(
    st.lists(
        st.floats(-0.2, 1.2) | st.sampled_from([np.nan, 0, 1, 0.25, 0.5, 0.75, -np.inf, np.inf]),
        min_size=1,
        max_size=40,
    )
)
def test_any_small_die(board, core, thresholds):
    solve_optimally(board(core), np.array(thresholds))


AWKWARD = {
    "one comparator": np.array([0.4]),
    "all dead": np.full(9, np.nan),
    "ideal": die(63, 0),
    "reversed": die(63, 0)[::-1],
    "ties": np.round(die(80, 2) * 20) / 20,
    "all tied": np.full(17, 0.5),
    "dead and out of range": die(80, 3) + np.random.default_rng(1).choice([np.nan, -1, 1, 0, 0], 80),
    "an early outlier": np.append(0.999, die(80, 1)),
    "full": die(255, 3),
}


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_dies(board, core, name):
    solve_optimally(board(core), AWKWARD[name])


@pytest.mark.parametrize("core", CORES[1:])
def test_artificial_variables_that_outlast_phase_one_stay_at_zero(board, core):
    fpga = board(core)
    thresholds = die(fpga.comparators, 16)
    cost = costs(thresholds)
    kept = np.where(cost < np.sort(cost, axis=None)[fpga.arcs], cost, np.inf)
    stranded = np.isinf(to_sink(kept))
    assert np.isfinite(kept[~stranded][:, stranded]).any()  # arcs that would raise them are on offer
    result = solve_optimally(fpga, thresholds)
    assert result.artificials == stranded.sum() > 0
    assert result.pivots > len(cost) - 1 - result.artificials  # phase 2 had work to do


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize(
    ("name", "noise_power"),
    [
        ("63_comparators_sigma_2_lsb", 2.473617080e-04),
        ("255_comparators_sigma_4_lsb", 4.466225066e-05),
        ("1023_comparators_sigma_4_lsb", 2.517894859e-06),
        ("1023_comparators_sigma_16_lsb", 8.951171045e-06),
    ],
)
def test_the_sample_files(board, shared_data, core, name, noise_power):
    thresholds = np.loadtxt(shared_data / "flash" / f"{name}.csv", delimiter=",", skiprows=1)[:, 1]
    if core == "tableau" and len(thresholds) > 255:
        with pytest.raises(InputError, match="Use the tree core"):
            select_on_fpga(board(core), thresholds, 0, 1)
        return
    result = select_on_fpga(board(core), thresholds, 0, 1)
    assert abs(10 * np.log10(result.selection.noise_power / noise_power)) < 0.01
    assert result.cycles < (1e6 if core == "tree" else 284e6)


@pytest.mark.parametrize("thresholds", [die(1024, 0), die(1024, 0)[::-1], np.append(0.9999, die(1023, 4))])
def test_a_full_tree_keeps_within_a_million_cycles_even_when_it_prices_every_arc(board, thresholds):
    assert solve_optimally(board("tree"), thresholds).cycles < 1e6


@pytest.mark.parametrize(("core", "n"), [("tree", 500), ("tableau", 63)])
@pytest.mark.parametrize("levels", ["middle", "edge"])
@pytest.mark.parametrize(
    "inputs",
    [
        InputDistribution.gaussian(100, 102),
        InputDistribution.gaussian(100, 102, 100.3, 0.02),
        InputDistribution.sine(100, 102, 0.7),
        InputDistribution.measured(100, 102, 100 + 2 * np.random.default_rng(0).beta(2, 5, 300)),
    ],
    ids=["gaussian", "narrow", "sine", "measured"],
)
def test_other_inputs_on_an_uneven_ladder_far_from_zero(board, core, n, levels, inputs):
    nominal = 100 + 2 * die(n, 0) ** 1.3
    thresholds = nominal + np.random.default_rng(n).normal(0, 6 / n, n)
    model = {"nominal": nominal, "distribution": inputs, "levels": levels}
    noise_power = select_on_fpga(board(core), thresholds, 100, 102, **model).selection.noise_power
    assert noise_power == pytest.approx(
        select_comparators(thresholds, 100, 102, **model).noise_power, rel=1e-4
    )


def test_at_every_ceiling_the_answer_is_the_best_that_is_left_and_a_loss_is_told(board, monkeypatch):
    fpga, thresholds = board("tableau"), np.random.default_rng(21).uniform(0, 1, 8)
    cost, told = costs(thresholds), set()
    ordered = np.sort(cost[np.isfinite(cost)])
    for columns in range(1, len(ordered) + 1):
        monkeypatch.setattr(fpga, "arcs", columns)  # the host then leaves the other columns empty
        left = to_sink(np.where(cost <= ordered[columns - 1], cost, np.inf))[0]
        if np.isinf(left):
            with pytest.raises(InputError, match="leave no path"):
                select_on_fpga(fpga, thresholds, 0, 1)
            continue
        result = select_on_fpga(fpga, thresholds, 0, 1)
        assert result.loss_db == pytest.approx(10 * np.log10(left / to_sink(cost)[0]), abs=1e-6)
        assert ("Pruning lost the optimum" in str(result.warnings)) == (result.loss_db > 0.01)
        told.add(bool(result.warnings))
    assert told == {True, False}


def test_pruning_that_leaves_no_path_is_an_error(board):
    gap = np.where(abs(die(255, 0) - 0.5) < 0.1, np.nan, die(255, 0))
    with pytest.raises(InputError, match="leave no path"):
        select_on_fpga(board("tableau"), gap, 0, 1)
    with pytest.raises(InputError, match="no cost ceiling fits"):
        select_on_fpga(board("tableau"), die(255, 0), 0, 1, distribution=InputDistribution.sine(0, 1, 0.01))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"enabled": (0, 1, 2)}, "do not rise"),
        ({"enabled": (0, 3)}, "do not rise"),
        ({"enabled": (0, 7)}, "does not exist"),
        ({"cost": 0.001}, "a noise power of"),
        ({"enabled": (), "cost": (0.9**3 + 0.1**3) / 3}, "dB from the optimum"),
        ({"state": protocol.NO_PATH}, "no path"),
    ],
)
def test_a_wrong_answer_is_refused(board, monkeypatch, changes, complaint):
    fpga = board("tree")
    solve = fpga.solve
    monkeypatch.setattr(fpga, "solve", lambda *a, **k: dataclasses.replace(solve(*a, **k), **changes))
    with pytest.raises(BenchFault, match=complaint):
        select_on_fpga(fpga, [0.2, 0.6, 0.5, np.nan], 0, 1)
