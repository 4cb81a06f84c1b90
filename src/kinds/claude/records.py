"""What Claude Code writes about itself.

`sessions/PID.json` binds a process to its conversation, and says whether it is busy or at a dialog. The transcript says
how a turn ended, which the status does not.
"""

import contextlib
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import msgspec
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

_FLUSHED = 2.0
"""Seconds by which the transcript may lag behind the status."""
_WAITS: dict[str | None, Literal["approval", "question"]] = {
    "permission prompt": "approval",
    "input needed": "question",
}


class _Status(msgspec.Struct, rename="camel"):
    """Times are in milliseconds."""

    session_id: str
    started_at: float
    pid: int = 0
    proc_start: str = ""
    cwd: str = ""
    version: str = ""
    status: str | None = None
    waiting_for: str | None = None
    status_updated_at: float = 0
    session_since: float = 0
    job_id: str | None = None
    parked_job_id: str | None = None


class _Job(msgspec.Struct, rename="camel"):
    session_id: str


class Records(Reader):
    _status: _Status | None = None
    """That of the process which runs the conversation."""
    _version = ""
    _parked: Conversation | None = None
    """What the pane's own process had, if that was forked into the background."""
    _busy = "", 0.0
    """The conversation in which it was last seen busy, and since when."""

    def bind(self, members: Sequence[Running]) -> Binding | None:
        self._status = None
        candidates = [(member.process, self.subject.home(member)) for member in members]
        dead = self.known.writer or self.subject.process, Path(self.known.notes.get("home") or self.subject.home(None))
        for process, home in candidates or [dead]:
            self.watch(home / "sessions")
            self.watch(path := home / f"sessions/{process.pid}.json")
            if (status := read_document(path, _Status)) and self._wrote(process, status):
                self.known.notes["home"] = str(home)
                return self._bind(home, process, status)
        return None

    def _bind(self, home: Path, process: Process, own: _Status) -> Binding:
        self._status, self._version, self._parked, session = own, own.version, None, own.session_id
        if own.parked_job_id:
            self._parked = Conversation(session, str(self._transcript(home, session, own.cwd)))
            self._status, session = self._job(home, own.parked_job_id) or (None, session)
        path = self._transcript(home, session, own.cwd)
        since = (own.session_since or own.started_at) / 1000
        if process == self.known.writer and not own.session_since:  # Older versions do not say when it changed.
            since = max([since, *(track.latest + 0.001 for track in self.known.tracks)])
        sources = [Source(str(path), session), *self.subagents_in(path.with_suffix("") / "subagents")]
        return Binding(process, since, sources, visit=own.session_id)

    def _wrote(self, process: Process, status: _Status) -> bool:
        """SIGKILL leaves the file behind, so it may be that of an earlier or a later owner of the pid."""
        if status.proc_start.isdecimal() and ":" in process.born:
            # On Linux both hold the clock tick at which the process began.
            return process.born.endswith(f":{status.proc_start}")
        now = self.subject.inspector.running(process.pid)
        return now is not None and now.process == process and status.started_at / 1000 >= now.started

    def _job(self, home: Path, job: str) -> tuple[_Status | None, str] | None:
        """Left arrow in an empty box forks the conversation into a process of the daemon's: that one, and the fork."""
        for path in (home / "sessions").glob("*.json"):
            with contextlib.suppress(Unreadable):  # It may be a stranger's.
                status = read_document(path, _Status)
                host = self.subject.inspector.running(status.pid) if status and status.job_id == job else None
                if status and host and self._wrote(host.process, status):
                    self.watch(path)
                    return (status := read_document(path, _Status) or status), status.session_id
        if not ID.fullmatch(job):
            return None
        self.watch(path := home / f"jobs/{job}/state.json")
        state = read_document(path, _Job)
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
        status, parked = self._status, self._parked
        turn = replace(turn, version=self._version or turn.version, elsewhere=parked is not None)
        if parked and not turn.conversation and modified(parked.transcript):
            turn = replace(turn, conversation=parked)  # The fork gets its transcript with its next message.
        if parked and status is None and track.in_a_turn:
            return replace(turn, trouble="its conversation moved to a background process that is not running")
        if status is None and not alive and self.known.writer and not track.in_a_turn:
            return replace(turn, closed=True)  # Only a crash leaves the status file behind.
        if status is None or status.status is None:
            return replace(turn, background=alive and turn.state == "ended" and any(track.notes.values()))
        changed = status.status_updated_at / 1000
        if not (alive or parked) and changed <= track.at:
            return turn
        turn = replace(turn, shows_dialogs=not parked)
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
