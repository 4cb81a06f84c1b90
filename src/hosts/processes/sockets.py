"""Which addresses a process serves, and which it is connected to."""

import contextlib
import os
import socket
import struct
import sys
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

# From linux/netlink.h, linux/sock_diag.h and linux/unix_diag.h.
_NETLINK_SOCK_DIAG = 4
_SOCK_DIAG_BY_FAMILY = 20
_REQUEST_DUMP = 0x301
_ALL_STATES = 0xFFFFFFFF
_SHOW_FILE_AND_PEER = 2 | 4
_FILE = 1
_PEER = 2
_DONE = 3
_HEADER = struct.Struct("=IHHII")
_REQUEST = struct.Struct("=BB2xIII8x")
_ANSWER = struct.Struct("=4xI8x")
_ATTRIBUTE = struct.Struct("=HH")

_UNIX_LISTENING = "00010000"
_TCP_LISTENING = "0A"


class Address(NamedTuple):
    family: Literal["unix", "tcp"]
    name: str
    """A path, or a port on this machine."""
    file: bytes = b""
    """Tells apart two sockets with the same path, which may be relative."""


class Sockets(Protocol):
    """One look at the machine's sockets. A process that has gone, or that we may not read, has none."""

    def served(self, pid: int) -> set[Address]: ...

    def used(self, pid: int) -> set[Address]: ...

    def untraced(self) -> set[Address]:
        """Addresses that have a client, if this system will not say who that is."""


def local_sockets() -> Sockets:
    return ProcSockets() if sys.platform == "linux" else PsutilSockets()


class _Socket(NamedTuple):
    address: Address
    listening: bool


class _Details(NamedTuple):
    peer: int = 0
    """The inode of the other end."""
    file: bytes = b""


class ProcSockets:
    """The machine's tables are read once, and only if a process that we ask about has a socket."""

    def served(self, pid: int) -> set[Address]:
        return {each.address for inode in _inodes(pid) if (each := self._named.get(inode)) and each.listening}

    def used(self, pid: int) -> set[Address]:
        # A client's Unix socket has no name. The one that the server accepted for it has the listener's.
        ends = (self._named.get(self._details_of(inode).peer or inode) for inode in _inodes(pid))
        return {each.address for each in ends if each and not each.listening}

    def untraced(self) -> set[Address]:
        sockets = self._named.values() if self._details is None else ()
        return {each.address for each in sockets if each.address.family == "unix" and not each.listening}

    @cached_property
    def _named(self) -> dict[int, _Socket]:
        """By inode. A TCP connection goes by the port at its far end."""
        found = {}
        for row in _rows("unix", fields=8):
            inode = int(row[6])
            found[inode] = _Socket(Address("unix", row[7], self._details_of(inode).file), row[3] == _UNIX_LISTENING)
        for row in (*_rows("tcp", fields=11), *_rows("tcp6", fields=11)):
            (here, port), (there, far_port) = row[1].split(":"), row[2].split(":")
            if row[3] == _TCP_LISTENING:
                found[int(row[9])] = _Socket(Address("tcp", port), True)
            elif here == there:
                found[int(row[9])] = _Socket(Address("tcp", far_port), False)
        return found

    def _details_of(self, inode: int) -> _Details:
        return (self._details or {}).get(inode, _Details())

    @cached_property
    def _details(self) -> dict[int, _Details] | None:
        try:
            return dict(_unix_details())
        except OSError:  # The kernel lacks unix_diag, or a sandbox forbids netlink.
            return None


def _inodes(pid: int) -> Iterator[int]:
    with contextlib.suppress(OSError):
        for descriptor in os.listdir(f"/proc/{pid}/fd"):
            with contextlib.suppress(OSError):
                if (link := os.readlink(f"/proc/{pid}/fd/{descriptor}")).startswith("socket:["):
                    yield int(link[8:-1])


def _rows(table: str, *, fields: int) -> list[list[str]]:
    """A path with a newline in it spills into a row of its own, which is left out."""
    with contextlib.suppress(OSError), open(f"/proc/net/{table}", "rb") as file:
        rows = (os.fsdecode(line).rstrip("\n").split(None, fields - 1) for line in file)
        return [row for row in rows if len(row) == fields and row[0].endswith(":") and row[-2].isdecimal()]
    return []


def _unix_details() -> Iterator[tuple[int, _Details]]:
    """By inode. /proc does not pair the two ends of a Unix connection, so we ask the kernel as `ss` does."""
    request = _REQUEST.pack(socket.AF_UNIX, 0, _ALL_STATES, 0, _SHOW_FILE_AND_PEER)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_SOCK_DIAG) as kernel:
        kernel.settimeout(1)
        kernel.send(_HEADER.pack(_HEADER.size + len(request), _SOCK_DIAG_BY_FAMILY, _REQUEST_DUMP, 0, 0) + request)
        while True:
            for kind, answer in _parts(kernel.recv(1 << 16), _HEADER):
                if kind == _DONE and not any(answer):  # Its body is the error number.
                    return
                if kind != _SOCK_DIAG_BY_FAMILY:
                    raise OSError("the kernel does not list its Unix sockets")
                attributes = dict(_parts(answer[_ANSWER.size :], _ATTRIBUTE))
                peer = int.from_bytes(attributes.get(_PEER, b""), sys.byteorder)
                yield _ANSWER.unpack_from(answer)[0], _Details(peer, attributes.get(_FILE, b""))


def _parts(data: bytes, header: struct.Struct) -> Iterator[tuple[int, bytes]]:
    """Netlink's messages and their attributes both begin with a length and a kind, and are padded to four bytes."""
    at = 0
    while at < len(data):
        length, kind = header.unpack_from(data, at)[:2]
        yield kind, data[at + header.size : at + length]
        at += (length + 3) & ~3


class PsutilSockets:
    """macOS gives a client's Unix socket the path of its server, so nothing needs pairing."""

    def served(self, pid: int) -> set[Address]:
        return {each.address for each in self._sockets(pid) if each.listening}

    def used(self, pid: int) -> set[Address]:
        return {each.address for each in self._sockets(pid) if not each.listening}

    def untraced(self) -> set[Address]:
        return set()

    def _sockets(self, pid: int) -> Iterator[_Socket]:
        import psutil

        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            for each in process.net_connections("unix"):
                if path := each.raddr or each.laddr:
                    yield _Socket(Address("unix", str(path)), not each.raddr)
            for each in process.net_connections("tcp"):
                if each.status == psutil.CONN_LISTEN:
                    yield _Socket(Address("tcp", str(each.laddr.port)), True)
                elif each.raddr and each.raddr.ip == each.laddr.ip:
                    yield _Socket(Address("tcp", str(each.raddr.port)), False)
