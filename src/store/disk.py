"""`Files` on disk. It imports only `os`, because `heartbeat` uses it on every tool call."""

import os

MAX_FILE_SIZE = 4 << 20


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
            _unlink(temporary)
            raise

    def move(self, path: str, to: str) -> None:
        os.replace(self._at(path), self._prepare(to))

    def remove(self, path: str) -> None:
        _unlink(self._at(path))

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


def _unlink(path: str) -> None:
    try:
        os.unlink(path)
    except FileNotFoundError:
        return


def _without_waiting(path: str, flags: int) -> int:
    """Private to its owner; and a FIFO in a file's place must not hang the daemon."""
    return os.open(path, flags | os.O_NONBLOCK, 0o600)
