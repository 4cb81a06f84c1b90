"""The files of a town, by path relative to it: on disk, or in memory for simulations and dry runs."""

import contextlib
import os
from collections.abc import Callable
from typing import Protocol

MAX_FILE_SIZE = 4 << 20


class Files(Protocol):
    def read(self, path: str) -> bytes | None:
        """None if there is no such file. Raises `OSError` if it cannot be read or is absurdly large."""

    def write(self, path: str, data: bytes) -> None:
        """Replace a file atomically, creating its directory. Raises `OSError`."""

    def move(self, path: str, to: str) -> None: ...

    def remove(self, path: str) -> None:
        """Remove a file, if it is there."""

    def modified(self, path: str) -> float | None: ...

    def names(self, directory: str) -> list[str]:
        """The sorted names in a directory, which need not exist."""


class DiskFiles:
    def __init__(self, root: str | os.PathLike[str]) -> None:
        self._root = os.fspath(root)

    def _at(self, path: str) -> str:
        return os.path.join(self._root, path)

    def _prepare(self, path: str) -> str:
        if not os.path.isdir(self._at(parent := os.path.dirname(path))):
            os.makedirs(self._prepare(parent) if parent else self._root, 0o700, exist_ok=True)
        return self._at(path)

    def read(self, path: str) -> bytes | None:
        try:
            with open(self._at(path), "rb", buffering=0, opener=_without_waiting) as file:
                if os.fstat(file.fileno()).st_size > MAX_FILE_SIZE:
                    raise OSError(f"{path} is larger than {MAX_FILE_SIZE >> 20} MiB")
                return file.readall() or b""
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, path: str, data: bytes) -> None:
        target = self._prepare(path)
        temporary = os.path.join(os.path.dirname(target), f".{os.getpid()}.tmp")
        try:
            with open(temporary, "wb", opener=_without_waiting) as file:
                file.write(data)
            os.replace(temporary, target)
        except OSError:
            with contextlib.suppress(OSError):
                os.unlink(temporary)
            raise

    def move(self, path: str, to: str) -> None:
        os.replace(self._at(path), self._prepare(to))

    def remove(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self._at(path))

    def modified(self, path: str) -> float | None:
        try:
            return os.stat(self._at(path)).st_mtime
        except OSError:
            return None

    def names(self, directory: str) -> list[str]:
        try:
            return sorted(os.listdir(self._at(directory)))
        except OSError:
            return []


def _without_waiting(path: str, flags: int) -> int:
    """Private to its owner; and a FIFO in a file's place must not hang the daemon."""
    return os.open(path, flags | os.O_NONBLOCK, 0o600)


class MemoryFiles:
    """Files that exist only here. Given `under`, they start as a view of those, which never change."""

    def __init__(self, wall: Callable[[], float], under: Files | None = None) -> None:
        self._wall = wall
        self._under = under
        self._directories: dict[str, dict[str, tuple[bytes, float]]] = {}
        self._removed: set[str] = set()

    def _own(self, path: str) -> tuple[bytes, float] | None:
        directory, _, name = path.rpartition("/")
        return self._directories.get(directory, {}).get(name)

    def read(self, path: str) -> bytes | None:
        if own := self._own(path):
            return own[0]
        return self._under.read(path) if self._under and path not in self._removed else None

    def write(self, path: str, data: bytes) -> None:
        directory, _, name = path.rpartition("/")
        self._directories.setdefault(directory, {})[name] = (data, self._wall())

    def move(self, path: str, to: str) -> None:
        self.write(to, self.read(path) or b"")
        self.remove(path)

    def remove(self, path: str) -> None:
        directory, _, name = path.rpartition("/")
        self._directories.get(directory, {}).pop(name, None)
        if self._under:
            self._removed.add(path)

    def modified(self, path: str) -> float | None:
        if own := self._own(path):
            return own[1]
        return self._under.modified(path) if self._under and path not in self._removed else None

    def names(self, directory: str) -> list[str]:
        below = self._under.names(directory) if self._under else []
        kept = {name for name in below if f"{directory}/{name}" not in self._removed}
        return sorted(kept.union(self._directories.get(directory, ())))
