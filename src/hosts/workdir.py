"""An agent's directory: its files, and what has changed in it. All of this blocks."""

import contextlib
import math
import os
import stat
import subprocess
import time
import zlib
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from ..messages.report import ChangedFile, Changes, Commit
from ..policy.testfiles import is_test

_GIT = ("git", "--no-optional-locks", "-c", "core.fsmonitor=false", "-c", "log.showSignature=false")
_MOST_FILES, _MOST_LISTED = 100_000, 500
_NOT_WORK = frozenset({"node_modules", "__pycache__", "venv", "target"})
_OF_ANOTHER_REPOSITORY = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")
"""git sets these for its hooks."""
_COMMIT = "\x01"

Files = dict[str, ChangedFile]


def survey(directory: str) -> int:
    """A hash of the files that git does not ignore or, with no repository, that are neither hidden nor built."""
    names: list[str] = []
    with contextlib.suppress(OSError):
        names = _git(directory, time.monotonic() + 30, "ls-files", "-coz", "--exclude-standard")
    found = _stats(directory, iter(names) if names else _walk(directory, math.inf))
    return zlib.crc32(ascii(sorted((name, each.st_size, each.st_mtime_ns) for name, each in found)).encode())


def changes(
    directory: str, since: float, *, until: float = math.inf, deadline: float, ignore: Collection[str] = ()
) -> Changes:
    """`deadline` is on the monotonic clock. `ignore` has the full paths of files and folders that are nobody's work."""
    commits: list[Commit] = []
    files: Files = {}
    problem = None if os.path.isdir(directory) else "the directory is not there"
    try:
        if not _ask_git(directory, since, until, deadline, commits, files):
            walk = _walk(directory, deadline, ignore)
            files.update(_file(name) for name, each in _stats(directory, walk) if since <= each.st_mtime <= until)
            problem = f"only {_MOST_FILES:,} files were looked at" if next(walk, None) else problem
    except TimeoutError:
        problem = "the directory was not read in time"
    except OSError as error:
        problem = f"git failed: {error}"
    skipped = tuple(f"{path}/" for path in ignore)
    kept = [each for each in files.values() if not os.path.join(directory, each.path, "").startswith(skipped)]
    kept.sort(key=lambda each: (not each.test, not each.deleted, each.path))
    tests = sum(each.test for each in kept)
    listed = [*kept[: min(tests, _MOST_LISTED - min(len(kept) - tests, _MOST_LISTED // 5))], *kept[tests:]]
    return Changes(directory, (), tuple(commits), tuple(listed[:_MOST_LISTED]), len(kept), tests, problem)


def _ask_git(directory: str, since: float, until: float, deadline: float, commits: list[Commit], files: Files) -> bool:
    """Fills in `commits` and `files`. False if git is missing, or keeps no track of this directory."""
    root = next((each for each in (Path(directory), *Path(directory).parents) if os.path.exists(each / ".git")), None)
    if root is None:
        return False
    try:
        status = _git(
            directory, deadline, "status", "--porcelain", "-z", "-uall", "--no-renames", "--ignored=matching", "."
        )
    except FileNotFoundError:
        return False
    for code, path in ((entry[:2], root / entry[3:]) for entry in status):
        if code == "!!" and Path(directory).is_relative_to(path):
            return False
        if code != "!!" and since <= _touched(path) <= until:
            files.update([_file(os.path.relpath(path, directory), deleted="D" in code, committed=False)])
    ages = [f"--max-age={int(since)}", *([f"--min-age={int(until)}"] if until < math.inf else [])]
    log = ("log", *ages, f"--format={_COMMIT}%h %s", "--name-status", "-z", "--no-renames")
    words = iter(_git(directory, deadline, *log, "--relative", "--ignore-missing", "HEAD", "--", "."))
    for word in words:
        if word.startswith(_COMMIT):
            id, _, subject = _text(word[1:]).partition(" ")
            commits.append(Commit(id, subject))
        else:
            files.setdefault(*_file(next(words), deleted=word.strip() == "D", committed=True))
    return True


def _git(directory: str, deadline: float, *arguments: str) -> list[str]:
    """The words of its output, which NULs divide. Raises `OSError`."""
    env = {name: value for name, value in os.environ.items() if name not in _OF_ANOTHER_REPOSITORY}
    if (left := deadline - time.monotonic()) <= 0:
        raise TimeoutError
    try:
        ran = subprocess.run(
            [*_GIT, *arguments], cwd=directory, env=env, stdin=subprocess.DEVNULL, capture_output=True, timeout=left
        )
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    if ran.returncode:
        raise OSError(ran.stderr.decode(errors="replace").partition("\n")[0].removeprefix("fatal: "))
    return [os.fsdecode(word) for word in ran.stdout.split(b"\0") if word]


def _walk(directory: str, deadline: float, ignore: Collection[str] = ()) -> Iterator[str]:
    for folder, folders, names in os.walk(directory):
        if time.monotonic() > deadline:
            raise TimeoutError
        folders[:] = [
            name for name in folders if name[0] != "." and name not in _NOT_WORK and f"{folder}/{name}" not in ignore
        ]
        start = os.path.relpath(folder, directory).removeprefix(".")
        yield from (os.path.join(start, name) for name in names if name[0] != ".")


def _stats(directory: str, names: Iterator[str]) -> Iterator[tuple[str, os.stat_result]]:
    for name in islice(names, _MOST_FILES):
        with contextlib.suppress(OSError):
            if not stat.S_ISSOCK((found := os.lstat(os.path.join(directory, name))).st_mode):
                yield name, found


def _touched(path: Path) -> float:
    """Of a file that is gone, only its folder can tell."""
    for each in (path, *path.parents):
        with contextlib.suppress(OSError):
            return each.lstat().st_mtime
    return 0


def _file(path: str, *, deleted: bool = False, committed: bool | None = None) -> tuple[str, ChangedFile]:
    return path, ChangedFile(_text(path), is_test(path), deleted, committed)


def _text(name: str) -> str:
    """JSON cannot hold a name whose bytes are not UTF-8."""
    return os.fsencode(name).decode(errors="replace")
