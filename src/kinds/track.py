"""What one file of records has said so far, in terms that all kinds share.

A kind's reader turns each line into calls on a `Tracker`. The rules of counting are here, once.
"""

import zlib
from datetime import datetime
from typing import Self

import msgspec
from msgspec.structs import replace

from ..messages.records import Failure, Goal, Turn, TurnState
from ..screens import reset_time
from ..screens.asking import ends_in_question
from ..screens.passing import is_passing
from ..screens.transcript import failure
from .calls import call_in_words
from .subject import Subject
from .tail import Tail

_UNCUT = 4000
"""How much of a text is kept until it is masked. A cut could take away the part by which a secret is known."""
_EXCERPT = 300
_REMEMBERED = 4096
_STORED_IDS = 12
_OPEN_CALLS = 32
_FAILURES: dict[int | str | None, Failure] = {
    401: "auth-error",
    429: "rate-limited",
    "auth-error": "auth-error",
    "rate-limited": "rate-limited",
    "context-full": "context-full",
}
"""By the HTTP status, or by what the kind's profile makes of the words."""


class Totals(msgspec.Struct, omit_defaults=True):
    work: int = 0
    prompts: int = 0
    tokens: int | None = None


class Streak(msgspec.Struct, array_like=True):
    """The same thing several times in a row."""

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
    id: str
    """The conversation's. Empty for a subagent's file."""
    since: float
    """Older records are those of another process."""
    counted: float
    """Records up to this time are in the totals already: a fork or a rewritten file shows them a second time."""
    tail: Tail = msgspec.field(default_factory=Tail)
    latest: float = 0
    """The time of the newest record."""
    has_messages: bool = False
    """The conversation has something in it, whoever wrote that."""
    state: TurnState = "none"
    at: float = 0
    prompted: float = 0
    """The time of the last prompt."""
    context: int = 0
    error: Error | None = None
    words: str = ""
    """The end of the last reply."""
    asked: bool = False
    """That reply ends in a question."""
    replied: bool = False
    """A reply is the last thing that happened."""
    goal: Goal = ""
    doubt: str = ""
    """Why the state may be out of date. The next record that sets the state clears it."""
    unknown_lines: int = 0
    """Records of unknown types, in a row."""
    same_calls: Streak = msgspec.field(default_factory=Streak)
    same_replies: Streak = msgspec.field(default_factory=Streak)
    last_call: int = 0
    """The hash of the call that had the last result."""
    repeated: str = ""
    """That call in words, if it has been made again."""
    open_calls: dict[int, int] = {}
    """For each tool call without a result, the hashes of its id and of its content."""
    seen: dict[int, int] = {}
    """Hashes of the latest records' ids, with the tokens that each has cost."""
    notes: dict[str, float] = {}
    """Whatever else the kind's reader has to remember."""

    @property
    def in_a_turn(self) -> bool:
        return self.state in ("running", "waiting")

    def to_store(self) -> Self:
        """Without the agent's words, which must not be stored."""
        error = self.error and replace(self.error, words="")
        return replace(self, seen=dict(list(self.seen.items())[-_STORED_IDS:]), words="", repeated="", error=error)

    def describe(self, turn: Turn) -> Turn:
        """Fill in the state."""
        if error := self.error:
            turn = replace(turn, failure=error.failure, passing=error.passing)
            turn = replace(turn, error=error.words, resets_at=error.resets_at)
        return replace(
            turn,
            state=self.state,
            at=self.at or self.since,
            waiting_for="question" if self.state == "waiting" else "",
            asks=self.state == "ended" and self.replied and (self.asked or self.words == "?"),  # in older cursors
            last_words=self.words,
            goal=self.goal,
            context=self.context,
            repeats=max(self.same_calls.length, self.same_replies.length),
            repeated=self.repeated if self.same_calls.length >= self.same_replies.length else self.words,
        )


