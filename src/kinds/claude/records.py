"""What Claude Code writes about itself.

`sessions/PID.json` binds a process to its conversation, and says whether it is busy or at a dialog. The transcript says
how a turn ended, which the status does not.
"""

import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from msgspec.structs import replace

from ...messages.heartbeat import Conversation
from ...messages.host import Process
from ...messages.records import Turn
from ..cursor import Binding, Source
from ..files import ID, Unreadable, modified, read_document
from ..reader import Reader, still_running
from ..subject import Running
from ..track import Track, Tracker
from . import transcript
from .sessions import Job, Status, held_as, jobs

__all__ = ["Records", "held_as"]

_FLUSHED = 2.0
"""Seconds by which the transcript may lag behind the status."""
_WAITS: dict[str | None, Literal["approval", "question"]] = {
    "permission prompt": "approval",
    "input needed": "question",
}


class Records(Reader):
    _status: Status | None = None
    """That of the process which runs the conversation."""
    _version = ""
    _elsewhere = False
    """A process of the daemon's runs the conversation, as after the Left arrow in an empty box."""
    _parked: Conversation | None = None
    """What the pane's own process had, if that was forked into the background."""
    _busy = "", 0.0
    """The conversation in which it was last seen busy, and since when."""

    def bind(self, members: Sequence[Running]) -> Binding | None:
        self._status, self._elsewhere = None, False
        candidates = [(member.process, self.subject.home(member)) for member in members]
        dead = self.known.writer or self.subject.process, Path(self.known.notes.get("home") or self.subject.home(None))
        for process, home in candidates or [dead]:
            self.watch(home / "sessions")
            self.watch(path := home / f"sessions/{process.pid}.json")
            if (status := read_document(path, Status)) and status.is_of(process, self.subject.inspector):
                self.known.notes["home"] = str(home)
                return self._bind(home, process, status)
        return self._bind_attached(members) if members else self._bind_named(dead[1])

    def _bind_named(self, home: Path) -> Binding | None:
        """It removes its status file as it exits, which a short `claude -p` does before our first look."""
        self._elsewhere, named = "attached" in self.known.notes, self.subject.named
        if not named or any(track.has_messages for track in self.known.conversations):
            return None
        sources = self._sources(home, named.id, self.subject.cwd(None))
        return Binding(self.subject.process, named.at, sources) if modified(sources[0].path) else None

    def _bind_attached(self, members: Sequence[Running]) -> Binding | None:
        """`claude attach JOB` only shows what a process of the daemon's runs, and has no status of its own."""
        for member in members:
            home = self.subject.home(member)
            if member.argv[-2:-1] == ("attach",) and (job := self._job(home, member.argv[-1])):
                (self._status, session), self._elsewhere = job, True
                self.known.notes["attached"] = member.argv[-1]
                self._version = self._status.version if self._status else self._version
                return Binding(member.process, member.started, self._sources(home, session, self.subject.cwd(member)))
        self._elsewhere = "attached" in self.known.notes
        return None

    def _bind(self, home: Path, process: Process, own: Status) -> Binding:
        self._status, self._version, self._parked, session = own, own.version, None, own.session_id
        if own.parked_job_id:
            self._elsewhere = True
            self._parked = Conversation(session, str(self._transcript(home, session, own.cwd)))
            self._status, session = self._job(home, own.parked_job_id) or (None, session)
        since = (own.session_since or own.started_at) / 1000
        if process == self.known.writer and not own.session_since:  # Older versions do not say when it changed.
            since = max([since, *(track.latest + 0.001 for track in self.known.tracks)])
        return Binding(process, since, self._sources(home, session, own.cwd), visit=own.session_id)

    def _sources(self, home: Path, session: str, cwd: str) -> list[Source]:
        path = self._transcript(home, session, cwd)
        return [Source(str(path), session), *self.subagents_in(path.with_suffix("") / "subagents")]

    def _job(self, home: Path, job: str) -> tuple[Status | None, str] | None:
        """The status of the daemon's process that runs this job, if there is one, and the job's conversation."""
        for path, status in jobs(home, self.subject.inspector):
            if status.job_id == job:
                self.watch(path)
                return (status := read_document(path, Status) or status), status.session_id
        if not ID.fullmatch(job):
            return None
        self.watch(path := home / f"jobs/{job}/state.json")
        state = read_document(path, Job)
        return (None, state.session_id) if state else None

    def _transcript(self, home: Path, session: str, cwd: str) -> Path:
        """Where it is, or else where it will most likely be."""
        if not ID.fullmatch(session):
            raise Unreadable("its status file names no conversation")
        usual = home / "projects" / re.sub(r"[^a-zA-Z0-9]", "-", cwd)[:200] / f"{session}.jsonl"
        known = [Path(track.path) for track in self.known.tracks if track.id == session]
        found = next((path for path in (*known, usual) if modified(path)), None)
        return found or max(home.glob(f"projects/*/{session}.jsonl"), key=modified, default=usual)

    def parse(self, line: bytes, tracker: Tracker) -> bool:
        return transcript.parse(line, tracker)

    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        status, parked, elsewhere = self._status, self._parked, self._elsewhere
        turn = replace(turn, version=self._version or turn.version, elsewhere=elsewhere)
        if parked and not turn.conversation and modified(parked.transcript):
            turn = replace(turn, conversation=parked)  # The fork gets its transcript with its next message.
        if elsewhere and status is None and track.in_a_turn:
            return replace(turn, trouble="its conversation moved to a background process that is not running")
        if status is None and not alive and self.known.writer and not track.in_a_turn:
            return replace(turn, closed=True)  # Only a crash leaves the status file behind.
        if status is None or status.status is None:
            return replace(turn, background=alive and turn.state == "ended" and any(track.notes.values()))
        changed = status.status_updated_at / 1000
        if not (alive or elsewhere) and changed <= track.at:
            return turn
        turn = replace(turn, shows_dialogs=not elsewhere)
        match status.status:
            case "waiting":
                waiting_for = _WAITS.get(status.waiting_for, "dialog")
                return replace(turn, state="waiting", waiting_for=waiting_for, at=changed, asks=False, trouble="")
            case "busy" if turn.state == "ended" and track.notes.get("subagents"):
                return replace(turn, background=True)
            case "busy":
                self._busy = track.id, changed
                return replace(still_running(turn), at=track.at if track.in_a_turn else changed)
            case "idle" | "shell":
                return self._at_rest(turn, track, max(changed, track.at), alive=alive)
            case _:
                return replace(turn, trouble="its status file has a status that we do not know")

    def _at_rest(self, turn: Turn, track: Track, changed: float, *, alive: bool) -> Turn:
        """The status says that nothing runs, but the transcript may not yet say how that came about."""
        unrecorded = self._busy[0] == track.id and self._busy[1] > track.latest
        if alive and abs(time.time() - changed) < _FLUSHED:
            if track.in_a_turn or unrecorded:
                return replace(still_running(turn), read_again=True)
            if track.notes.get("subagents"):  # A subagent's report is about to begin a turn.
                return replace(turn, background=True, read_again=True)
        if track.in_a_turn:  # Escape before the reply has begun leaves no record.
            return replace(turn, state="interrupted", at=changed)
        if unrecorded and not turn.conversation:
            return replace(turn, trouble="it keeps no transcript")
        return replace(turn, background=turn.state == "ended" and bool(track.notes.get("goal")))
