"""The base of the readers of agents that write JSON Lines. A kind supplies three steps of each read:

bind     which files are this process's?      gives a `Binding`, whose files a `Cursor` then follows
parse    what does one new line mean?         calls a `Tracker`, which keeps that file's `Track`
refine   what do the lines alone not say?     amends the `Turn` that was made from the live conversation's track
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from ..messages.heartbeat import Conversation
from ..messages.records import Turn
from .cursor import Binding, Cursor, Source
from .files import CAP, MALFORMED, Unreadable, Watchlist, files_below
from .subject import Running, Subject
from .tail import Replaced
from .track import Track, Tracker

_RECHECK = 10
"""Seconds. Not all that binds a file to a process shows in the files that are watched."""
_UNKNOWN_LINES = 20
"""So many in a row mean that the format has changed."""


class Reader(ABC):
    """A `Follower`."""

    def __init__(self, subject: Subject, cursor: str = "") -> None:
        self.subject, self.known = subject, Cursor.load(cursor, subject.process)
        self._watched = Watchlist()
        self._turn: Turn | None = None
        self._looked = -float("inf")
        self._final = False

    @abstractmethod
    def bind(self, members: Sequence[Running]) -> Binding | None:
        """The files of these processes, which are none after a death. Call `watch` on whatever the answer rests on.

        Raises `Unreadable`.
        """

    @abstractmethod
    def parse(self, line: bytes, tracker: Tracker) -> bool:
        """Tell the tracker what a line says. False if its type is unknown. Raises `ValueError` if it is malformed."""

    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        """Add what the lines alone do not say. Raises `Unreadable`."""
        return turn

    def watch(self, path: str | Path) -> None:
        """Call it before reading the file, so that no change is missed."""
        self._watched.add(str(path))

    def subagents_in(self, directory: Path) -> list[Source]:
        self.watch(directory)
        directories, files = files_below(directory)
        for each in directories:
            self.watch(each)
        return list(map(Source, files))

    def paths(self) -> Sequence[str]:
        return self._watched.paths()

    def cursor(self) -> str:
        return self.known.dump()

    def read(self) -> Turn | None:
        if self._final or self._nothing_new():
            return self._turn
        self._watched, self._looked = Watchlist(), time.monotonic()
        members = self.subject.members()
        try:
            self._turn = self._look(members)
        except Unreadable as error:
            self._turn = self._set_aside(str(error))
        except OSError as error:
            self._turn = self._set_aside(f"{Path(error.filename or 'a file').name} cannot be read: {error.strerror}")
        except MALFORMED:
            self._turn = self._set_aside("its files have a format that we do not know")
        # What is written after a death is a successor's.
        self._final = not members and not (self._turn and self._turn.read_again)
        return self._turn

    def _nothing_new(self) -> bool:
        return (
            time.monotonic() - self._looked < _RECHECK
            and not (self._turn and self._turn.read_again)
            and not self._watched.changed()
            and self.subject.lives()
        )

    def _look(self, members: Sequence[Running]) -> Turn | None:
        known = self.known
        try:
            binding = self.bind(members)
        except Unreadable:
            known.live_path = None  # It may have moved to another conversation.
            raise
        if binding:
            for track in known.left_behind(binding):
                self._read_file(track)
            known.follow(binding)
        elif members:
            return None
        behind = self._read_files()
        if binding:
            known.choose_live(binding)
        if (live := known.live) is None:
            return None
        turn = replace(live.describe(self._set_aside(live.doubt)), version=self.subject.version(members))
        turn = self.refine(turn, live, alive=bool(members))
        if turn.trouble:
            aside = self._set_aside(turn.trouble)
            turn = replace(aside, conversation=turn.conversation, version=turn.version, elsewhere=turn.elsewhere)
        return replace(turn, read_again=turn.read_again or behind)

    def _read_files(self) -> bool:
        """Returns whether some subagents' files have to wait for the next read."""
        for track in self.known.conversations:
            self._read_file(track)
        size = 0
        # Those that have waited longest go first, so that a busy one starves no other.
        for track in sorted(self.known.subagents, key=lambda track: track.latest):
            if size >= CAP:
                return True
            size += self._read_file(track)
        self.known.retire_subagents()
        return False

    def _read_file(self, track: Track) -> int:
        """Returns how many bytes were new."""
        if not track.path:
            return 0
        self.watch(track.path)
        name = Path(track.path).name
        try:
            lines, skipped = track.tail.read(track.path)
        except Replaced:
            track = self.known.start_over(track)
            track.doubt = f"{name} was written anew"
            return self._read_file(track)
        except (OSError, Unreadable) as error:
            if track.tail.offset or not isinstance(error, FileNotFoundError):
                track.doubt = f"{name} cannot be read"
                track.tail.checksum = -1  # If it comes back, it is read anew.
            return 0
        if skipped:
            track.doubt, track.has_messages = f"the last record in {name} is too large to read", True
        with Tracker(track, self.known.totals, self.subject) as tracker:
            for line in lines:
                try:
                    track.unknown_lines = 0 if self.parse(line, tracker) else track.unknown_lines + 1
                except MALFORMED:
                    track.unknown_lines = _UNKNOWN_LINES
                if track.unknown_lines >= (_UNKNOWN_LINES if track.has_messages else 1):
                    track.doubt = f"{name} has records of a format that we do not know"
        return sum(map(len, lines))

    def _set_aside(self, why: str) -> Turn:
        """What holds even if the state is not known."""
        totals, live = self.known.totals, self.known.live
        return Turn(
            work=totals.work,
            prompts=totals.prompts,
            tokens=totals.tokens if totals.work else totals.tokens or 0,
            conversation=Conversation(live.id, live.path) if live and live.has_messages else None,
            trouble=why,
        )


def still_running(turn: Turn) -> Turn:
    """The same, with a turn that is not over after all."""
    return replace(turn, state="running", waiting_for="", failure="", passing=False, error="", resets_at=0, asks=False)
