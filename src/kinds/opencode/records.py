"""What OpenCode writes about itself.

Its log ties a process to the sessions in which it has run a turn, and its database has the events of each. Nothing
records which session is on the screen, so the live one is that in which a turn began last.
"""

import contextlib
import re
import time
from collections.abc import Sequence
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ...messages.heartbeat import Conversation
from ...messages.host import Process
from ...messages.records import Turn
from ..files import MALFORMED, Unreadable, Watchlist
from ..subject import Running, Subject
from ..tail import BACKLOG
from ..track import Totals, Track, Tracker
from . import database, events
from .log import Log

_RECHECK = 10
"""Seconds. That a process has opened its files shows in none that is watched."""
_FINISHED_AFTER = 600
"""Seconds of silence after which a session that is not the live one is no longer followed."""
_SESSION = re.compile(r"\0(?:-s|--session)[\0=](ses_\w+)(?:\0|$)", re.ASCII)


class _Followed(msgspec.Struct):
    track: Track
    last_event: int


class _Cursor(msgspec.Struct, omit_defaults=True):
    process: Process
    totals: Totals = msgspec.field(default_factory=Totals)
    log: Log = msgspec.field(default_factory=Log)
    log_path: str = ""
    database_path: str = ""
    since: float = 0
    named: str = ""
    """The session that its command line names."""
    sessions: dict[str, _Followed] = {}
    counted: float = 0
    """The time of the last event in the sessions that are no longer followed."""


class Records:
    """A `Follower`."""

    def __init__(self, subject: Subject, cursor: str = "") -> None:
        self._subject, self._known = subject, _Cursor(subject.process)
        with contextlib.suppress(*MALFORMED):
            if (stored := msgspec.json.decode(cursor, type=_Cursor)).process == subject.process:
                self._known = stored
        self._watched = Watchlist()
        self._turn: Turn | None = None
        self._looked = -float("inf")
        self._final = False

    def paths(self) -> Sequence[str]:
        return self._watched.paths()

    def cursor(self) -> str:
        sessions = {id: replace(each, track=each.track.to_store()) for id, each in self._known.sessions.items()}
        return msgspec.json.encode(replace(self._known, sessions=sessions)).decode()

    def read(self) -> Turn | None:
        fresh = time.monotonic() - self._looked < _RECHECK and not (self._turn and self._turn.read_again)
        if self._final or (fresh and not self._watched.changed() and self._subject.lives()):
            return self._turn
        self._watched, self._looked = Watchlist(), time.monotonic()
        members = self._subject.members()
        try:
            self._turn = self._look(members)
        except Unreadable as error:
            self._turn = self._set_aside(str(error))
        except OSError as error:
            self._turn = self._set_aside(f"its log cannot be read: {error.strerror}")
        except MALFORMED:
            self._turn = self._set_aside("its files have a format that we do not know")
        self._final = not members and not (self._turn and self._turn.read_again)
        return self._turn

    def _look(self, members: Sequence[Running]) -> Turn | None:
        known = self._known
        writer = next(filter(self._bind, members), None)
        if writer is None and (members or not known.log_path):
            self._watched.add(str(self._subject.home(members[-1] if members else None) / "log/opencode.log"))
            return None
        for path in (known.log_path, known.database_path, f"{known.database_path}-wal"):
            self._watched.add(path)
        known.log.read(known.log_path, writer, self._subject.inspector)
        with database.reading(known.database_path) as store:
            if known.named and not store.session(known.named):
                known.named = ""
            caught_up = all(self._read_session(store, id) for id in list(known.log.worked_on))
        turn = replace(self._set_aside(""), version=known.log.version or self._subject.version(members))
        if not caught_up:
            return replace(turn, trouble="there is more of them than one look can read", read_again=True)
        if (live := self._live()) is None:
            return turn if known.log.runs or known.named else None
        self._retire(live)
        return replace(turn, trouble=live.doubt) if live.doubt else self._describe(turn, live, alive=bool(members))

    def _bind(self, member: Running) -> bool:
        """Its variables and its channel decide where its files are, so we take those that it holds open."""
        known, files = self._known, self._subject.inspector.open_files(member.process.pid)
        log = next((path for path in files if Path(path).name == "opencode.log"), None)
        store = next((path for path in files if f"{path}-wal" in files), None)
        if not (log and store):
            return False
        if not known.log_path:
            named = None if "--fork" in member.argv else _SESSION.search("\0".join(member.argv))
            known.since, known.named = member.started, named[1] if named else ""
        known.log_path, known.database_path = log, store
        return True

    def _read_session(self, store: database.Database, id: str) -> bool:
        """Returns whether it got to the end."""
        known = self._known
        if (session := store.session(id)) is None:  # It was deleted.
            self._drop(id)
            return True
        if id not in known.sessions:
            since, first = max(known.since, session.created), max(-1, session.last_event - database.BACKLOG)
            track = Track("", "" if session.is_subagent else id, since, max(since, known.counted))
            track.doubt = "its database has no events for this turn"
            known.sessions[id] = _Followed(track, first)
        followed, size = known.sessions[id], 0
        with Tracker(followed.track, known.totals, self._subject) as tracker:
            for number, type, data in store.events(id, followed.last_event):
                followed.last_event = number
                try:
                    events.parse(type, data, tracker)
                except MALFORMED:
                    followed.track.doubt = "its database has events of a format that we do not know"
                if (size := size + len(data)) > BACKLOG:
                    return False
        return True

    def _live(self) -> Track | None:
        own = [each.track for each in self._known.sessions.values() if each.track.id]
        return max(own, key=lambda track: self._known.log.began[track.id], default=None)

    def _retire(self, live: Track) -> None:
        """A long night can leave thousands of subagents."""
        for id, each in list(self._known.sessions.items()):
            active = max(each.track.latest, self._known.log.worked_on[id])
            if not self._runs(id) and live.latest - active > _FINISHED_AFTER:
                self._drop(id)

    def _drop(self, id: str) -> None:
        known = self._known
        known.log.forget(id)
        if followed := known.sessions.pop(id, None):
            known.counted = max(known.counted, followed.track.latest)

    def _runs(self, id: str) -> bool:
        """A turn that is cancelled between two requests leaves no event."""
        track = self._known.sessions[id].track
        return track.in_a_turn and self._known.log.cancelled.get(id, 0) < max(track.at, track.prompted)

    def _describe(self, turn: Turn, live: Track, *, alive: bool) -> Turn:
        log, sessions = self._known.log, self._known.sessions
        running = [each.track for id, each in sessions.items() if self._runs(id)]
        turn = replace(live.describe(turn), background=alive and any(not track.id for track in running))
        if live.in_a_turn and not self._runs(live.id):
            return replace(turn, state="interrupted", waiting_for="", at=log.cancelled[live.id])
        # The log does not say which session asks.
        alone = [track.id for track in running if track.id] == [live.id]
        if alone and log.asked > max(events.moved(each.track) for each in sessions.values()):
            return replace(turn, state="waiting", waiting_for="approval", at=log.asked)
        return turn

    def _set_aside(self, why: str) -> Turn:
        """What holds even if the state is not known."""
        totals, live = self._known.totals, self._live()
        id = live.id if live else self._known.named
        return Turn(
            work=totals.work,
            prompts=totals.prompts,
            tokens=totals.tokens if totals.work else totals.tokens or 0,
            conversation=Conversation(id) if id else None,
            trouble=why,
        )
