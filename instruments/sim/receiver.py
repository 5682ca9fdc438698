"""The chip that the shipped receiver map describes, at the far end of a line that carries random traffic."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from instruments.sim.bus import line_loss
from instruments.sim.registers import RegisterDevice

_BAUD, _AMPLITUDE = 10.3125e9, 0.3
_TAPS, _CURSOR, _UNIT_TAP = 15, 4, 127
_DEPTH, _SAMPLE_STEP, _EYE_STEP = 16384, 2.0**-12, 1e-4
_SYMBOLS, _LEAD, _PER_SYMBOL = 256, 8, 16  # of the pulse response
_PAD_FARADS = 0.15e-12
_CTLE_CORNER, _GAIN_BANDWIDTH = 3e9, 22e9
_LINE_NOISE, _SAMPLER_NOISE, _MONITOR_NOISE = 1e-3, 1e-3, 2e-3  # volts RMS
# Each knob's address, code at reset, step and value at code 0. All are 6 bits wide.
_KNOBS = {
    "ctle_gain": (0x10, 12, 0.25, 0.0),
    "ctle_peaking": (0x11, 0, 0.375, 0.0),
    "phase": (0x12, 0, 1 / 64, 0.0),
    "termination": (0x13, 25, 1.0, 25.0),
}


class SimReceiver(RegisterDevice):
    """Line → termination → CTLE → sampler → FFE. `line` draws the board's part, and `rng` the die's."""

    def __init__(self, levels: int, serial: int, line: np.random.Generator, rng: np.random.Generator) -> None:
        super().__init__("simulated receiver", serial)
        self.levels, self._rng = levels, rng
        self.symbols = np.zeros(0)  # what the last capture carried, one for each sample
        self._length, self._ohms = line.uniform(1.15, 1.35), line.uniform(38, 52)
        self._echo, self._echo_delay = line.uniform(0.5, 0.6), line.uniform(3, 6) / _BAUD
        self._clock_skew, self._speed = rng.uniform(-0.15, 0.15), rng.uniform(0.9, 1.1)

        self._acquire, self._scan = self._add("acquire", 0x1, [0]), self._add("scan", 0x2, [0])
        self._eye = self._add("eye", 0x3, [0], writable=False)
        self._knobs = {name: self._add(name, address, [code]) for name, (address, code, *_) in _KNOBS.items()}
        self._ffe = self._add("ffe", 0x100, _UNIT_TAP * (np.arange(_TAPS) == _CURSOR))
        self._samples, self._equalized = (
            self._add(name, address, np.zeros(_DEPTH // 2), writable=False).view("<i2")
            for name, address in (("samples", 0x10000), ("equalized", 0x20000))
        )

    @property
    def ffe(self) -> NDArray[np.float64]:
        return np.asarray(self._ffe.astype(np.uint8).view(np.int8) / _UNIT_TAP)

    @property
    def knobs(self) -> dict[str, float]:
        codes = {name: int(word[0]) & 63 for name, word in self._knobs.items()}
        codes["phase"] = (codes["phase"] ^ 32) - 32
        return {name: codes[name] * step + zero for name, (_, _, step, zero) in _KNOBS.items()}

    def pulse(self, **knobs: float) -> NDArray[np.float64]:
        """The volts before the FFE, symbol by symbol, for one outer symbol. `knobs` replace those set."""
        held = self.knobs | knobs
        frequency = fft.rfftfreq(_SYMBOLS * _PER_SYMBOL, 1 / (_BAUD * _PER_SYMBOL))
        s = np.asarray(2j * np.pi * frequency, dtype=np.complex128)
        load = 1 / (1 / held["termination"] + s * _PAD_FARADS)
        reflection = (load - self._ohms) / (load + self._ohms)
        # What the input reflects comes back from a connector a few symbols up the line.
        arriving = (1 + reflection) / (1 - reflection * self._echo * np.exp(-s * self._echo_delay))
        spectrum = np.exp(-self._length * line_loss(s)) * arriving * self._ctle(s, held)
        spectrum *= _AMPLITUDE * _PER_SYMBOL * np.sinc(frequency / _BAUD)

        # The clock recovery locks to the pulse's peak, but for the die's skew.
        fine = fft.irfft(spectrum)
        top = int(fine.argmax())
        before, peak, after = fine.take([top - 1, top, top + 1], mode="wrap")
        locked = (top + (before - after) / (2 * (before - 2 * peak + after))) / _PER_SYMBOL
        first = locked + self._clock_skew + held["phase"] - _LEAD
        return np.asarray(fft.irfft(spectrum * np.exp(s * first / _BAUD))[::_PER_SYMBOL])

    def eye(self, ffe: ArrayLike | None = None, **knobs: float) -> float:
        """The noiseless eye height after the FFE for the worst data, in volts. Negative if closed."""
        response = np.abs(np.convolve(self.pulse(**knobs), self.ffe if ffe is None else np.asarray(ffe)))
        main = response.max()
        return float(2 * (main / (self.levels - 1) - (response.sum() - main)))

    def _ctle(self, s: NDArray[np.complex128], held: dict[str, float]) -> NDArray[np.complex128]:
        gain, shelf = 10 ** (held["ctle_gain"] / 20), 10 ** (-held["ctle_peaking"] / 20)
        corner, pole = 2 * np.pi * self._speed * np.array([_CTLE_CORNER, _GAIN_BANDWIDTH / gain])
        return np.asarray(gain * (shelf + s / corner) / (1 + s / corner) / (1 + s / pole) ** 3)

    def _written(self, name: str) -> None:
        if name == "acquire" and self._acquire[0] & 1:
            self._fill_memory()
        if name == "scan" and self._scan[0] & 1:
            reading = self.eye() + _MONITOR_NOISE * self._rng.standard_normal()
            self._eye[0] = np.clip(round(reading / _EYE_STEP), 0, 0xFFFF)
        self._acquire[0] = self._scan[0] = 0

    def _fill_memory(self) -> None:
        count = _DEPTH + _TAPS - 1
        symbols = self._rng.choice(np.linspace(-1, 1, self.levels), count + _SYMBOLS - 1)
        # The line's noise passes the CTLE, so gain and peaking colour it.
        s = np.asarray(2j * np.pi * fft.rfftfreq(2 * _DEPTH, 1 / _BAUD), dtype=np.complex128)
        white = fft.rfft(self._rng.normal(0, _LINE_NOISE, 2 * _DEPTH))
        noise = fft.irfft(white * np.abs(self._ctle(s, self.knobs)))[:count]
        volts = np.convolve(symbols, self.pulse(), "valid") + noise
        volts += self._rng.normal(0, _SAMPLER_NOISE, count)
        self._samples[:] = _codes(volts[_TAPS - 1 :])
        self._equalized[:] = _codes(np.convolve(volts, self.ffe, "valid"))
        self.symbols = symbols[-_DEPTH - _LEAD : -_LEAD]


def _codes(volts: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.clip(np.rint(volts / _SAMPLE_STEP), -(2**15), 2**15 - 1)
