"""The pulse-response matrix of the lines in the bench file's wiring, crosstalk included."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.dut import Transmitter
from instruments.roles import Scope, Vna
from labctl.analysis import pattern_fit
from labctl.analysis.channel import Channel, channel_from_transfer
from labctl.errors import InputError
from labctl.runs.run import Run
from labctl.units import format_quantity

SAMPLES_PER_SYMBOL = 32
_SCOPE_SAMPLES_PER_SYMBOL = 16
_FEWEST_SCOPE_SAMPLES_PER_SYMBOL = 3
_HARMONICS = 4  # multiples of the baud rate to sweep


@dataclass(frozen=True, eq=False)
class ScopeResponse:
    """`pulse[i, q, t]` is the response through the device's `taps`, for symbols of 1 V.

    `uncertainty` is how much lower an eye would be if all that looked like the scope's noise were real.
    """

    pulse: NDArray[np.float64]
    taps: NDArray[np.float64]
    uncertainty: float
    samples_per_symbol: int = SAMPLES_PER_SYMBOL

    def channel_pulse(self) -> NDArray[np.float64]:
        """The response of the channel alone."""
        return pattern_fit.without_taps(self.pulse, self.taps, self.samples_per_symbol)


def channel_by_vna(run: Run, vna: Vna, baud: float, *, span: float = 100e-9) -> Channel:
    """Sweep every path. `span` is the longest response, in seconds, that the sweep can hold."""
    wiring = run.wiring
    _check_wiring(run, baud, len(wiring.lines), "drive", "sense")
    lowest, highest = vna.frequency_range()
    step = 1 / span
    first, last = (
        np.ceil(lowest / step),
        int(min(highest, _HARMONICS * baud, wiring.bandwidth or highest) / step + 1e-6),
    )
    if last <= first:
        raise InputError(f"A span of {format_quantity(span, 's')} leaves no frequencies to sweep. Raise it.")
    ports, pair = (*wiring.vna_inputs, *wiring.vna_outputs), len(wiring.vna_inputs)
    mode = np.array([1, -1][:pair]) / np.sqrt(pair)

    def sweep(receiver: int, driver: int) -> dict[str, Any]:
        _route(run, *wiring.lines[driver].drive, *wiring.lines[receiver].sense)
        swept = vna.sweep(ports, start=first * step, stop=last * step, points=int(last - first) + 1)
        return {"frequency": swept.frequency, "s": swept.s, "ports": swept.ports}

    lines, transfer = len(wiring.lines), []
    for receiver, driver in run.progress(np.ndindex(lines, lines), lines**2):
        swept = run.capture(f"vna: line {driver} to {receiver}", partial(sweep, receiver, driver))
        transfer.append(mode @ swept["s"][:, pair:, :pair] @ mode)
    matrix = np.transpose(transfer).reshape(-1, lines, lines)
    channel = channel_from_transfer(swept["frequency"], matrix, baud, samples_per_symbol=SAMPLES_PER_SYMBOL)
    for assumption in channel.assumptions:
        run.log(assumption)
    for warning in channel.warnings:
        run.warn(warning)
    return channel


def response_by_scope(
    run: Run, name: str, dut: Transmitter, scope: Scope, *, span: float = 100e-9, averages: int = 1024
) -> ScopeResponse:
    """Send a PRBS on each line in turn, and fit what arrives on each. The taps are left as they are."""
    wiring, baud, taps = run.wiring, dut.baud, dut.read_taps()
    _check_wiring(run, baud, dut.lines, "probe")
    # The fit needs a quarter of the period for the lead-in and the quiet stretch.
    order = next((order for order in dut.patterns if 0.75 * 2**order >= span * baud), max(dut.patterns))

    def record(receiver: int, driver: int) -> dict[str, Any]:
        _route(run, *wiring.lines[receiver].probe)
        symbols = dut.send_pattern(order, driver)
        taken = scope.capture(
            wiring.scope_channel,
            duration=pattern_fit.PERIODS * len(symbols) / baud,
            sample_rate=_SCOPE_SAMPLES_PER_SYMBOL * baud,
            trigger_channel=wiring.trigger_channel,
            trigger_level=wiring.trigger_level,
            averages=averages,
        )
        if taken.interval * baud > 1 / _FEWEST_SCOPE_SAMPLES_PER_SYMBOL:
            rate = format_quantity(1 / taken.interval, "Sa/s")
            raise InputError(
                f"The scope's {rate} is too slow for {format_quantity(baud, 'Bd', 7)}. Lower the baud."
            )
        return vars(taken) | {"volts": taken.volts.astype(np.float32), "symbols": symbols}

    # Own lines come first: crosstalk is too weak to give the clock, and the scope changes range only once.
    paths = sorted(np.ndindex(dut.lines, dut.lines), key=lambda path: abs(path[0] - path[1]))
    fits, period = {}, 0.0
    for receiver, driver in run.progress(paths):
        raw = run.capture(f"{name}: line {driver} to {receiver}", partial(record, receiver, driver))
        volts, interval = raw["volts"].astype(float) / dut.amplitude, float(raw["interval"])
        if receiver == driver:
            period = pattern_fit.pattern_period(volts, len(raw["symbols"]) / baud / interval) * interval
        fits[receiver, driver] = pattern_fit.fit_pattern(
            volts, -float(raw["start"]) / interval, period / interval, raw["symbols"], SAMPLES_PER_SYMBOL
        )
    dut.stop_pattern()
    pulse, dropped = pattern_fit.pulse_matrix(
        [[fits[i, q] for q in range(dut.lines)] for i in range(dut.lines)]
    )
    return ScopeResponse(pulse, taps, 2 * dropped)


def _route(run: Run, *channels: int) -> None:
    if channels:
        run.role("switch").route(channels)


def _check_wiring(run: Run, baud: float, lines: int, *ends: str) -> None:
    wiring = run.wiring
    if len(wiring.lines) != lines:
        raise InputError(
            f"The device has {lines} lines, and the bench file wires {len(wiring.lines)}. "
            "Give each line a [[wiring.lines]] table."
        )
    for end in ends:
        if lines > 1 and not all(getattr(line, end) for line in wiring.lines):
            raise InputError(
                f"Each [[wiring.lines]] table of the bench file needs its switch channels for {end}."
            )
    if wiring.bandwidth and wiring.bandwidth < baud / 2:
        raise InputError(
            f"Too little bandwidth for {format_quantity(baud, 'Bd', 7)}: the channel is good only to "
            f"{format_quantity(wiring.bandwidth, 'Hz')}, under half the baud rate. Lower the baud rate."
        )
