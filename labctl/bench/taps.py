"""Links that pass each exchange through a tap, where it can be recorded or answered from a record."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from instruments.dut import Transport
from instruments.link import VisaLink

Tap = Callable[[str, Any, Callable[[], Any]], Any]
"""Called with the kind of exchange, its request, and a function that performs it. Returns the reply."""


class TappedLink(VisaLink):
    tap: Tap

    def write(self, command: str, *arguments: Any, **options: Any) -> Any:
        return self.tap("write", command, partial(super().write, command, *arguments, **options))

    def query(self, command: str, *arguments: Any, **options: Any) -> Any:
        return self.tap("query", command, partial(super().query, command, *arguments, **options))

    def query_block(self, command: str, *arguments: Any, **options: Any) -> Any:
        return self.tap("block", command, partial(super().query_block, command, *arguments, **options))


class TappedTransport:
    """Opens the real transport only when an exchange is really performed."""

    def __init__(self, tap: Tap, open_transport: Callable[[], Transport]) -> None:
        self._tap, self._open_transport = tap, open_transport
        self._transport: Transport | None = None

    def identify(self) -> Any:
        return self._tap("identify", None, lambda: self._opened().identify())

    def read(self, address: int, count: int) -> Any:
        return self._tap("read", [address, count], lambda: self._opened().read(address, count))

    def write(self, address: int, words: Sequence[int]) -> None:
        self._tap("write", [address, *words], lambda: self._opened().write(address, words))

    def close(self) -> None:
        if self._transport is not None:
            self._transport.close()

    def _opened(self) -> Transport:
        if self._transport is None:
            self._transport = self._open_transport()
        return self._transport
