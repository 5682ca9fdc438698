"""Dies that exercise a board, each checked against the host."""

from collections.abc import Iterator

import numpy as np

from instruments.fpga import Fpga
from labctl.offload._selection import Offloaded, select_on_fpga
from labctl.solvers import InputDistribution


def self_test(fpga: Fpga) -> Iterator[tuple[str, Offloaded]]:
    """Each die's description and result. The first wrong answer raises a `BenchFault`."""
    rng = np.random.default_rng(0)

    def die(n: int, sigma: float) -> np.ndarray:
        return (np.arange(1, n + 1) + rng.normal(0, sigma, n)) / (n + 1)

    dies = {
        "one comparator": np.array([0.4]),
        "an ideal ladder": die(63, 0),
        "reversed order": die(31, 0)[::-1],
        "ties": np.round(die(63, 2) * 16) / 16,
        "dead and out of range": rng.choice([np.nan, -1, 2, 0, 0, 0], 63) + die(63, 2),
        f"all {fpga.comparators:,} comparators": die(fpga.comparators, 2),
    }
    for name, thresholds in dies.items():
        yield name, select_on_fpga(fpga, thresholds, 0, 1)
    gaussian = InputDistribution.gaussian(0, 1)
    yield "a Gaussian input", select_on_fpga(fpga, die(63, 2), 0, 1, distribution=gaussian)
