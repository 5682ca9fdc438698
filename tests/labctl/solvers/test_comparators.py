from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from labctl.errors import InputError
from labctl.solvers import InputDistribution, code_levels, evaluate_selection, select_comparators

LEVELS = ["middle", "edge", "centroid"]
SAMPLES = np.random.default_rng(0).beta(2, 4, 500) * 3 - 1
DISTRIBUTIONS = [
    InputDistribution.uniform(-1, 2),
    InputDistribution.gaussian(-1, 2),
    InputDistribution.gaussian(-1, 2, mean=1.5, sigma=0.1),
    InputDistribution.sine(-1, 2),
    InputDistribution.sine(-1, 2, amplitude=0.9, offset=0),
    InputDistribution.measured(-1, 2, SAMPLES),
]


def ladder(n, sigma, seed=0):
    return (np.arange(1, n + 1) + sigma * np.random.default_rng(seed).normal(size=n)) / (n + 1)


@pytest.mark.parametrize(
    ("name", "noise_power", "enabled", "enob"),
    [
        ("63_comparators_sigma_2_lsb", 2.473617080e-04, 38, 4.1981),
        ("255_comparators_sigma_4_lsb", 4.466225066e-05, 86, 5.4328),
        ("1023_comparators_sigma_4_lsb", 2.517894859e-06, 368, 7.5072),
        ("1023_comparators_sigma_16_lsb", 8.951171045e-06, 194, 6.5923),
    ],
)
def test_reference_values(shared_data, name, noise_power, enabled, enob):
    thresholds = np.loadtxt(shared_data / "flash" / f"{name}.csv", delimiter=",", skiprows=1)[:, 1]
    selection = select_comparators(thresholds, 0, 1)
    assert selection.noise_power == pytest.approx(noise_power, rel=1e-9, abs=0)
    assert len(selection.enabled) == enabled
    assert selection.enob == pytest.approx(enob, abs=5e-5)


awkward_threshold = st.floats(-1.3, 2.3) | st.sampled_from([np.nan, -1, 0, 0.5, 2, np.inf, SAMPLES[0]])


@pytest.mark.parametrize("levels", LEVELS)
@given(st.lists(awkward_threshold, max_size=7), st.sampled_from(DISTRIBUTIONS))
def test_no_subset_is_better(levels, thresholds, distribution):
    options = {"distribution": distribution, "levels": levels}
    selection = select_comparators(thresholds, -1, 2, **options)
    usable = [k for k, threshold in enumerate(thresholds) if -1 < threshold < 2]
    subsets = [subset for size in range(len(usable) + 1) for subset in combinations(usable, size)]
    best = min(evaluate_selection(thresholds, subset, -1, 2, **options).noise_power for subset in subsets)
    assert selection.noise_power == pytest.approx(best, abs=1e-13)
    assert (np.diff(np.array(thresholds)[selection.enabled]) > 0).all()


def unpruned_noise(thresholds, distribution, levels):
    low, high = distribution.low, distribution.high
    keep = np.flatnonzero((thresholds > low) & (thresholds < high))
    nodes = np.r_[low, thresholds[keep], high]
    fixed = code_levels(len(thresholds), low, high, levels="edge" if levels == "edge" else "middle")
    fixed, moments, cost = fixed[np.r_[0, keep + 1]], distribution.moments(nodes), np.zeros(len(nodes))
    for j in range(1, len(nodes)):
        m0, m1, m2 = moments[:, [j]] - moments[:, :j]
        level = (m1 / np.maximum(m0, 1e-300)).clip(nodes[:j], nodes[j]) if levels == "centroid" else fixed[:j]
        cost[j] = (cost[:j] + m2 - 2 * level * m1 + level**2 * m0)[nodes[:j] < nodes[j]].min()
    return cost[-1]


@pytest.mark.parametrize("levels", LEVELS)
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("sigma", [0.3, 4, 60])
def test_pruning_loses_nothing(levels, distribution, sigma):
    thresholds = 3 * ladder(255, sigma) - 1
    selection = select_comparators(thresholds, -1, 2, distribution=distribution, levels=levels)
    assert selection.noise_power == pytest.approx(unpruned_noise(thresholds, distribution, levels), abs=1e-13)


def test_fourteen_bits_are_exact():
    thresholds = ladder(16383, 4)
    expected = unpruned_noise(thresholds, InputDistribution.uniform(0, 1), "middle")
    assert select_comparators(thresholds, 0, 1).noise_power == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("levels", LEVELS)
