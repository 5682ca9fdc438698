"""An ADC's input distribution, from the way that users name it."""

from pathlib import Path

from labctl.errors import InputError, suggest
from labctl.files.tables import read_samples
from labctl.solvers import InputDistribution

_NAMES = ("uniform", "gaussian", "sine", "measured")


def input_distribution(
    name: str,
    low: float,
    high: float,
    *,
    centre: float | None = None,
    width: float | None = None,
    samples: Path | None = None,
) -> InputDistribution:
    """`width` is a Gaussian's σ or a sine's amplitude. A setting that `name` would ignore is an error."""
    if name not in _NAMES:
        raise InputError(f"There is no distribution '{name}'. {suggest(name, _NAMES)}")
    if (name == "measured") != (samples is not None):
        raise InputError("A measured distribution and a file of samples go together. Give both, or neither.")
    if name in ("gaussian", "sine"):
        if name == "sine":
            return InputDistribution.sine(low, high, width, centre)
        return InputDistribution.gaussian(low, high, centre, width)
    if centre is not None or width is not None:
        raise InputError(f"A {name} distribution has no centre or width. Those are for gaussian and sine.")
    if samples is None:
        return InputDistribution.uniform(low, high)
    return InputDistribution.measured(low, high, read_samples(samples))
