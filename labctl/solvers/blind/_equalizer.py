"""The blind equalizer's entry point: its options, and its result in the samples' own scale."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError
from labctl.solvers._checks import one_of, whole_number
from labctl.solvers.blind._eye import LEAST_PER_LEVEL, LEVELS, SampledEye, check_levels, sampled_eye
from labctl.solvers.blind._fit import Fit, Settings, fit_filter
from labctl.solvers.blind._sgba import STEP_SIZES
from labctl.solvers.blind._window import Signal, rails, regressors, signal

_LEAST_PER_TAP = 10  # with fewer outputs for each tap, the taps could bend noise into levels
_WINDOW = 16_384
_MOST_TAPS = 256


@dataclass(frozen=True)
class BlindEqualizer:
    """The output is z[n] = Σk taps[k] y[n − k] + offset, with its outer levels at ±1.

    A widely linear one adds Σk conjugate_taps[k] y*[n − k]. `eye` is that of z over all the samples.
    `history[i]` holds the search's taps after i iterations, at any gain; the linear program has only its
    first and last. `peak` is the cost that the search reached with the fixed tap at 1, and NaN for CMA.
    """

    taps: Signal
    conjugate_taps: Signal | None
    offset: complex
    status: Literal["open", "closed"]
    eye: SampledEye
    iterations: int
    history: Signal
    peak: float
    solve_seconds: float

    def apply(self, samples: ArrayLike) -> Signal:
        """The output wherever all taps have a sample: from n = len(taps) − 1 on."""
        values = signal("samples", samples)
        whole_number("The number of samples", len(values), len(self.taps))
        output: Signal = np.convolve(values, self.taps, "valid") + self.offset
        if self.conjugate_taps is not None:
            output += np.convolve(values.conj(), self.conjugate_taps, "valid")
        return output


def blind_equalizer(
    samples: ArrayLike,
    taps: int,
    *,
    cursor: int | None = None,
    levels: int | None = None,
    method: str = "sgba",
    rule: str = "narrowing",
    step_size: float | None = None,
    target: float | None = None,
    weighted: bool = True,
    band: float = 0.0,
    iterations: int | None = None,
    window: int | None = None,
    finish: bool = True,
    offset: bool = True,
    widely_linear: bool = False,
    check: Callable[[], None] | None = None,
) -> BlindEqualizer:
    """FIR taps that open the eye of real or complex symbol-spaced `samples`, without knowing the data.

    For rich data, the peak of the output z = y ∗ w is proportional to Σ |c| of the combined response c. So

        minimise max_n max(|Re z[n]|, |Im z[n]|)   subject to   Re w[cursor] = 1

    is convex, and its solution is the channel's inverse up to a gain and a delay. SGBA descends it by
    w ← w − μ Π⁻¹ g, where g is the input that made the peak, or an average of those near it.
    A. T. Erdogan and C. Kizilkale, "Fast and low complexity blind equalization via subgradient
    projections", IEEE Transactions on Signal Processing, 2005.

    cursor         The fixed tap, from 0. By default two fifths of the way along.
    levels         On each axis: 2, 4 or 8. By default the fewest that give an open eye.
    method         `sgba`, the exact `lp`, or `cma`.
    rule           For μ: `narrowing`, `constant`, `normalised`, `zlds`, `goffin-kiwiel`, `nedic-bertsekas`,
                   or relaxation to a `known` `target` peak or one from the output's `mean` or `rms`.
    step_size      The rule's factor, or CMA's step, for samples scaled to unit power.
    weighted       Π is the samples' covariance, or else the identity.
    band           Averages the subgradients within this share of the peak.
    iterations     Of one search. For CMA, passes over the window.
    window         The outputs to fit, from the first: at most 16,384 by default.
    finish         Ends with decision-directed least squares, which is kept only if the eye is open.
    offset         Also removes a DC offset.
    widely_linear  Gives I and Q a filter each, against skew and imbalance between them.
    check          Is called now and then, and may raise to stop.

    Too few samples raise `InputError`. An eye that did not open gives the status `closed`.
    """
    started = time.perf_counter()
    values = signal("samples", samples)
    taps = whole_number("taps", taps, 1, _MOST_TAPS)
    cursor = 2 * taps // 5 if cursor is None else whole_number("cursor", cursor, 0, taps - 1)
    _check_search(method, rule, step_size, target, band, iterations)
    if widely_linear and not np.iscomplexobj(values):
        raise InputError("Widely linear treatment is for I/Q samples, and these are real. Leave it out.")
    window, candidates = _window_and_levels(len(values), taps, window, levels, 1 + widely_linear)

    used = values[: window + taps - 1]
    single_tap = np.eye(taps, dtype=values.dtype)[cursor]
    if (used == used[0]).all():
        eye = SampledEye(candidates[0], 0.0, 0.0, "the signal is constant")
        return BlindEqualizer(single_tap, None, 0.0, "closed", eye, 0, single_tap[None], math.nan, 0.0)
    unit = np.abs(used).max()  # divided out first, so that no square overflows
    mean = (used / unit).mean().item() if offset else 0.0
    scale = float(unit * np.sqrt(np.mean(np.abs(used / unit - mean) ** 2)))
    used = (used - mean * unit) / scale
    settings = Settings(
        method, rule, step_size, (target or 0.0) / scale, weighted, band, iterations, candidates, finish,
        max(taps, 32), check or (lambda: None),
    )  # fmt: skip
    if widely_linear:
        fit, mirrored = _fit_each_axis(used, taps, cursor, offset, settings)
    else:
        fit, mirrored = fit_filter(regressors(used, taps, offset=offset), cursor, settings), np.zeros(taps)
    found, mirrored = fit.weights[:taps] / scale, mirrored / scale
    shift = fit.weights[taps:].sum() - unit * (found.sum() * mean + mirrored.sum() * mean.conjugate())
    result = BlindEqualizer(
        found, mirrored if widely_linear else None, shift.item(), "closed", fit.eye, fit.iterations,
        fit.history[:, :taps], fit.peak * scale, 0.0,
    )  # fmt: skip
    eye = sampled_eye(result.apply(values), fit.eye.levels, lags=settings.lags)
    seconds = time.perf_counter() - started
    return replace(result, status="open" if eye.is_open else "closed", eye=eye, solve_seconds=seconds)


def _fit_each_axis(
    samples: Signal, taps: int, cursor: int, offset: bool, settings: Settings
) -> tuple[Fit, Signal]:
    """Two real filters over I and Q, restated as taps on y and taps on its conjugate."""
    axes = rails(regressors(samples, taps, offset=False))
    matrix = np.hstack([axes, np.ones((len(axes), int(offset)))])
    i = fit_filter(matrix, 2 * cursor, settings)
    q = fit_filter(matrix, 2 * cursor + 1, replace(settings, levels=(i.eye.levels,)))
    steps = np.arange(max(len(i.history), len(q.history)))
    both = [np.vstack([each.history.take(steps, 0, mode="clip"), each.weights]) for each in (i, q)]
    weights = both[0] + 1j * both[1]
    on_i, on_q = weights[:, : 2 * taps : 2], weights[:, 1 : 2 * taps : 2]
    direct = np.hstack([(on_i - 1j * on_q) / 2, weights[:, 2 * taps :]])
    fit = Fit(direct[-1], direct[:-1], max(i.iterations, q.iterations), max(i.peak, q.peak), i.eye)
    return fit, (on_i[-1] + 1j * on_q[-1]) / 2


def _window_and_levels(
    count: int, taps: int, window: int | None, levels: int | None, filters: int
) -> tuple[int, tuple[int, ...]]:
    if levels is not None:
        check_levels(levels)
    least = max(_LEAST_PER_TAP * taps * filters, LEAST_PER_LEVEL * (levels or 2))
    if count < least + taps - 1:
        raise InputError(
            f"{count} symbols are too few for {taps} taps. Give at least {least + taps - 1}, or fewer taps."
        )
    window = min(_WINDOW if window is None else whole_number("window", window, least), count - taps + 1)
    return window, (levels,) if levels else tuple(m for m in LEVELS if LEAST_PER_LEVEL * m <= window)


def _check_search(
    method: str, rule: str, step_size: float | None, target: float | None, band: float, iterations: int | None
) -> None:
    one_of("method", method, ("sgba", "lp", "cma"))
    one_of("rule", rule, tuple(STEP_SIZES))
    if iterations is not None:
        whole_number("iterations", iterations, 1, 1_000_000)
    for name, value in (("step_size", step_size), ("target", target)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} is {value}. Give a positive number.")
    if not 0 <= band < 1:
        raise InputError(f"band is {band}. Give a share of the peak from 0 to below 1, such as 0.04.")
    if (rule == "known") != (target is not None):
        raise InputError("The rule 'known' and a target go together. The method 'lp' gives the least peak.")
    if method != "sgba" and rule != "narrowing":
        raise InputError(f"The rule '{rule}' is for the method 'sgba'. Leave it out with '{method}'.")
    if rule == "narrowing" and (band or (step_size and method != "cma")):
        raise InputError("This search sets its own steps. Name a rule, such as 'mean', or leave them out.")
