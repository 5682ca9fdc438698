"""Calibrate a flash ADC by choosing its comparators."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from labctl import Dmm, FlashAdc, InputError, Param, Plot, Run, Source
from labctl.analysis.sweep import Conversion, estimate_comparators, measure_conversion
from labctl.captures import sweep_adc
from labctl.files.distributions import input_distribution
from labctl.solvers import code_levels, select_comparators

REPEATABILITY = 0.02  # bits by which two measurements of one converter may differ


def calibrate_adc(
    run: Run,
    dut: FlashAdc,
    source: Source,
    dmm: Dmm,
    distribution: Annotated[
        Literal["uniform", "gaussian", "sine", "measured"], Param("How the ADC's input is spread")
    ] = "uniform",
    centre: Annotated[float | None, Param("Of a Gaussian or sine input; mid-range by default", "V")] = None,
    width: Annotated[float | None, Param("A Gaussian input's σ, or a sine's amplitude", "V")] = None,
    samples: Annotated[Path | None, Param("A file of input voltages, for a measured distribution")] = None,
    levels: Annotated[
        Literal["middle", "edge", "centroid"], Param("The level that a code stands for")
    ] = "middle",
    min_enob: Annotated[float, Param("The least ENOB that passes", "bit")] = 0.0,
    tolerance: Annotated[float, Param("How far the ENOB may miss its prediction", "bit", low=0)] = 0.25,
    steps_per_lsb: Annotated[float, Param("Source steps to an LSB", low=0.1, high=100)] = 2.1,
    nplc: Annotated[float, Param("The DMM's aperture, in mains cycles", low=0.001, high=100)] = 1.0,
) -> None:
    """Measure every comparator's threshold, enable the best set and measure the converter again."""
    has_table = "levels" in dut.map.fields
    if levels == "centroid" and not has_table:
        raise InputError(
            "Centroid levels need a look-up table, a field named levels, and this device has none."
        )
    inputs = input_distribution(distribution, dut.low, dut.high, centre=centre, width=width, samples=samples)
    table = code_levels(dut.comparators, dut.low, dut.high, levels="edge" if levels == "edge" else "middle")
    index, lsb = np.arange(dut.comparators), (dut.high - dut.low) / (dut.comparators + 1)

    run.step("Sweep the thresholds")
    sweep = sweep_adc(
        run, "before", dut, source, dmm, steps_per_lsb=steps_per_lsb, comparators=True, nplc=nplc
    )
    found = estimate_comparators(sweep.volts, sweep.hits, sweep.shots)
    run.capture("comparators", lambda: vars(found))
    working = np.isfinite(found.thresholds)
    if not run.measure("working_comparators", working.sum(), low=1):
        return
    offsets = (found.thresholds - dut.low) / lsb - index - 1
    run.plot(Plot("Threshold offsets", index, {"offset": offsets}, "comparator", "LSB", "points"))
    run.measure("offset_rms", np.sqrt(np.mean(offsets[working] ** 2)), "LSB")
    run.measure("comparator_noise", np.sqrt(np.mean(found.noise[working] ** 2)) / lsb, "LSB")
    blur = 10 * np.median(found.noise[working])
    before = measure_conversion(
        sweep.volts, sweep.codes, dut.read("levels") if has_table else table, inputs, blur=blur
    )
    run.measure("enob_before", before.enob, "bit")
    _record_linearity(run, "before", before)

    run.step("Choose the comparators")
    choice = select_comparators(found.thresholds, dut.low, dut.high, distribution=inputs, levels=levels)
    run.measure("enabled_comparators", len(choice.enabled))
    run.measure("enob_optimal", choice.enob, "bit")
    # The selection takes comparators as noiseless. Their noise adds its own variance to the output.
    predicted = inputs.enob(
        choice.noise_power + np.mean(found.noise[choice.enabled if choice.enabled.size else working] ** 2)
    )
    if not run.measure("enob_predicted", predicted, "bit", low=min_enob):
        return

    run.step("Write the enables and measure again")
    table[np.append(0, choice.enabled + 1)] = choice.levels
    with run.write(
        dut, {"enable": np.isin(index, choice.enabled)} | ({"levels": table} if has_table else {})
    ):
        sweep = sweep_adc(run, "after", dut, source, dmm, steps_per_lsb=steps_per_lsb, nplc=nplc)
        table = np.asarray(dut.read("levels")) if has_table else table
        after = measure_conversion(sweep.volts, sweep.codes, table, inputs, blur=blur)
        run.measure("enob_measured", after.enob, "bit", low=max(min_enob, before.enob - REPEATABILITY))
        run.measure("prediction_error", after.enob - predicted, "bit", low=-tolerance)
        _record_linearity(run, "after", after)


def _record_linearity(run: Run, moment: str, conversion: Conversion) -> None:
    run.measure(f"monotonic_{moment}", conversion.monotonic, low=1 if moment == "after" else None)
    run.measure(f"dnl_{moment}", np.abs(conversion.dnl).max(initial=0), "LSB")
    run.measure(f"inl_{moment}", np.abs(conversion.inl).max(), "LSB")
    series = {"DNL": np.append(conversion.dnl, np.nan), "INL": conversion.inl}
    run.plot(Plot(f"Linearity {moment}", np.arange(len(conversion.inl)) + 1, series, "code", "LSB"))
