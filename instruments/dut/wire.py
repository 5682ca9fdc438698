"""The bytes under the line protocol."""

import select
import socket
from contextlib import suppress
from typing import Protocol

import serial

from instruments.errors import BenchFault, InputError

_POLL_SECONDS = 0.02


class Wire(Protocol):
    """A byte stream whose failures are `OSError`."""

    def send(self, data: bytes) -> None: ...

    def receive(self) -> bytes:
        """Whatever has arrived, after a short wait if nothing has. May be empty."""

    def close(self) -> None: ...


class SerialWire:
    """A port name or a pyserial URL."""

    def __init__(self, url: str, *, baud_rate: int, write_timeout: float) -> None:
        scheme = url.lower().partition("://")[0]
        try:
            self._port = serial.serial_for_url(
                url,
                baudrate=baud_rate,
                timeout=0 if scheme == "socket" else _POLL_SECONDS,
                write_timeout=None if scheme == "rfc2217" else write_timeout,  # rfc2217 refuses one
                exclusive=True,
            )
        except ValueError as error:
            raise InputError(f"The serial address {url!r} cannot be used: {error}.") from error
        except OSError as error:
            raise BenchFault(
                f"Cannot open the device at {url}: {error}. Check the address, the cable and the permissions."
            ) from error
        # pyserial's socket handler counts at most one waiting byte, leaves Nagle's algorithm on and sleeps
        # when it closes. All three are mended at its socket.
        self._socket: socket.socket | None = vars(self._port)["_socket"] if scheme == "socket" else None
        if self._socket is not None:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        self._port.write(data)

    def receive(self) -> bytes:
        if self._socket is None:
            return self._port.read(max(1, self._port.in_waiting))
        if not select.select([self._socket], [], [], _POLL_SECONDS)[0]:
            return b""
        if data := self._socket.recv(1 << 16):
            return data
        raise ConnectionError("the other end closed the connection")

    def close(self) -> None:
        if self._socket is not None:
            self._port.is_open = False
            self._socket.close()
        with suppress(OSError):  # an unplugged port is as closed as it can be
            self._port.close()
