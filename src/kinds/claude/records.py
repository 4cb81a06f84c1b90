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

from ...messages.host import Process
from ...messages.records import Turn
from ..files import ID, Unreadable, modified, read_document
from ..reader import Binding, Reader, Source, running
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
    _elsewhere = False
    _was_busy = ""

    def bind(self, members: Sequence[Running]) -> Binding | None:
        self._status = None
        for member in members or (None,):
            process, home = member.process if member else self.subject.process, self.subject.home(member)
            self.watch(home / "sessions")
            self.watch(path := home / f"sessions/{process.pid}.json")
            if (status := read_document(path, _Status)) and self._wrote(process, status):
                return self._bind(home, process, status)
        return None

    def _bind(self, home: Path, process: Process, own: _Status) -> Binding:
        self._version, self._elsewhere = own.version, bool(own.parked_job_id)
        self._status, session = own, own.session_id
        if own.parked_job_id:
            self._status, session = self._job(home, own.parked_job_id) or (None, session)
        if not ID.fullmatch(session):
            raise Unreadable("its status file names no conversation")
        path, writer = self._transcript(home, session, own.cwd), f"{process.pid} {process.born}"
        since = (own.session_since or own.started_at) / 1000
        if self.known.owner.startswith(writer):  # Older versions do not say when the conversation was changed.
            since = max([since, *(track.latest + 0.001 for track in self.known.tracks if not own.session_since)])
        sources = [Source(str(path), session), *self.subagents_in(path.with_suffix("") / "subagents")]
        return Binding(f"{writer} {own.session_id}", since, sources)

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
        usual = home / "projects" / re.sub(r"[^a-zA-Z0-9]", "-", cwd)[:200] / f"{session}.jsonl"
        known = [Path(track.path) for track in self.known.tracks if track.id == session]
        found = next((path for path in (*known, usual) if modified(path)), None)
        return found or max(home.glob(f"projects/*/{session}.jsonl"), key=modified, default=usual)

    def parse(self, line: bytes, tracker: Tracker) -> bool:
        return transcript.parse(line, tracker)

    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        turn = replace(turn, version=self._version, elsewhere=self._elsewhere)
        status = self._status
        if status is None and self._elsewhere and track.in_a_turn:
            return replace(turn, trouble="its conversation moved to a background process that is not running")
        if status is None or status.status is None:
            return replace(turn, background=alive and turn.state == "ended" and any(track.notes.values()))
        changed = status.status_updated_at / 1000
        if not (alive or self._elsewhere) and changed <= track.at:
            return turn
        turn = replace(turn, shows_dialogs=not self._elsewhere)
        match status.status:
            case "waiting":
                waiting_for = _WAITS.get(status.waiting_for, "dialog")
                return replace(turn, state="waiting", waiting_for=waiting_for, at=changed, asks=False, trouble="")
            case "busy" if turn.state == "ended" and track.notes.get("subagents"):
                return replace(turn, background=True)
            case "busy":
                self._was_busy = track.id
                return replace(running(turn), at=track.at if track.in_a_turn else changed)
            case "idle" | "shell" if track.in_a_turn:
                # Escape before the reply has begun leaves no record.
                if alive and abs(time.time() - max(changed, track.at)) < _FLUSHED:
                    return replace(turn, read_again=True)
                return replace(turn, state="interrupted", at=max(changed, track.at))
            case "idle" | "shell" if self._was_busy == track.id and not track.said:
                return replace(turn, trouble="it keeps no transcript")
            case "idle" | "shell":
                return replace(turn, background=turn.state == "ended" and bool(track.notes.get("goal")))
            case _:
                return replace(turn, trouble="its status file has a status that we do not know")
