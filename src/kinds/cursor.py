"""Which files of one process are followed, and how far they have been read."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple, Self

import msgspec
from msgspec.structs import replace

from ..messages.host import Process
from .files import MALFORMED, modified
from .track import Totals, Track

# Seconds of silence after which a subagent's file is no longer followed.
_FINISHED_AFTER = 600
_ABANDONED_AFTER = 24 * 3600


class Source(NamedTuple):
    """One JSON Lines file."""

    path: str
    """Empty for a conversation that has no file yet."""
    id: str = ""
    """The conversation's. Empty for a subagent's file."""
    opened: float = 0
    """Of several conversations, the live one is that which was opened or spoken to last."""


class Binding(NamedTuple):
    """The files that are known to be one process's."""

    writer: Process
    since: float
    """When the writer started, or began this visit. Older records are not its own."""
    sources: Sequence[Source]
    visit: str = ""
    """Changes when the writer turns to a conversation that others may have written."""


class Cursor(msgspec.Struct, omit_defaults=True):
    """All that a reader knows. The totals are stored with the offsets, so an old cursor leads to the same totals."""

    process: Process
    totals: Totals = msgspec.field(default_factory=Totals)
    writer: Process | None = None
    visit: str = ""
    since: float = 0
    tracks: list[Track] = []
    live_path: str | None = None
    counted: float = 0
    """The time of the last record in the files that are no longer followed."""
    retired: float = 0
    """Subagents' files that have not changed since then are done with."""
    notes: dict[str, str] = {}
    """Whatever a kind's reader has to remember in order to find the files again."""

    @classmethod
    def load(cls, text: str, process: Process) -> Self:
        """A new one, if the text is damaged or is about another process."""
        with contextlib.suppress(*MALFORMED):
            if (stored := msgspec.json.decode(text, type=cls)).process == process:
                return stored
        return cls(process)

    def dump(self) -> str:
        return msgspec.json.encode(replace(self, tracks=[track.to_store() for track in self.tracks])).decode()

    @property
    def conversations(self) -> list[Track]:
        return [track for track in self.tracks if track.id]

    @property
    def subagents(self) -> list[Track]:
        return [track for track in self.tracks if not track.id]

    @property
    def live(self) -> Track | None:
        return next((track for track in self.conversations if track.path == self.live_path), None)

    def left_behind(self, binding: Binding) -> list[Track]:
        """The tracks that `follow` will drop."""
        same = (binding.writer, binding.visit) == (self.writer, self.visit)
        wanted = {source.path for source in binding.sources if same}
        return [track for track in self.tracks if track.path not in wanted]

    def follow(self, binding: Binding) -> None:
        for track in self.left_behind(binding):
            self._drop(track)
        if (binding.writer, binding.visit) != (self.writer, self.visit):
            self.writer, self.visit, self.since = binding.writer, binding.visit, binding.since
        followed = {track.path for track in self.tracks}
        for path, id, _ in binding.sources:
            if path not in followed and (id or modified(path) > max(self.since, self.retired)):
                self.tracks.append(Track(path, id, self.since, counted=max(self.since, self.counted)))

    def choose_live(self, binding: Binding) -> None:
        opened = {source.path: source.opened for source in binding.sources}

        def last_used(track: Track) -> tuple[float, bool]:
            spoken = (track.prompted or track.latest) if track.has_messages else 0
            return max(opened[track.path], spoken), track.has_messages

        self.live_path = max(self.conversations, key=last_used).path if self.conversations else None

    def start_over(self, track: Track) -> Track:
        """Replace the track of a file that was written anew. What has been counted is not counted again."""
        counted = max(track.counted, track.latest)
        fresh = Track(track.path, track.id, track.since, counted, latest=counted)
        self.tracks = [fresh if each is track else each for each in self.tracks]
        return fresh

    def retire_subagents(self) -> None:
        """A long night can leave thousands."""
        newest = max((track.latest for track in self.tracks), default=0)
        for track in self.subagents:
            changed = modified(track.path)
            if newest - changed > (_ABANDONED_AFTER if track.in_a_turn else _FINISHED_AFTER):
                self.retired = max(self.retired, changed)
                self._drop(track)

    def _drop(self, track: Track) -> None:
        self.tracks = [each for each in self.tracks if each is not track]
        self.counted = max(self.counted, track.latest)
