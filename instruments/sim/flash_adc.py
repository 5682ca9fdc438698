"""The chip that the shipped flash ADC map describes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from instruments.sim.registers import RegisterDevice

_DEPTH, _SAMPLE_RATE = 64, 1e6
_LEVEL_STEP = 2.0**-22
_NOISE_REACH = 8  # standard deviations; a comparator further off errs once in 10^15 conversions


class SimFlashAdc(RegisterDevice):
    """Spans 0 to 1 V. In `thresholds`, a comparator stuck high has −inf and one stuck low has +inf."""

    def __init__(
        self,
        volts: Callable[[], float],
        serial: int,
        rng: np.random.Generator,
        *,
        comparators: int,
        offset_lsb: float,
        noise_lsb: float,
        stuck: int,
    ) -> None:
        super().__init__("simulated flash ADC", serial)
        self._volts, self._rng = volts, rng
        # What a generator adds to the input at given times, or None while it is off.
        self.tone: Callable[[NDArray[np.float64]], NDArray[np.float64] | None] = lambda time: None
        self._bursts = 0
        self.lsb = 1 / (comparators + 1)
        self.noise = noise_lsb * self.lsb
        self.thresholds = (np.arange(1, comparators + 1) + rng.normal(0, offset_lsb, comparators)) * self.lsb
        broken = rng.choice(comparators, stuck, replace=False)
        self.thresholds[broken[::2]], self.thresholds[broken[1::2]] = np.inf, -np.inf

        bit_words = np.zeros(-(-comparators // 32))
        middles = (np.arange(comparators + 1) + 0.5) * self.lsb
        self._convert = self._add("convert", 0x1, [0])
        self._samples = self._add("samples", 0x100, np.zeros(_DEPTH // 2), writable=False).view("<u2")
        self._enable = self._add("enable", 0x1000, bit_words).view(np.uint8)
        self._raw = self._add("raw", 0x2000, bit_words, writable=False).view(np.uint8)
        self._hits = self._add("hits", 0x4000, np.zeros(-(-comparators // 4)), writable=False).view(np.uint8)
        self._levels = self._add("levels", 0x10000, np.rint(middles / _LEVEL_STEP))
        _put_bits(self._enable, np.ones(comparators, dtype=bool))

    @property
    def enabled(self) -> NDArray[np.bool_]:
        return np.unpackbits(self._enable, count=self.thresholds.size, bitorder="little").astype(bool)

    @property
    def levels(self) -> NDArray[np.float64]:
        """The look-up table in volts."""
        codes = (self._levels << 8).view("<i4") >> 8  # extends the sign of 24 bits
        return np.asarray(codes * _LEVEL_STEP, dtype=np.float64)

    def _written(self, name: str) -> None:
        if name == "convert":
            if self._convert[0] & 1:
                self._burst()
            self._convert[0] = 0

    def _burst(self) -> None:
        # The host starts each burst, so it comes at no particular phase of a tone.
        self._bursts += 1
        tone = self.tone(np.sqrt(self._bursts + np.pi) + np.arange(_DEPTH) / _SAMPLE_RATE)
        volts = self._volts() + (np.zeros(1) if tone is None else tone)
        reach = _NOISE_REACH * self.noise
        fired = volts.min() - self.thresholds > reach
        near = np.flatnonzero(~fired & (self.thresholds - volts.max() <= reach))
        shots = volts[:, None] - self.thresholds[near] > self.noise * self._rng.standard_normal(
            (_DEPTH, near.size)
        )

        enabled = self.enabled
        floor = np.flatnonzero(fired & enabled).max(initial=-1) + 1
        self._samples[:] = (shots * (enabled[near] * (near + 1))).max(axis=1, initial=floor)
        self._hits[: fired.size] = fired * _DEPTH
        self._hits[near] = shots.sum(axis=0)
        fired[near] = shots[-1]
        _put_bits(self._raw, fired)


def _put_bits(octets: NDArray[np.uint8], bits: NDArray[np.bool_]) -> None:
    packed = np.packbits(bits, bitorder="little")
    octets[: packed.size] = packed
