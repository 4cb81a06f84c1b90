"""How much a process has received over TCP, from Linux's sock_diag(7). Other systems do not tell."""

import contextlib
import os
import socket
import struct
from collections.abc import Iterable, Iterator

from ...messages.host import Connection
from .tables import is_linux

_NETLINK_SOCK_DIAG, _BY_FAMILY, _DUMP, _ESTABLISHED, _INFO = 4, 20, 0x301, 1 << 1, 2
_HEADER = struct.Struct("=IHHII")
_REQUEST = struct.Struct("=BBBxI48x")
_SOCKET = struct.Struct("=68xI")
"""`struct inet_diag_msg`, of which only the inode is needed."""
_ATTRIBUTE = struct.Struct("=HH")
_COUNTERS = struct.Struct("=120xQQ")
"""`struct tcp_info`, as far as `tcpi_bytes_acked` and `tcpi_bytes_received`."""


def connections_of(pids: Iterable[int]) -> list[Connection]:
    if is_linux() and (inodes := {inode for pid in pids for inode in _sockets(pid)}):
        with contextlib.suppress(OSError, struct.error):
            families = (socket.AF_INET, socket.AF_INET6)
            return [each for family in families for each in _established(family) if each.id in inodes]
    return []


def _sockets(pid: int) -> Iterator[int]:
    with contextlib.suppress(OSError):
        for name in os.listdir(f"/proc/{pid}/fd"):
            with contextlib.suppress(OSError):
                if (target := os.readlink(f"/proc/{pid}/fd/{name}")).startswith("socket:["):
                    yield int(target[8:-1])


def _established(family: int) -> Iterator[Connection]:
    request = _REQUEST.pack(family, socket.IPPROTO_TCP, 1 << (_INFO - 1), _ESTABLISHED)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_SOCK_DIAG) as link:
        link.settimeout(1)
        link.send(_HEADER.pack(_HEADER.size + len(request), _BY_FAMILY, _DUMP, 0, 0) + request)
        while reply := memoryview(link.recv(1 << 16)):
            while reply:
                length, kind, *_ = _HEADER.unpack_from(reply)
                if kind != _BY_FAMILY:  # the end of the list, or an error
                    return
                yield from _read(reply[_HEADER.size : length])
                reply = reply[_aligned(length) :]


def _read(message: memoryview) -> Iterator[Connection]:
    [inode], rest = _SOCKET.unpack_from(message), message[_SOCKET.size :]
    while rest:
        length, kind = _ATTRIBUTE.unpack_from(rest)
        if kind == _INFO:
            sent, received = _COUNTERS.unpack_from(rest, _ATTRIBUTE.size)
            yield Connection(inode, received, sent)
        rest = rest[_aligned(length) :]


def _aligned(length: int) -> int:
    return max(length + 3 & ~3, 4)
