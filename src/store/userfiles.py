"""Changing a file that belongs to a person: one that may be a link, have its own mode, or be open in an editor."""

import contextlib
import fcntl
import os
import stat
from collections.abc import Callable
from pathlib import Path

from ..messages.errors import BadInput, NotNow, TownError
from .files import DiskFiles
from .text import decode, encode_like


def read_text(path: Path) -> str:
    """Empty if there is no such file. Raises `BadInput`."""
    return decode(_read(path), str(path))


def edit(path: Path, change: Callable[[str], str]) -> None:
    """Atomically replace a file's text with `change(text)`, keeping its link, owner, mode, encoding and line ends."""
    target = Path(os.path.realpath(path))
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            # The directory is locked because the file is about to be another one.
            directory = os.open(target.parent, os.O_RDONLY)
            stack.callback(os.close, directory)
            fcntl.flock(directory, fcntl.LOCK_EX)
            for _ in range(5):
                before = _read(path)
                text = decode(before, str(path))
                if (changed := change(text)) == text:
                    return
                if _read(path) == before:  # Editors and agents do not take our lock.
                    _replace(target, encode_like(changed, before))
                    return
    except OSError as error:
        raise TownError(f"Cannot write {path}: {error.strerror}. It is unchanged.") from None
    raise NotNow(f"Another program keeps changing {path}. Try again when it has finished.")


def _read(path: Path) -> bytes:
    try:
        data = DiskFiles(path.parent).read(path.name)
    except OSError as error:
        raise BadInput(f"Cannot read {path}: {error.strerror or error}. Fix it, or move it away.") from None
    if data is None and path.is_symlink():
        raise BadInput(f"{path} links to {path.readlink()}, which does not exist. Restore that, or remove the link.")
    return data or b""


def _replace(target: Path, data: bytes) -> None:
    temporary = target.with_name(f".{target.name}.{os.urandom(4).hex()}")
    descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with open(descriptor, "wb") as file:
            with contextlib.suppress(FileNotFoundError, PermissionError):
                old = target.stat()
                os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
                os.fchown(descriptor, old.st_uid, old.st_gid)
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        os.replace(temporary, target)
    except BaseException:
        os.unlink(temporary)
        raise
