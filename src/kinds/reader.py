"""Following one process through its files. A kind's reader says which files those are, and what their lines mean."""

import contextlib
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from ..messages.heartbeat import Conversation
from ..messages.host import Process
from ..messages.records import Turn
from ..screens import mask, plain
from .files import CAP, MALFORMED, Unreadable, files_below, modified
from .subject import Running, Subject
from .tail import Replaced, Skipped
from .track import Totals, Track, Tracker

_WORDS = 300
_STRANGERS = 20
_LOOK_ANYWAY = 10
"""Seconds. Not all that binds a file to a process shows in the files that are watched."""
_RETIRED_AFTER = 600
_ABANDONED_AFTER = 24 * 3600
_STORED_IDS = 12

Stamp = tuple[int, int, int] | None


class Source(NamedTuple):
    path: str
    """Empty for a conversation that has no file yet."""
    id: str = ""
    """The conversation's. Empty for a subagent's file."""
    opened: float = 0
    """Of several conversations, the live one is that which was opened or spoken to last."""


class Binding(NamedTuple):
    owner: str
    """Changes when the process that writes is replaced, or turns to a conversation that others may have written."""
    since: float
    """When that happened."""
    sources: Sequence[Source]


class Cursor(msgspec.Struct, omit_defaults=True):
    """All that a reader knows. The totals are stored with the offsets, so an old cursor leads to the same totals."""

    process: Process
    totals: Totals = msgspec.field(default_factory=Totals)
    owner: str = ""
    since: float = 0
    tracks: list[Track] = []
    live: str | None = None
    counted: float = 0
    """The time of the last record in the files that are no longer followed."""
    retired: float = 0
    """Subagents' files that have not changed since then are done with."""
    unbound: str = ""


