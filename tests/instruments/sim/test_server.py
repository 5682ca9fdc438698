import socket

import pytest

from instruments.sim.server import LineServer


def dial(server):
    return socket.create_connection(("127.0.0.1", server.port), timeout=5)


def test_clients_get_their_own_replies_however_the_bytes_arrive():
    with LineServer(lambda line: line.upper() or None) as server, dial(server) as a, dial(server) as b:
        a.sendall(b"\nfir")
        b.sendall(b"second\r\n")
        assert b.recv(99) == b"SECOND"
        a.sendall(b"st\n")
        assert a.recv(99) == b"FIRST"


def test_a_cut_message_is_not_run():
    heard = []
    with LineServer(heard.append) as server, dial(server) as client:
        client.sendall(b"VOLT 1e-3\nVOLT 1")
        client.shutdown(socket.SHUT_WR)
        assert client.recv(1) == b""
    assert heard == [b"VOLT 1e-3"]


def test_closing_drops_clients_and_frees_the_port():
    server = LineServer(lambda line: line)
    with dial(server) as client:
        client.sendall(b"x\n")
        assert client.recv(1) == b"x"
        server.close()
        server.close()
        assert client.recv(1) == b""
    with pytest.raises(ConnectionRefusedError):
        dial(server)
