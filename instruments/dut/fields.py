"""One field of a register map: where its bits are, and what they mean."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
import pydantic
from numpy.typing import ArrayLike, NDArray

from instruments.errors import InputError

WORD_BITS = 32
_MOST_ELEMENTS = 1 << 24
_SLACK = 1e-6  # of a step: covers a scale written in decimals, and is far too small to admit another code

Codes = NDArray[np.int64]


class Field(pydantic.BaseModel):
    """A number or an array in the device's registers: value = code * scale + offset."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    address: Annotated[int, pydantic.Field(ge=0, strict=True)]
    width: Annotated[int, pydantic.Field(ge=1, le=WORD_BITS, strict=True)]
    bit: Annotated[int, pydantic.Field(ge=0, strict=True)] = 0
    signed: bool = False
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    min: float | None = None
    max: float | None = None
    shape: tuple[pydantic.PositiveInt, ...] = ()
    per_word: pydantic.PositiveInt = 1
    values: dict[str, int] = {}
    help: str = ""
    sum_limit: pydantic.PositiveFloat | None = None
    access: Literal["calibration", "control", "status", "action"] = "calibration"

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale cannot be 0")
        if (end := self.bit + self.width * self.per_word) > WORD_BITS:
            raise ValueError(f"bit + width × per_word is {end}, but a word has {WORD_BITS} bits")
        if self.size > _MOST_ELEMENTS or self.address + self.word_count > 1 << WORD_BITS:
            raise ValueError("the field is too large, or runs past the last address, 0xFFFFFFFF")
        least, most = sorted(self.decode(self._storable_codes))
        for key, limit in (("min", self.min), ("max", self.max)):
            if limit is not None and not least - self.step * _SLACK <= limit <= most + self.step * _SLACK:
                raise ValueError(f"{key} is {limit:g}, but the bits hold only {least:g} to {most:g}")
        first, last = self._allowed_codes
        if first > last:
            raise ValueError("no code lies between min and max")
        for name, code in self.values.items():
            if not first <= code <= last:
                raise ValueError(f"the code of {name!r}, {code}, is outside {first} to {last}")
        if self.sum_limit is not None:
            nearest_zero = np.clip(round(-self.offset / self.scale), first, last)
            if self._excess_sum(np.full(self.shape, nearest_zero)) is not None:
                raise ValueError("no values between min and max can meet sum_limit")
        return self

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def word_count(self) -> int:
        return -(-self.size // self.per_word)

    @property
    def step(self) -> float:
        return abs(self.scale)

    @property
    def low(self) -> float:
        """The least value that may be written."""
        return float(self.decode(self._allowed_codes).min())

    @property
    def high(self) -> float:
        """The greatest value that may be written."""
        return float(self.decode(self._allowed_codes).max())

    def decode(self, codes: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(np.asarray(codes, dtype=np.float64) * self.scale + self.offset)

    def encode(self, value: ArrayLike) -> Codes:
        """The nearest codes to `value`, or the code of a named value. Refuses rather than clips."""
        if isinstance(value, str):
            if value not in self.values:
                raise InputError(f"{value!r} is not a named value. Give {self._choices or 'a number'}.")
            return self.check_codes(np.full(self.shape, self.values[value]))
        numbers = self._numbers(value)
        slack = self.step * _SLACK
        self._refuse(numbers, (numbers < self.low - slack) | (numbers > self.high + slack))
        exact = (numbers - self.offset) / self.scale
        # A value between two modes is a mistake, whereas one between two steps is only rounded.
        if self.values and (np.abs(exact - np.rint(exact)) > _SLACK).any():
            raise InputError(f"The value is none of {self._choices}.")
        return self.check_codes(np.rint(exact))

    def check_codes(self, codes: ArrayLike, *, limits: bool = True) -> Codes:
        """`codes` as integers, provided that they fit the bits and, with `limits`, the map's limits."""
        numbers = self._numbers(codes)
        first, last = self._storable_codes
        if (numbers != np.rint(numbers)).any() or numbers.min() < first or numbers.max() > last:
            raise InputError(f"Codes must be whole numbers from {first} to {last}.")
        whole = numbers.astype(np.int64)
        if limits:
            first, last = self._allowed_codes
            self._refuse(self.decode(whole), (whole < first) | (whole > last))
            if self.values and not np.isin(whole, list(self.values.values())).all():
                raise InputError(f"The value is none of {self._choices}.")
            if (total := self._excess_sum(whole)) is not None:
                raise InputError(
                    f"On the register's grid the magnitudes add up to {total:.6g}, over the limit of "
                    f"{self.sum_limit:g}. Scale the values down."
                )
        return whole

    @property
    def _choices(self) -> str:
        return ", ".join(self.values)

    @property
    def _storable_codes(self) -> tuple[int, int]:
        first = -(1 << (self.width - 1)) if self.signed else 0
        return first, first + (1 << self.width) - 1

    @cached_property
    def _allowed_codes(self) -> tuple[int, int]:
        first, last = self._storable_codes
        lower, upper = (self.min, self.max) if self.scale > 0 else (self.max, self.min)
        if lower is not None:
            first = max(first, math.ceil((lower - self.offset) / self.scale - _SLACK))
        if upper is not None:
            last = min(last, math.floor((upper - self.offset) / self.scale + _SLACK))
        return first, last

    def _numbers(self, value: ArrayLike) -> NDArray[np.float64]:
        try:
            numbers = np.asarray(value)
        except ValueError:
            raise InputError(f"The rows differ in length. Give the shape {list(self.shape)}.") from None
        if numbers.dtype.kind not in "biuf" or not np.isfinite(numbers).all():
            raise InputError("Values must be real, finite numbers.")
        if numbers.shape != self.shape:
            raise InputError(f"The value has the shape {list(numbers.shape)}, not {list(self.shape)}.")
        return numbers.astype(np.float64)

    def _refuse(self, values: NDArray[np.float64], outside: NDArray[np.bool_]) -> None:
        if outside.any():
            where = f" at {np.argwhere(outside)[0].tolist()}" if self.shape else ""
            span = f"{self.low:.9g} to {self.high:.9g} {self.unit}".rstrip()
            raise InputError(f"{values[outside][0]:.9g}{where} is outside the limits, {span}.")

    def _excess_sum(self, codes: Codes) -> float | None:
        if self.sum_limit is None:
            return None
        groups = self.shape[0] if len(self.shape) > 1 else 1
        total = float(np.abs(self.decode(codes)).reshape(groups, -1).sum(axis=1).max())
        return total if total > self.sum_limit + self.step * _SLACK else None


class Packing:
    """Moves a field's codes into and out of its words: row-major, the first element in the lowest bits."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._ones = (1 << field.width) - 1
        self._shifts = field.bit + field.width * np.arange(field.per_word, dtype=np.int64)
        self.masks = self.pack(np.full(field.shape, self._ones, dtype=np.int64))

    def pack(self, codes: Codes) -> Codes:
        slots = np.zeros((self._field.word_count, self._field.per_word), dtype=np.int64)
        slots.reshape(-1)[: codes.size] = codes.ravel() & self._ones
        words: Codes = (slots << self._shifts).sum(axis=1)
        return words

    def unpack(self, words: Codes) -> Codes:
        field = self._field
        codes: Codes = ((words[:, None] >> self._shifts) & self._ones).ravel()[: field.size]
        if field.signed:
            codes = codes - ((codes >> (field.width - 1)) << field.width)
        return codes.reshape(field.shape)