class Tracker:
    """Takes the new lines of one file. For each, call `is_ours` first, and then whatever says what happened.

    Leaving its `with` block masks and shortens the texts that remain in the track.
    """

    def __init__(self, track: Track, totals: Totals, subject: Subject) -> None:
        self.track, self._totals, self._subject = track, totals, subject
        self._at = 0.0
        self._masked = track.words, track.error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        track, (words, error) = self.track, self._masked
        if track.words is not words:
            track.words = self._subject.masked(track.words)[-_EXCERPT:] if track.id else ""
        if track.error and track.error is not error:
            track.error = replace(track.error, words=self._subject.masked(track.error.words)[:_EXCERPT])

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
        """False for an id that has been seen before."""
        return self._note(key, 0) is None

    def prompt(self) -> None:
        """It took a message for the model."""
        self.track.prompted = self._at
        if self.track.id and self._counts():
            self._totals.prompts += 1
        self.begin()

    def begin(self) -> None:
        """A turn began, with or without a prompt."""
        self.track.replied = False
        self._set("running")

    def reply(self, text: str) -> None:
        self.work()
        self._set("running")
        if text := text.strip():
            self.track.words, self.track.replied = text[-_UNCUT:], True
            self.track.asked = ends_in_question(self.track.words.split("\n"))
            self.track.same_replies.add(_digest(text))

    def call(self, id: str, *what: object, asks: bool = False) -> None:
        """`asks`: the tool puts a question to a person."""
        track = self.track
        self.work()
        self._set("waiting" if asks else "running")
        track.replied = False
        track.open_calls[_digest(id)] = digest = _digest(*what)
        if digest == track.last_call and track.same_calls.length > 1 and not track.repeated:
            track.repeated = self._subject.masked(call_in_words(what)[:_UNCUT])[:_EXCERPT]
        if len(track.open_calls) > _OPEN_CALLS:
            del track.open_calls[next(iter(track.open_calls))]

    def result(self, id: str, what: object) -> None:
        track = self.track
        if (call := track.open_calls.pop(_digest(id), None)) is None and not track.in_a_turn:
            return  # On resuming, an agent makes up results for the calls that were cut short.
        self.work()
        if not track.same_calls.add(_digest(call, what)):
            track.same_replies, track.repeated = Streak(), ""
        track.last_call = call or 0
        if track.state == "waiting":
            self._set("running")

    def work(self) -> None:
        """Progress that is no reply, call or result, such as thinking."""
        if self._counts():
            self._totals.work += 1

    def spend(self, response: str, tokens: int, *, cached: int = 0, aside: bool = False) -> None:
        """One response may be recorded several times, with a count that grows.

        `cached` input is not spent, but fills the context. A request made `aside` has a context of its own.
        """
        if tokens + cached and not aside:
            self.track.context = tokens + cached
        before = self._note(f"tokens {response}", tokens) or 0
        if self._counts():
            self._totals.tokens = (self._totals.tokens or 0) + max(0, tokens - before)

    def end(self) -> None:
        self._finish("ended")

    def interrupt(self) -> None:
        self._finish("interrupted")

    def fail(self, words: str, *, status: int = 0, known: Failure = "", resets_at: float = 0) -> None:
        """`status` is that of HTTP, and `known` is what the record's own code for the error stands for."""
        if not self._finish("failed"):
            return
        words = words[:_UNCUT]
        kind = known or _FAILURES.get(status) or _FAILURES.get(failure(self._subject.profile, words), "api-error")
        if kind == "rate-limited":
            named = reset_time(words, datetime.fromtimestamp(self._at).astimezone())
            self.track.error = Error(kind, words, True, resets_at or (named.timestamp() if named else 0))
        else:
            passing = status == 408 or status >= 500 if status else is_passing(words)
            self.track.error = Error(kind, words, kind == "api-error" and passing, 0)

    def compacted(self) -> None:
        """The conversation was shortened, which mends a full context."""
        self.track.context = 0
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
        return self._at > self.track.counted

    def _note(self, key: str, amount: int) -> int | None:
        """Remember the largest amount for a key. Returns the one before."""
        seen = self.track.seen
        before = seen.pop(digest := _digest(key), None)
        seen[digest] = max(amount, before or 0)
        if len(seen) > _REMEMBERED:
            del seen[next(iter(seen))]
        return before


def _digest(*values: object) -> int:
    return zlib.crc32(msgspec.json.encode(values))
