"""What one file of records has said so far, in terms that all kinds share.

A kind's reader turns each line into calls on a `Tracker`. The rules of counting are here, once.
"""

import re
import zlib
from datetime import datetime
from typing import Literal

import msgspec

from ..messages.records import Failure, TurnState
from ..screens import Profile, reset_time
from ..screens.transcript import failure
from .tail import Tail

UNCUT = 4000
"""How much of a text is kept until it is masked. A cut could take away the part by which a secret is known."""
_REMEMBERED = 4096
_OPEN_CALLS = 32
_PASSING = re.compile(
    r"(?i)(?<![\d.:])5\d\d(?![\d.])|overloaded|capacity|high demand|timed? ?out|disconnected|connection|fetch failed"
)


class Totals(msgspec.Struct, omit_defaults=True):
    work: int = 0
    prompts: int = 0
    tokens: int | None = None


class Streak(msgspec.Struct, array_like=True):
    of: int = 0
    length: int = 0

    def add(self, digest: int) -> bool:
        """Returns whether it is the same again."""
        same = digest == self.of
        self.of, self.length = digest, self.length + 1 if same else 1
        return same


class Error(msgspec.Struct, frozen=True):
    failure: Failure
    words: str
    passing: bool
    resets_at: float


class Track(msgspec.Struct, omit_defaults=True):
    path: str
    role: Literal["conversation", "subagent", "skipped"]
    since: float
    """Older records are those of another process."""
    counted: float
    """Records up to this time are in the totals already: a fork or a rewritten file shows them a second time."""
    tail: Tail = msgspec.field(default_factory=Tail)
    id: str = ""
    latest: float = 0
    said: bool = False
    """The conversation has something in it, whoever wrote that."""
    state: TurnState = "none"
    at: float = 0
    prompted: float = 0
    error: Error | None = None
    words: str = ""
    replied: bool = False
    """A reply is the last thing that happened."""
    doubt: str = ""
    """Why the state may be out of date. The next record that sets the state clears it."""
    strangers: int = 0
    """Records of unknown types, in a row."""
    same_calls: Streak = msgspec.field(default_factory=Streak)
    same_replies: Streak = msgspec.field(default_factory=Streak)
    open_calls: dict[int, int] = {}
    seen: dict[int, int] = {}
    """Hashes of the latest records' ids, with the tokens that each has cost."""
    notes: dict[str, float] = {}
    """Whatever else the kind's reader has to remember."""

    @property
    def in_a_turn(self) -> bool:
        return self.state in ("running", "waiting")


class Tracker:
    def __init__(self, track: Track, totals: Totals, profile: Profile) -> None:
        self.track, self._totals, self._profile = track, totals, profile
        self._at = 0.0

    def is_ours(self, written: datetime | float) -> bool:
        """Whether this process wrote a record with this time. The calls that follow are about that record."""
        track = self.track
        self._at = written if isinstance(written, float) else written.timestamp()
        if self._at < track.since:
            if track.state == "none":
                track.doubt = ""  # Whatever was missed before it is older still.
            return False
        track.latest = max(track.latest, self._at)
        return True

    def is_new(self, key: str) -> bool:
        return self._note(key, 0) is None

    def prompt(self) -> None:
        self.track.prompted = self._at
        self._totals.prompts += self._counts() and self.track.role == "conversation"
        self.begin()

    def begin(self) -> None:
        self.track.replied = False
        self._set("running")

    def reply(self, text: str) -> None:
        self.work()
        self._set("running")
        if text := text.strip():
            self.track.words, self.track.replied = text[-UNCUT:], True
            self.track.same_replies.add(_digest(text))

    def call(self, id: str, *what: object, asks: bool = False) -> None:
        """`asks`: the tool puts a question to a person."""
        track = self.track
        self.work()
        self._set("waiting" if asks else "running")
        track.replied = False
        track.open_calls[_digest(id)] = _digest(*what)
        if len(track.open_calls) > _OPEN_CALLS:
            del track.open_calls[next(iter(track.open_calls))]

    def result(self, id: str, what: object) -> None:
        track = self.track
        if (call := track.open_calls.pop(_digest(id), None)) is None and not track.in_a_turn:
            return  # On resuming, an agent makes up results for the calls that were cut short.
        self.work()
        if not track.same_calls.add(_digest(call, what)):
            track.same_replies = Streak()
        if track.state == "waiting":
            self._set("running")

    def work(self) -> None:
        self._totals.work += self._counts()

    def spend(self, response: str, tokens: int) -> None:
        """One response may be recorded several times, with a count that grows."""
        before = self._note(f"tokens {response}", tokens) or 0
        if self._at > self.track.counted:
            self._totals.tokens = (self._totals.tokens or 0) + max(0, tokens - before)

    def end(self) -> None:
        self._finish("ended")

    def interrupt(self) -> None:
        self._finish("interrupted")

    def fail(self, words: str, *, status: int = 0, known: Failure = "", resets_at: float = 0) -> None:
        """`status` is that of HTTP, and `known` is what the record's own code for the error stands for."""
        if not self._finish("failed"):
            return
        words = words[:UNCUT]
        by_status: dict[int, Failure] = {401: "auth-error", 429: "rate-limited"}
        by_words: dict[str | None, Failure] = {each: each for each in ("rate-limited", "auth-error", "context-full")}
        kind = known or by_status.get(status) or by_words.get(failure(self._profile, words), "api-error")
        passing = status == 408 or status >= 500 or (not status and bool(_PASSING.search(words)))
        if kind == "rate-limited" and not resets_at:
            named = reset_time(words, datetime.fromtimestamp(self._at).astimezone())
            resets_at = named.timestamp() if named else 0
        limited = kind == "rate-limited"
        self.track.error = Error(kind, words, limited or (kind == "api-error" and passing), resets_at if limited else 0)

    def compacted(self) -> None:
        if self.track.error and self.track.error.failure == "context-full":
            self._set("none")

    def _finish(self, state: TurnState) -> bool:
        """Only a turn can end. On resuming, an agent may close the one that its predecessor left open."""
        if not (self.track.in_a_turn or self.track.doubt):
            return False
        self._set(state)
        self.track.same_calls.length = 0
        self.track.open_calls.clear()
        return True

    def _set(self, state: TurnState) -> None:
        track = self.track
        if state != track.state or track.doubt:
            track.at = self._at
        track.state, track.error, track.doubt = state, None, ""

    def _counts(self) -> bool:
        # What was skipped is read late, and would pass for progress.
        return self._at > self.track.counted and self.track.role != "skipped"

    def _note(self, key: str, amount: int) -> int | None:
        seen = self.track.seen
        before = seen.pop(digest := _digest(key), None)
        seen[digest] = max(amount, before or 0)
        if len(seen) > _REMEMBERED:
            del seen[next(iter(seen))]
        return before


def _digest(*values: object) -> int:
    return zlib.crc32(msgspec.json.encode(values))
