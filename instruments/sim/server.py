"""A loopback server for instruments and devices that take one line at a time."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

_HOST = "127.0.0.1"


class LineServer:
    """Passes each message, without its LF or CR LF, to `respond`, and sends the result back as it is.

    Clients share one instrument, so `respond` runs for one message at a time. If it raises
    `ConnectionError`, that client's connection is dropped.
    """

    def __init__(self, respond: Callable[[bytes], bytes | None]) -> None:
        self._respond = respond
        self._turn = threading.Lock()
        self._registry = threading.Lock()
        self._clients: set[socket.socket] = set()
        self._closed = False
        self._listener = socket.create_server((_HOST, 0))
        self.port: int = self._listener.getsockname()[1]
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    @property
    def resource(self) -> str:
        """The server's VISA address."""
        return f"TCPIP::{_HOST}::{self.port}::SOCKET"

    def close(self) -> None:
        with self._registry:
            if self._closed:
                return
            self._closed = True
            for client in self._clients:
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
        # Only a connection wakes accept() on every system.
        with suppress(OSError), socket.create_connection((_HOST, self.port), timeout=1):
            self._acceptor.join(1)
        self._listener.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _accept(self) -> None:
        while not self._closed:
            try:
                client, _ = self._listener.accept()
            except ConnectionError:
                continue
            except OSError:
                return
            with self._registry:
                if self._closed:
                    client.close()
                    return
                self._clients.add(client)
            threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        try:
            with suppress(OSError), client.makefile("rb") as lines:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                for line in lines:
                    if not line.endswith(b"\n"):
                        break  # half a command can be another valid command
                    with self._turn:
                        reply = self._respond(line[:-1].removesuffix(b"\r"))
                    if reply:
                        client.sendall(reply)
        finally:
            with self._registry:
                self._clients.discard(client)
                client.close()
