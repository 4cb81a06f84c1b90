"""The files of a town, by path relative to it: on disk, or in memory for simulations and dry runs."""

from collections.abc import Callable
from typing import Protocol

from .disk import MAX_FILE_SIZE, DiskFiles

__all__ = ["MAX_FILE_SIZE", "DiskFiles", "Files", "MemoryFiles"]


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
