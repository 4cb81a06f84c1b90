"""The threads that a Codex process has loaded, by the files that it holds open."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from ..files import ID, Unreadable, modified, read_header
from ..subject import Inspector

LOCKS = "thread-writer-locks"
_ROLLOUT = re.compile(r"rollout-.*\.jsonl")


class Thread(msgspec.Struct):
    id: str
    source: Any
    """For a subagent it is an object, which names the parent."""
    cwd: str = ""
    originator: str = ""

    @property
    def is_subagent(self) -> bool:
        return not isinstance(self.source, str)


class _Header(msgspec.Struct):
    payload: Thread


class Held(NamedTuple):
    rollouts: set[Path]
    locks: dict[str, float]
    """When each thread was loaded, by its id. A thread has no rollout until its first message."""


def held_by(pid: int, inspector: Inspector) -> Held:
    files = list(map(Path, inspector.open_files(pid)))
    locks = {path.stem: modified(path) for path in files if path.parent.name == LOCKS and path.stem[0] != "."}
    return Held({path for path in files if _ROLLOUT.fullmatch(path.name)}, locks)


def thread_of(rollout: Path) -> Thread | None:
    """None while its first line is being written. Raises `Unreadable`."""
    header = read_header(rollout, _Header)
    if header and not ID.fullmatch(header.payload.id):
        raise Unreadable(f"{rollout.name} names no thread")
    return header.payload if header else None
