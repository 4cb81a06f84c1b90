"""What Copilot CLI writes about itself.

A process holds open a file in the directory of each session that it has visited. Its log says which one it shows.
"""

import re
import time
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from ...messages.records import Turn
from ..cursor import Binding, Source
from ..files import ID, Unreadable, modified
from ..reader import Reader
from ..subject import Running, Subject
from ..tail import Replaced, Tail
from ..track import Track, Tracker
from . import events

_AUTOPILOT_GOES_ON = 10
"""Seconds. Autopilot starts its next turn at once, and that it has given up is not recorded."""
_LOGGED = re.compile(
    rb"\S+ \[INFO\] (?:Registering foreground session: (?P<shown>\S+)|Starting Copilot CLI: (?P<version>[\w.-]+))"
)


class Records(Reader):
    def __init__(self, subject: Subject, cursor: str = "") -> None:
        super().__init__(subject, cursor)
        self._log = Tail()

    def bind(self, members: Sequence[Running]) -> Binding | None:
        for member in members:
            pid = member.process.pid
            self.watch(self.subject.home(member) / "session-state")
            files = list(map(Path, self.subject.inspector.open_files(pid)))
            marks = [path for path in files if path.name == f"inuse.{pid}.hold"]
            # It marks the directory of its own version in the same way.
            held = {path.parent.name: path for path in marks if path.parents[1].name == "session-state"}
            if held:
                for log in (path for path in files if path.match(f"process-*-{pid}.log")):
                    self._read_log(log)
                shown = self._shown(list(held))
                sources = [Source(str(path.with_name("events.jsonl")), id) for id, path in held.items()]
                sources = [each._replace(opened=float("inf")) if each.id == shown else each for each in sources]
                return Binding(member.process, modified(held[shown]) or member.started, sources, visit=shown)
        return None

    def _read_log(self, path: Path) -> None:
        self.watch(path)
        try:
            lines = self._log.read(str(path)).lines
        except Replaced:
            self._log, lines = Tail(), []
        for found in filter(None, map(_LOGGED.match, lines)):
            self.known.notes |= {key: value.decode() for key, value in found.groupdict().items() if value}

    def _shown(self, held: Sequence[str]) -> str:
        shown = held[0] if len(held) == 1 else self.known.notes.get("shown", "")
        if shown not in held or not ID.fullmatch(shown):
            raise Unreadable("it has several sessions open, and its log does not say which one it shows")
        return shown

    def parse(self, line: bytes, tracker: Tracker) -> bool:
        return events.parse(line, tracker)

    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        # It updates itself, so what runs may be newer than its package.
        version = self.known.notes.get("version") or turn.version
        just_ended = turn.state == "ended" and abs(time.time() - turn.at) < _AUTOPILOT_GOES_ON
        goes_on = alive and just_ended and events.is_on_autopilot(track)
        background = goes_on or (alive and events.has_subagents(track))
        turn = replace(turn, version=version, background=background, read_again=goes_on)
        if (asked := events.awaits_approval(track)) and (track.in_a_turn or turn.background):
            return replace(turn, state="waiting", waiting_for="approval", at=asked, asks=False)
        return turn
