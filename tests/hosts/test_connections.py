import os
import socket
import sys

import pytest

from townwatch.hosts.processes.connections import connections_of


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_the_bytes_of_a_process_s_own_connections_are_counted():
    server = socket.create_server(("127.0.0.1", 0))
    with server, socket.create_connection(server.getsockname()) as client, server.accept()[0] as served:
        served.sendall(b"x" * 3000)
        client.recv(3000, socket.MSG_WAITALL)
        counted = {each.id: each.received for each in connections_of([os.getpid()])}
        assert (counted[os.fstat(client.fileno()).st_ino], counted[os.fstat(served.fileno()).st_ino]) == (3000, 0)
        assert not counted.keys() & {each.id for each in connections_of([os.getppid()])}