class Reader(ABC):
    """A `Follower`."""

    def __init__(self, subject: Subject, cursor: str = "") -> None:
        self.subject, self.known = subject, Cursor(subject.process)
        with contextlib.suppress(*MALFORMED):
            if (stored := msgspec.json.decode(cursor, type=Cursor)).process == subject.process:
                self.known = stored
        self._stamps: dict[str, Stamp] = {}
        self._read_at: dict[str, Stamp] = {}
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

    @abstractmethod
    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        """Add what the lines alone do not say. Raises `Unreadable`."""

    def watch(self, path: str | Path) -> None:
        """Call it before reading the file, so that no change is missed."""
        if str(path) not in self._stamps:
            self._stamps[str(path)] = _stamp(str(path))

    def subagents_in(self, directory: Path) -> list[Source]:
        self.watch(directory)
        directories, files = files_below(directory)
        for each in directories:
            self.watch(each)
        return list(map(Source, files))

    def paths(self) -> Sequence[str]:
        return list(self._stamps)

    def cursor(self) -> str:
        def brief(track: Track) -> Track:
            return replace(track, seen=dict(reversed(list(islice(reversed(track.seen.items()), _STORED_IDS)))))

        return msgspec.json.encode(replace(self.known, tracks=list(map(brief, self.known.tracks)))).decode()

    def read(self) -> Turn | None:
        if self._final or self._is_unchanged():
            return self._turn
        self._stamps, self._looked = {}, time.monotonic()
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

    def _is_unchanged(self) -> bool:
        return (
            time.monotonic() - self._looked < _LOOK_ANYWAY
            and not (self._turn and self._turn.read_again)
            and all(_stamp(path) == stamp for path, stamp in self._stamps.items())
            and self.subject.lives()
        )

    def _look(self, members: Sequence[Running]) -> Turn | None:
        known = self.known
        try:
            binding = self.bind(members)
        except Unreadable as error:
            known.unbound, known.live = str(error), None
            raise
        if binding:
            known.unbound = ""
            self._follow(binding)
        elif members:
            return None
        elif known.unbound:
            raise Unreadable(known.unbound)
        behind = self._advance_all()
        if binding:
            known.live = self._choose(binding.sources)
        if (track := self._live()) is None:
            return None
        turn = self.refine(self._summary(track), track, alive=bool(members))
        if turn.trouble:
            turn = replace(self._set_aside(turn.trouble), version=turn.version, read_again=turn.read_again)
        return replace(turn, read_again=turn.read_again or behind)

    def _follow(self, binding: Binding) -> None:
        known, wanted = self.known, {source.path for source in binding.sources}
        for track in list(known.tracks):
            if track.role != "skipped" and (binding.owner != known.owner or track.path not in wanted):
                self._advance(track)
                self._drop(track)
        if binding.owner != known.owner:
            known.owner, known.since = binding.owner, binding.since
        followed = {track.path for track in known.tracks if track.role != "skipped"}
        for path, id, _ in binding.sources:
            if path not in followed and (id or modified(path) > max(known.since, known.retired)):
                counted = max(known.since, known.counted)
                known.tracks.append(Track(path, "conversation" if id else "subagent", known.since, counted, id=id))

    def _drop(self, track: Track) -> None:
        self.known.tracks = [each for each in self.known.tracks if each is not track]
        self.known.counted = max(self.known.counted, track.latest)
        self._read_at.pop(track.path, None)

    def _advance_all(self) -> bool:
        """Returns whether some files had to wait for the next read."""
        known, budget = self.known, CAP
        for track in list(known.tracks):
            if track.role == "conversation":
                self._advance(track)
        # Those that have waited longest go first, so that a busy one starves no other.
        for track in sorted(known.tracks, key=lambda track: track.latest):
            if track.role != "conversation":
                if budget <= 0:
                    return True
                budget -= self._advance(track) if track.role == "subagent" else self._catch_up(track)
        newest = max((track.latest for track in known.tracks), default=0)
        for track in list(known.tracks):
            patience = _ABANDONED_AFTER if track.in_a_turn else _RETIRED_AFTER
            if track.role == "subagent" and (changed := modified(track.path)) < newest - patience:
                known.retired = max(known.retired, changed)
                self._drop(track)
        return any(track.role == "skipped" for track in known.tracks)

    def _advance(self, track: Track) -> int:
        """Read what is new in one file. Returns how many bytes that was."""
        if not track.path:
            return 0
        self.watch(track.path)
        if track.path in self._read_at and self._read_at[track.path] == self._stamps[track.path]:
            return 0
        tracker, size = Tracker(track, self.known.totals, self.subject.profile), 0
        name, words, error = Path(track.path).name, track.words, track.error
        try:
            for line in track.tail.read(track.path):
                match line:
                    case Replaced():
                        _forget(track, doubt=f"{name} was written anew")
                    case Skipped(rest):
                        track.doubt, track.said, size = f"the last record in {name} is too large to read", True, CAP
                        if rest:
                            self.known.tracks.append(Track(track.path, "skipped", track.since, track.counted, rest))
                    case _:
                        size += len(line)
                        self._take(line, tracker, name)
        except (OSError, Unreadable) as fault:
            if track.tail.offset or not isinstance(fault, FileNotFoundError):
                track.doubt = f"{name} cannot be read"
                track.tail.mark = -1  # If it comes back, it is read anew.
        else:
            self._read_at[track.path] = self._stamps[track.path]
        if track.words is not words:
            track.words = self._masked(track.words)[-_WORDS:] if track.id else ""
        if track.error and track.error is not error:
            track.error = replace(track.error, words=self._masked(track.error.words)[:_WORDS])
        return size

    def _catch_up(self, track: Track) -> int:
        lines = None
        with contextlib.suppress(OSError, Unreadable):
            lines = track.tail.catch_up(track.path)
        tracker = Tracker(track, self.known.totals, self.subject.profile)
        for line in lines or ():
            self._take(line, tracker, "")
        track.words, track.error = "", None
        if lines is None:
            self.known.tracks = [each for each in self.known.tracks if each is not track]
        return 0 if lines is None else CAP

    def _take(self, line: bytes, tracker: Tracker, name: str) -> None:
        track = tracker.track
        try:
            track.strangers = 0 if self.parse(line, tracker) else track.strangers + 1
        except MALFORMED:
            track.strangers = _STRANGERS
        if track.strangers >= _STRANGERS or (track.strangers and not track.said):
            track.doubt = f"{name} has records of a format that we do not know"

    def _masked(self, text: str) -> str:
        return " ".join(mask(plain(text), self.subject.secrets()).split())

    def _choose(self, sources: Sequence[Source]) -> str | None:
        spoken = {track.path: track.prompted or track.latest for track in self.known.tracks if track.id}
        conversations = {each.path: max(each.opened, spoken[each.path]) for each in sources if each.id}
        return max(conversations, key=conversations.__getitem__, default=None)

    def _live(self) -> Track | None:
        return next((track for track in self.known.tracks if track.id and track.path == self.known.live), None)

    def _set_aside(self, why: str) -> Turn:
        totals, track = self.known.totals, self._live()
        return Turn(
            work=totals.work,
            prompts=totals.prompts,
            tokens=totals.tokens if totals.work else totals.tokens or 0,
            conversation=Conversation(track.id, track.path) if track and track.said else None,
            trouble=why,
        )

    def _summary(self, track: Track) -> Turn:
        turn = replace(
            self._set_aside(track.doubt),
            state=track.state,
            at=track.at or track.since,
            waiting_for="question" if track.state == "waiting" else "",
            asks=track.state == "ended" and track.replied and track.words.rstrip("*_)").endswith(("?", "？")),
            last_words=track.words,
            repeats=max(track.same_calls.length, track.same_replies.length),
        )
        if error := track.error:
            turn = replace(turn, failure=error.failure, passing=error.passing)
            turn = replace(turn, error=error.words, resets_at=error.resets_at)
        return turn


def running(turn: Turn) -> Turn:
    """The same, with a turn that is not over after all."""
    return replace(turn, state="running", waiting_for="", failure="", passing=False, error="", resets_at=0, asks=False)


def _forget(track: Track, *, doubt: str) -> None:
    fresh = Track(track.path, track.role, track.since, max(track.counted, track.latest), track.tail, track.id)
    for field in track.__struct_fields__:
        setattr(track, field, getattr(fresh, field))
    track.latest, track.doubt = track.counted, doubt


def _stamp(path: str) -> Stamp:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
