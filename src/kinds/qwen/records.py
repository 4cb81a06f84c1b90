"""What Qwen Code writes about itself.

A chat's file appears with its first message. Its debug log shows when it began, and the project's log of typed lines
shows when it was left.
"""

import hashlib
import os
import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import msgspec

from ...messages.records import Turn
from ..files import ID, modified, opened, read_document
from ..folder import FolderReader
from ..retries import while_retrying
from ..subject import Running
from ..track import Track, Tracker
from . import chat

_CLEARS = re.compile(r"/(clear|reset|new)\b")
_LEAVES = re.compile(rf"{_CLEARS.pattern}|/(resume|continue|branch|fork)\b")
_CLEAR = 5
"""Seconds within which it begins a chat after /clear."""
_TIME = re.compile(rb"\d{4}-\d\d-\d\dT[\d:.]+Z")


class _Typed(msgspec.Struct, rename="camel"):
    session_id: str
    message: str
    timestamp: datetime


class Records(FolderReader):
    def folder(self, agent: Running) -> Path:
        return self._home(agent) / "projects" / re.sub(r"[^a-zA-Z0-9]", "-", self.subject.cwd(agent)) / "chats"

    def named(self, agent: Running) -> Path | None:
        words = [part for word in agent.argv for part in word.split("=", 1)]
        ids = (id for flag, id in pairwise(words) if flag in ("--session-id", "--resume", "-r") and ID.fullmatch(id))
        return next((self.folder(agent) / f"{id}.jsonl" for id in ids), None)

    def began(self, agent: Running, path: Path) -> float:
        log = self._home(agent) / "debug" / f"{path.stem}.txt"
        if not log.exists():
            return 0
        with opened(log) as file:
            first = _TIME.match(os.read(file, 64))
        return datetime.fromisoformat(first[0].decode()).timestamp() if first else 0

    def id_of(self, path: Path) -> str:
        return path.stem

    def successor(self, agent: Running, own: Path, unexplained: Sequence[Path]) -> Path | None:
        if not (typed := self._last_typed(agent, own)) or not _CLEARS.match(typed.message):
            return None
        at = typed.timestamp.timestamp()
        clears = (each for each in self._typed(agent) if _CLEARS.match(each.message))
        if sum(abs(each.timestamp.timestamp() - at) <= _CLEAR for each in clears) > 1:
            return None
        found = [path for path in unexplained if 0 <= self.began(agent, path) - at <= _CLEAR]
        return found[0] if len(found) == 1 else None

    def may_have_left(self, agent: Running, own: Path, unexplained: Sequence[Path]) -> bool:
        return bool((typed := self._last_typed(agent, own)) and _LEAVES.match(typed.message))

    def _last_typed(self, agent: Running, own: Path) -> _Typed | None:
        typed = (each for each in reversed(self._typed(agent)) if each.timestamp.timestamp() >= agent.started)
        return next((each for each in typed if each.session_id == own.stem), None)

    def _typed(self, agent: Running) -> list[_Typed]:
        project = hashlib.sha256(os.fsencode(self.subject.cwd(agent))).hexdigest()
        self.watch(log := self._home(agent) / "tmp" / project / "logs.json")
        return (modified(log) >= agent.started and read_document(log, list[_Typed])) or []

    def _home(self, agent: Running) -> Path:
        chosen = self.subject.inspector.environ(agent.process.pid).get("QWEN_RUNTIME_DIR")
        return Path(self.subject.cwd(agent), chosen) if chosen else self.subject.home(agent)

    def parse(self, line: bytes, tracker: Tracker) -> bool:
        return chat.parse(line, tracker)

    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        return super().refine(while_retrying(turn, track, alive=alive), track, alive=alive)
