import numpy as np
import pytest


@pytest.fixture
def solve(cli, tmp_path):
    def run(thresholds, *options, rails=("-1", "1000mV")):
        rows = "".join(f"{k},{threshold}\n" for k, threshold in enumerate(thresholds))
        (tmp_path / "adc.csv").write_text("comparator,threshold_v\n" + rows)
        return cli("adc", "solve", tmp_path / "adc.csv", "--range", *rails, *options, "--json")

    return run


IDEAL = [-0.5, 0, 0.5]


@pytest.mark.parametrize(("level", "enob"), [("middle", 2), ("edge", 1), ("centroid", 2)])
def test_an_ideal_ladder(solve, level, enob):
    result = solve(IDEAL, "--level", level).json
    assert (result["enabled"], result["enob"]) == ([0, 1, 2], pytest.approx(enob))


def test_a_dead_comparator_is_left_out(solve):
    result = solve([-0.5, "", 0.5]).json
    assert (result["enabled"], result["dead"]) == ([0, 2], [1])
    assert result["noise_power"] == pytest.approx((5 * 0.25**3 + 0.75**3) / 3 / 2)


@pytest.mark.parametrize("shape", ["gaussian", "sine", "measured"])
def test_the_distribution_weighs_the_error(solve, tmp_path, shape):
    random = np.random.default_rng(0)
    inputs, options = {
        "gaussian": (random.normal(0.2, 0.05, 200_000), ("--mean", "200mV", "--sigma", "50m")),
        "sine": (0.1 + 0.2 * np.sin(np.arange(200_000)), ("--offset", 0.1, "--amplitude", 0.2)),
        "measured": (random.uniform(-0.2, 0.1, 100), ("--samples", tmp_path / "input.txt")),
    }[shape]
    np.savetxt(tmp_path / "input.txt", inputs[:100])
    error = inputs - (np.floor(inputs * 2) + 0.5) / 2
    result = solve(IDEAL, "--distribution", shape, *options).json
    assert result["noise_power"] == pytest.approx(np.mean(error**2), rel=0.01)


@pytest.mark.parametrize(
    ("thresholds", "options", "rails", "cause"),
    [
        (IDEAL, (), (1, -1), "lower rail first"),
        ([250, 500, 750], (), (0, 1), "threshold_mv"),
        (IDEAL, ("--sigma", 1), (-1, 1), "sigma goes with the distribution gaussian"),
        (IDEAL, ("--distribution", "measured"), (-1, 1), "measured needs samples"),
    ],
)
def test_bad_input_exits_2_with_its_cause(solve, thresholds, options, rails, cause):
    result = solve(thresholds, *options, rails=rails)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err


@pytest.mark.parametrize(
    ("name", "noise_power", "enabled", "enob"),
    [
        ("63_comparators_sigma_2", 2.473617080e-04, 38, 4.1981),
        ("255_comparators_sigma_4", 4.466225066e-05, 86, 5.4328),
        ("1023_comparators_sigma_4", 2.517894859e-06, 368, 7.5072),
        ("1023_comparators_sigma_16", 8.951171045e-06, 194, 6.5923),
    ],
)
def test_reference_converters(cli, shared_data, name, noise_power, enabled, enob):
    result = cli("adc", "solve", shared_data / "flash" / f"{name}_lsb.csv", "--range", 0, 1, "--json").json
    assert result["noise_power"] == pytest.approx(noise_power, rel=1e-8)
    assert (len(result["enabled"]), result["enob"]) == (enabled, pytest.approx(enob, abs=5e-5))
