"""The blind equalizer on the paper's channel: its row beside HiGHS, and as a script all its methods."""

import time
import timeit
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import linprog

from benchmarks.harness import Disagreement, Timing, agree, race
from labctl.solvers.blind import blind_equalizer, peak_distortion, residual_isi

CHANNEL = np.array([-1.0493 + 0.2305j, 1.4129 - 1.4497j, -0.2540 + 0.2021j, 0.5302 - 0.7732j])
TAPS, CURSOR, WINDOW, DRAWS = 21, 8, 400, 40
RULES = ["narrowing", "constant", "normalised", "zlds", "known", "mean", "rms"]
RULES += ["goffin-kiwiel", "nedic-bertsekas"]

solve = partial(blind_equalizer, taps=TAPS, cursor=CURSOR)
RUNS = {"default": solve, "10 iterations": partial(solve, iterations=10)}


def draw(seed):
    data = np.random.default_rng(seed).choice([-1, 1], (WINDOW + TAPS + 2, 2)) @ [1, 1j]
    return np.convolve(data, CHANNEL, "valid")


def summary(results):
    opened = []
    for result in results:
        is_open = (peak_distortion(np.convolve(taps, CHANNEL)) < 1 for taps in result.history)
        opened.append(next((index for index, yes in enumerate(is_open) if yes), np.inf))
    isi = np.median([residual_isi(np.convolve(result.taps, CHANNEL)) for result in results])
    return f"open after {np.median(opened):4g} (worst {max(opened):4g}), ISI {isi:6.1f} dB"


def seconds(work):
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=3))


def highs_seconds(samples):
    """The best of HiGHS's methods on the program and on its dual, with the matrices already built."""
    delayed = sliding_window_view(samples, TAPS)[:, ::-1]
    rows = np.block([[delayed.real, -delayed.imag], [delayed.imag, delayed.real]])
    rows = np.vstack([rows, -rows])
    fixed, matrix = rows[:, CURSOR], np.c_[-np.ones(len(rows)), np.delete(rows, CURSOR, 1)]
    cost = np.eye(matrix.shape[1])[0]
    forms = (
        partial(linprog, cost, matrix, -fixed, bounds=(None, None)),
        partial(linprog, -fixed, A_eq=-matrix.T, b_eq=cost),
    )
    runs = [
        partial(form, method=method, options={"presolve": False})
        for form in forms
        for method in ("highs-ds", "highs-ipm")
    ]
    agree("HiGHS", runs[0]().fun, solve(samples, method="lp", finish=False, offset=False).peak, 1e-6)
    return min(map(seconds, runs))


def rows():
    draws = [draw(seed) for seed in range(9)]
    highs = Timing(np.median([highs_seconds(samples) for samples in draws]), draws)
    for name, run in RUNS.items():
        isi = [residual_isi(np.convolve(run(samples).taps, CHANNEL)) for samples in draws]
        if max(isi) > -30:
            raise Disagreement(f"The blind equalizer ({name}) stops at {max(isi):.1f} dB of ISI.")
        ours = Timing(np.median([seconds(partial(run, samples)) for samples in draws]), isi)
        yield race(f"Blind equalizer, {name}", ours, {"HiGHS": highs}, 10, f", {np.median(isi):.1f} dB ISI")


def main():
    draws = [draw(seed) for seed in range(DRAWS)]
    for name, run in RUNS.items():
        print(f"{name:28}", summary([run(samples) for samples in draws]))
    exact = [solve(samples, method="lp", finish=False) for samples in draws]
    print(f"{'lp':28}", summary(exact))
    for options in [*({"rule": rule} for rule in RULES), {"method": "cma"}]:
        for weighted in (True, False):
            known = options.get("rule") == "known"
            results = [
                solve(
                    samples, weighted=weighted, finish=False, target=best.peak if known else None, **options
                )
                for samples, best in zip(draws, exact, strict=True)
            ]
            print(
                f"{next(iter(options.values())):17}{'weighted' if weighted else 'plain':11}", summary(results)
            )


if __name__ == "__main__":
    main()
