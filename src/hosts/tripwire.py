"""Waiting for files to change. With Linux's inotify that costs nothing. Without it, they are looked at each second."""

import contextlib
import errno
import math
import os
import struct
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import trio

_POLL = 1.0
_MODIFY, _ATTRIB, _MOVED_FROM, _MOVED_TO, _CREATE, _DELETE, _MOVE_SELF = 0x2, 0x4, 0x40, 0x80, 0x100, 0x200, 0x800
_OF_A_FILE = _MODIFY | _ATTRIB | _MOVE_SELF
"""A file that is deleted or replaced loses a link, which is one of its attributes."""
_OF_A_DIRECTORY = _MOVED_FROM | _MOVED_TO | _CREATE | _DELETE | _MOVE_SELF
_EVENT, _OVERFLOW = struct.Struct("iIII"), -1


def _inotify() -> tuple[Any, int] | None:
    """The C library and a descriptor. None on other systems, and when the user has no more instances."""
    if sys.platform != "linux":
        return None
    with contextlib.suppress(ImportError, OSError, AttributeError):
        import ctypes

        library = ctypes.CDLL(None, use_errno=True)
        if (descriptor := library.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)) >= 0:
            return library, descriptor
    return None


class LocalTripwire:
    def __init__(self) -> None:
        self._kernel = _inotify()
        self._lock = threading.Lock()
        """`lay` runs in a thread that may have been abandoned."""
        self._watches: dict[str, set[int]] = {}
        self._keys: dict[int, set[str]] = {}
        self._polled: set[str] = set()

    def lay(self, key: str, paths: Sequence[str]) -> None:
        added = [self._add(path) for path in paths]
        with self._lock:
            old, new = self._watches.pop(key, set()), {watch for watch in added if watch is not None}
            (self._polled.add if None in added else self._polled.discard)(key)
            if new:
                self._watches[key] = new
            for watch in new:
                self._keys.setdefault(watch, set()).add(key)
            for watch in old - new:
                self._keys[watch].discard(key)
                if not self._keys[watch]:
                    del self._keys[watch]
                if watch not in self._keys and self._kernel:
                    self._kernel[0].inotify_rm_watch(self._kernel[1], watch)

    def _add(self, path: str) -> int | None:
        """For a path that is not there yet, the nearest directory above it that is."""
        while (kernel := self._kernel) and "\0" not in path:
            import ctypes

            mask = _OF_A_DIRECTORY if os.path.isdir(path) else _OF_A_FILE
            if (watch := int(kernel[0].inotify_add_watch(kernel[1], os.fsencode(path), mask))) >= 0:
                return watch
            if ctypes.get_errno() != errno.ENOENT or path == (path := os.path.dirname(path)):
                break
        return None

    async def wait(self) -> None:
        with trio.move_on_after(_POLL if self._polled else math.inf):
            if self._kernel:
                await trio.lowlevel.wait_readable(self._kernel[1])
            else:
                await trio.sleep_forever()

    def tripped(self) -> set[str]:
        watches = set(self._events())
        with self._lock:
            if _OVERFLOW in watches:
                return self._polled.union(self._watches)
            return self._polled.union(*(self._keys.get(watch, ()) for watch in watches))

    def _events(self) -> Iterator[int]:
        with contextlib.suppress(BlockingIOError):
            data, at = os.read(self._kernel[1], 1 << 18) if self._kernel else b"", 0
            while at < len(data):
                watch, _, _, length = _EVENT.unpack_from(data, at)
                at += _EVENT.size + length
                yield watch

    def close(self) -> None:
        with self._lock:
            kernel, self._kernel = self._kernel, None
        if kernel:
            os.close(kernel[1])
