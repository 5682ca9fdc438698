"""Bytes to and from an instrument. Nothing here knows SCPI."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, Protocol

import pyvisa
from pyvisa.constants import Parity, ResourceAttribute, StatusCode, StopBits
from pyvisa.resources import MessageBasedResource, SerialInstrument, TCPIPSocket

from instruments.errors import InputError

_LINE_CHUNK = 1 << 12
_BLOCK_CHUNK = 1 << 20
_STOP_BITS = {1: StopBits.one, 1.5: StopBits.one_and_a_half, 2: StopBits.two}


class Garbled(OSError):
    """The reply is not of the form asked for, so the link may be out of step."""


class Wire(Protocol):
    """What a link needs of its transport. Times are in seconds; every failure is an `OSError`."""

    def send(self, data: bytes, timeout: float) -> None: ...

    def receive(self, count: int | None, timeout: float) -> bytes:
        """Exactly `count` bytes, or with None the rest of a line. Raises `TimeoutError` if they are late."""

    def reset(self) -> None:
        """Abandon the exchange under way, as far as the transport can."""

    def close(self) -> None: ...


def serial_attributes(baud_rate: int, data_bits: int, parity: str, stop_bits: float) -> dict[str, Any]:
    """Serial options under pyvisa's names."""
    if parity not in Parity.__members__:
        raise InputError(f"The parity must be one of {', '.join(Parity.__members__)}, not {parity!r}.")
    if stop_bits not in _STOP_BITS:
        raise InputError(f"There must be 1, 1.5 or 2 stop bits, not {stop_bits}.")
    return {
        "baud_rate": baud_rate,
        "data_bits": data_bits,
        "parity": Parity[parity],
        "stop_bits": _STOP_BITS[stop_bits],
    }


@cache
def _manager(backend: str) -> pyvisa.ResourceManager:
    # Never closed: pyvisa shares it, and closing it would close every other link.
    return pyvisa.ResourceManager(backend)


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except OSError:
        raise
    except Exception as error:  # pyvisa-py raises bare Exception, ValueError and its own RPC errors
        if getattr(error, "error_code", None) == StatusCode.error_timeout:
            raise TimeoutError from error
        raise OSError(" ".join(str(error).split()) or type(error).__name__) from error


class VisaWire:
    """A `Wire` over pyvisa. It connects when it is first used, and again after a connection is lost."""

    def __init__(self, address: str, backend: str, serial: dict[str, Any]) -> None:
        self._address, self._backend, self._serial = address, backend, serial
        self._resource: MessageBasedResource | None = None
        self._milliseconds = 0
        self._terminator_unread = False

    def send(self, data: bytes, timeout: float) -> None:
        if self._terminator_unread:
            # GPIB, USB and VXI-11 instruments report error -410 if a block's last LF is left behind.
            with suppress(TimeoutError):
                self.receive(None, min(timeout, 0.1))
            self._terminator_unread = False
        try:
            with _as_os_error():
                self._ready(timeout).write_raw(data)
        except OSError:
            self.close()
            raise

    def receive(self, count: int | None, timeout: float) -> bytes:
        with _as_os_error():
            resource = self._ready(timeout)
            if count is None:
                return self._read(resource, None, timeout)
            # Stopping at each LF within binary data would take a call for every 256 bytes or so.
            resource.set_visa_attribute(ResourceAttribute.termchar_enabled, False)
            try:
                return self._read(resource, count, timeout)
            finally:
                resource.set_visa_attribute(ResourceAttribute.termchar_enabled, True)

    def reset(self) -> None:
        self._terminator_unread = False
        if self._resource is None or isinstance(self._resource, SerialInstrument):
            return  # reopening a serial port toggles DTR, which resets some boards
        if not isinstance(self._resource, TCPIPSocket):  # on a socket, clear() sends nothing and can hang
            with suppress(OSError), _as_os_error():
                self._resource.clear()
                return
        self.close()

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(OSError), _as_os_error():
                resource.close()

    def _read(self, resource: MessageBasedResource, count: int | None, timeout: float) -> bytes:
        deadline = time.monotonic() + timeout
        framed = not isinstance(resource, TCPIPSocket | SerialInstrument)
        data = bytearray()
        with resource.ignore_warning(
            StatusCode.success_max_count_read, StatusCode.success_device_not_present
        ):
            while count is None or len(data) < count:
                size = _LINE_CHUNK if count is None else min(count - len(data), _BLOCK_CHUNK)
                chunk, status = resource.visalib.read(resource.session, size)
                data += chunk
                self._terminator_unread = framed and status == StatusCode.success_max_count_read
                ended = framed and status == StatusCode.success
                if len(data) == count or (count is None and (ended or data.endswith(b"\n"))):
                    break
                if (left := deadline - time.monotonic()) <= 0:
                    raise TimeoutError
                self._ready(left)
        return bytes(data)

    def _ready(self, timeout: float) -> MessageBasedResource:
        milliseconds = max(1, round(timeout * 1000))
        if self._resource is None:
            self._resource, self._milliseconds = self._open(milliseconds), 0
        if milliseconds != self._milliseconds:
            self._resource.timeout = self._milliseconds = milliseconds
        return self._resource

    def _open(self, milliseconds: int) -> MessageBasedResource:
        resource = _manager(self._backend).open_resource(self._address, open_timeout=milliseconds)
        try:
            if not isinstance(resource, MessageBasedResource):
                raise OSError("the address is not that of a message-based instrument")
            resource.read_termination = "\n"
            if isinstance(resource, SerialInstrument):
                for name, value in self._serial.items():
                    setattr(resource, name, value)
        except BaseException:
            resource.close()
            raise
        return resource
