"""What Aider writes about itself: a chat history, which all the Aiders of a repository share unless told otherwise.

It can only restore a whole file. So there is a conversation to resume only if the whole file is this process's.
"""

import os
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from msgspec.structs import replace

from ...messages.heartbeat import Conversation
from ...messages.records import Turn
from ..cursor import Binding, Source
from ..files import modified
from ..neighbours import agent_among, others
from ..reader import Reader
from ..subject import Running, Subject
from ..track import Track, Tracker
from .history import EARLIER, LATER, OWN, STARTS, History

_RESTORED, _VERSION, _CHECKED = "restored", "version", "checked at start"


class Records(Reader):
    def __init__(self, subject: Subject, cursor: str = "") -> None:
        super().__init__(subject, cursor)
        self._history = History()
        self._agent: Running | None = None
        self._written = 0.0

    def bind(self, members: Sequence[Running]) -> Binding | None:
        self._agent = agent = agent_among(self.subject, members) if members else None
        if agent is None:
            self._written = modified(self.known.live_path or "")
            return None
        self.known.notes[_RESTORED] = "yes" if "--restore-chat-history" in agent.argv else ""
        self._written = modified(path := self._file(agent))
        return Binding(agent.process, agent.started, [Source(path, path)])

    def _file(self, agent: Running) -> str:
        words = [part for word in agent.argv for part in word.split("=", 1)]
        named = dict(pairwise(words)).get("--chat-history-file")
        named = named or self.subject.inspector.environ(agent.process.pid).get("AIDER_CHAT_HISTORY_FILE")
        cwd = Path(self.subject.cwd(agent))
        root = next((each for each in (cwd, *cwd.parents) if (each / ".git").exists()), cwd)
        return os.path.realpath(cwd / named if named else root / ".aider.chat.history.md")

    def parse(self, line: bytes, tracker: Tracker) -> bool:
        self._history.parse(line.decode(errors="replace"), self._written, tracker)
        return True

    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        notes = self.known.notes
        notes[_VERSION] = self._history.version or notes.get(_VERSION, "")
        turn = replace(turn, version=notes[_VERSION])
        if self._is_shared(track):
            why = f"another Aider writes to {Path(track.path).name} too"
            return replace(turn, conversation=Conversation(""), trouble=why)
        if OWN not in track.notes or (track.notes.get(EARLIER) and not notes.get(_RESTORED)):
            turn = replace(turn, conversation=None)
        if alive and turn.state == "ended":
            return replace(turn, state="none", asks=False)
        return turn

    def _is_shared(self, track: Track) -> bool:
        notes = track.notes
        if self._agent and notes.get(_CHECKED) != notes.get(STARTS):
            notes[_CHECKED] = notes[STARTS]
            if any(self._file(each) == track.path for each in others(self.subject, self._agent)):
                notes[LATER] = 1
        return LATER in notes