@pytest.mark.parametrize("seed", range(4))
def test_evaluation_matches_a_simulated_encoder(levels, seed):
    random = np.random.default_rng(seed)
    thresholds, nominal = 3 * ladder(15, 2, seed) - 1, np.sort(random.uniform(-1, 2, 15))
    thresholds[[1, 6, 9]] = -np.inf, np.nan, SAMPLES[0]
    enabled = np.flatnonzero(random.random(15) < 0.8)
    code = ((SAMPLES[:, None] >= thresholds[enabled]) * (enabled + 1)).max(axis=1)
    edges = np.r_[-1, nominal, 2]
    output = {
        "edge": edges[code],
        "middle": (edges[code] + edges[code + 1]) / 2,
        "centroid": np.array([SAMPLES[code == one].mean() for one in code]),
    }[levels]
    selection = evaluate_selection(
        thresholds, enabled, -1, 2, nominal=nominal, distribution=DISTRIBUTIONS[-1], levels=levels
    )
    assert selection.noise_power == pytest.approx(np.mean((SAMPLES - output) ** 2))
    assert selection.levels[np.searchsorted(enabled + 1, code, side="right")] == pytest.approx(output)


@pytest.mark.parametrize(("levels", "enob"), [("middle", 8), ("centroid", 8), ("edge", 7)])
def test_an_ideal_ladder_gives_its_bits(levels, enob):
    selection = select_comparators(ladder(255, 0), 0, 1, levels=levels)
    assert selection.enabled.tolist() == list(range(255))
    assert selection.enob == pytest.approx(enob, abs=1e-9)


@pytest.mark.parametrize(("low", "span"), [(1000, 1), (-2e-6, 4e-6)])
@pytest.mark.parametrize("shape", [InputDistribution.uniform, InputDistribution.sine])
def test_offset_and_scale_do_not_matter(low, span, shape):
    thresholds = ladder(1023, 4)
    plain = select_comparators(thresholds, 0, 1, distribution=shape(0, 1))
    moved = select_comparators(low + span * thresholds, low, low + span, distribution=shape(low, low + span))
    assert moved.enabled.tolist() == plain.enabled.tolist()
    assert moved.enob == pytest.approx(plain.enob, abs=1e-8)


def test_with_no_usable_comparator_the_output_is_constant():
    selection = select_comparators([np.nan, -3, 7], 0, 1)
    assert (selection.enabled.tolist(), selection.levels.tolist()) == ([], [0.125])
    assert selection.noise_power == pytest.approx(1 / 12 + 0.375**2)


@pytest.mark.parametrize(
    ("distribution", "reference"),
    [
        (InputDistribution.uniform(-1, 2), stats.uniform(-1, 3)),
        (InputDistribution.gaussian(-1, 2), stats.norm(0.5, 0.5)),
        (InputDistribution.gaussian(-1, 2, mean=2.5, sigma=1), stats.norm(2.5, 1)),
        (InputDistribution.sine(-1, 2, amplitude=2, offset=0.4), stats.arcsine(-1.6, 4)),
    ],
)
def test_moments_are_the_integrals(distribution, reference):
    volts, inside = [-5, -0.3, 1.1, 2, 5], reference.cdf(2) - reference.cdf(-1)
    expected = [
        [integrate.quad(lambda x, k: x**k * reference.pdf(x), -1, np.clip(v, -1, 2), (k,))[0] for v in volts]
        for k in range(3)
    ]
    np.testing.assert_allclose(distribution.moments(volts), np.array(expected) / inside, atol=1e-10)


def test_a_sine_has_its_mean_and_power():
    assert InputDistribution.sine(-1, 2, 0.5, 1).moments(2) == pytest.approx([1, 1, 1.125])
    assert InputDistribution.measured(0, 1, [0, 1, 9]).moments(1) == pytest.approx([1, 0.5, 0.5])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: select_comparators([0.5], 1, 0), "lower rail first"),
        (lambda: select_comparators([0.5], 0, np.nan), "not finite"),
        (lambda: select_comparators([[0.5]], 0, 1), "shape"),
        (lambda: select_comparators([0.5], 0, 1, levels="midle"), "Did you mean 'middle'"),
        (lambda: select_comparators([0.5], 0, 1, nominal=[0.2, 0.4]), "each of 1"),
        (lambda: select_comparators([0.2, 0.5], 0, 1, nominal=[0.6, 0.4]), "do not rise"),
        (lambda: select_comparators([0.5], 0, 1, distribution=DISTRIBUTIONS[0]), "same range"),
        (lambda: evaluate_selection([0.5], [1], 0, 1), "no index"),
        (lambda: evaluate_selection([0.2, 0.5], [True, False], 0, 1), "no index"),
        (lambda: InputDistribution.gaussian(0, 1, sigma=0), "sigma"),
        (lambda: InputDistribution.sine(0, 1, offset=5), "outside the range"),
        (lambda: InputDistribution.measured(0, 1, []), "outside the range"),
        (lambda: InputDistribution.measured(0, 1, [np.nan]), "NaN"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
