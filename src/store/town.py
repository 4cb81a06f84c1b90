"""The town directory as a whole: where it is, its lock, and its control socket."""

import contextlib
import fcntl
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from ..messages.errors import BadInput, TownError

LOCK, PID, LOG, SOCKET = (f"daemon/daemon.{name}" for name in ("lock", "pid", "log", "sock"))
LAST_SCREEN = "daemon/screens/{}.txt"
_LONGEST_SOCKET_PATH = 100


def locate(town: str | os.PathLike[str] | None = None) -> Path:
    path = os.path.expanduser(town or os.environ.get("TOWNWATCH_TOWN") or "~/.townwatch")
    if path.startswith("~"):
        raise BadInput(f"there is no home directory for {path}; write ~/NAME or a full path, with --town")
    return Path(os.path.realpath(path))


def prepare(town: Path) -> None:
    try:
        if not town.is_dir():
            town.mkdir(0o700, parents=True, exist_ok=True)
        elif not (town / "daemon").is_dir() and town.stat().st_uid == os.getuid():
            town.chmod(0o700)
        (town / "daemon").mkdir(0o700, exist_ok=True)
    except OSError as error:
        raise TownError(f"cannot create the town at {town}: {error.strerror}; choose another with --town") from error


@contextlib.contextmanager
def try_lock(town: Path) -> Iterator[bool]:
    """Whether we now hold the lock. The kernel frees it when its holder dies, which no pid file can promise."""
    prepare(town)
    try:
        descriptor = os.open(town / LOCK, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise _foreign(town, error) from error
    try:
        yield try_flock(descriptor, fcntl.LOCK_EX)
    finally:
        os.close(descriptor)


def is_locked(town: Path) -> bool:
    try:
        with open(town / LOCK, "rb") as lock:
            return not try_flock(lock.fileno(), fcntl.LOCK_SH)
    except PermissionError as error:
        raise _foreign(town, error) from error
    except OSError:
        return False


def _foreign(town: Path, error: OSError) -> TownError:
    return TownError(f"cannot open {town / LOCK}: {error.strerror}; is this town another user's?")


def try_flock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def socket_path(town: Path) -> str:
    """In the town, unless that is too long for a Unix socket; then in a private directory that all can find."""
    if len(os.fsencode(path := str(town / SOCKET))) <= _LONGEST_SOCKET_PATH:
        return path
    import hashlib

    directory = f"/tmp/townwatch-{os.getuid()}"
    with contextlib.suppress(FileExistsError):
        os.mkdir(directory, 0o700)
    found = os.lstat(directory)
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise TownError(f"{directory} is not a private directory of yours; remove it, or use a shorter town path")
    return f"{directory}/{hashlib.sha256(os.fsencode(town)).hexdigest()[:16]}.sock"
