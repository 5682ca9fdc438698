"""Registers behind the SCPI commands of an evaluation board."""

import string
from collections.abc import Sequence
from typing import Protocol

from instruments.errors import BenchFault, InputError

_BURST = 64
_BASES = {"#H": 16, "0X": 16, "#Q": 8, "#B": 2}


class _Link(Protocol):
    def write(self, command: str, /) -> None: ...

    def query(self, command: str, /) -> str: ...

    def close(self) -> None: ...


class ScpiTransport:
    """`read` and `write` are format strings, such as "REG? {address}" and "REG {address},#H{value:X}".

    With `{count}` in `read`, or `{values}` in `write`, a command moves several words, separated by commas.
    """

    def __init__(self, link: _Link, *, read: str, write: str) -> None:
        self._link, self._read, self._write = link, read, write
        self._read_burst = _BURST if "count" in _keys(read, {"address"}, {"address", "count"}) else 1
        forms = {"address", "value"}, {"address", "values"}, {"address", "count", "values"}
        self._write_burst = _BURST if "values" in _keys(write, *forms) else 1

    def identify(self) -> str:
        return self._link.query("*IDN?").strip()

    def read(self, address: int, count: int) -> list[int]:
        words: list[int] = []
        while (wanted := min(self._read_burst, count - len(words))) > 0:
            command = self._read.format(address=address + len(words), count=wanted)
            reply = self._link.query(command)
            try:
                burst = [_word(text) for text in reply.split(",")]
            except ValueError:
                burst = []
            if len(burst) != wanted:
                raise BenchFault(
                    f"The device answered {command!r} with {reply[:60]!r}, not with {wanted} unsigned "
                    "32-bit words. Check the transport's read command."
                )
            words += burst
        return words

    def write(self, address: int, words: Sequence[int]) -> None:
        for start in range(0, len(words), self._write_burst):
            burst = words[start : start + self._write_burst]
            values = ",".join(map(str, burst))
            self._link.write(
                self._write.format(address=address + start, value=burst[0], values=values, count=len(burst))
            )

    def close(self) -> None:
        self._link.close()


def _keys(template: str, *forms: set[str]) -> set[str]:
    try:
        keys = {key for _, key, _, _ in string.Formatter().parse(template) if key is not None}
        if keys in forms:
            template.format(address=0, count=1, value=0, values="0")
            return keys
    except (ValueError, KeyError, IndexError) as error:
        raise InputError(f"The command {template!r} is not a valid format string: {error}.") from None
    wanted = "; or ".join(", ".join(f"{{{key}}}" for key in sorted(form)) for form in forms)
    raise InputError(f"The command {template!r} must have exactly these placeholders: {wanted}.")


def _word(text: str) -> int:
    text = text.strip().upper()
    number = int(text[2:], _BASES[text[:2]]) if text[:2] in _BASES else float(text)
    if not 0 <= number <= 0xFFFFFFFF or number != int(number):
        raise ValueError(text)
    return int(number)
