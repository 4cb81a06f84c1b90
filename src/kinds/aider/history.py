"""The lines of Aider's chat history, which is Markdown without times.

It shows a request and its failure. After a reply it does not show whether Aider is at its prompt, asks a question or
goes on working, so no state is claimed then.
"""

import re
from datetime import datetime

from ..track import Tracker

STARTED = "# aider chat started at "
_STARTUP = 60
"""Seconds within which it writes that line, which it may do twice."""
_COUNT = re.compile(r"([\d.]+)(k?) (sent|cache hit|received)")
_STATUSES = {
    "AuthenticationError": 401,
    "Timeout": 408,
    "RateLimitError": 429,
    "InternalServerError": 500,
    "BadGatewayError": 502,
    "ServiceUnavailableError": 503,
    "APIConnectionError": 503,
}

# What a track's notes say.
OWN = "own"
"""This process's part of the file has begun."""
EARLIER = "earlier"
"""The file has messages from before that."""
LATER = "later"
"""Another Aider has started in the file since."""
STARTS = "starts"
_TYPING = "typing"
_REPLIES = "replies"


class History:
    """Aider ends its own lines with two spaces, which tells them from a reply's headings and quotations."""

    def __init__(self) -> None:
        self.version = ""
        self._reply: list[str] = []

    def parse(self, line: str, written: float, tracker: Tracker) -> None:
        track, notes = tracker.track, tracker.track.notes
        is_typed, is_notice = (line.startswith(mark) and line.endswith("  ") for mark in ("#### ", "> "))
        track.has_messages |= is_typed
        if line.startswith(STARTED):
            _started(line, tracker)
        if OWN not in notes:
            tracker.is_ours(0.0)
            notes[EARLIER] = notes.get(EARLIER, 0) or is_typed
            return
        tracker.is_ours(max(written, track.since + 0.001))
        if not (is_typed or is_notice or line.startswith(STARTED)):
            self._reply.append(line)
        elif self._reply:
            if is_notice:  # Otherwise it is the part of a reply that came before an interrupt.
                tracker.reply("\n".join(self._reply))
            self._reply = []
        if not is_typed:
            notes.pop(_TYPING, None)
        elif _TYPING not in notes:  # A message of several lines has the mark on each.
            _typed(line[5:].strip(), tracker)
        if is_notice:
            self._notice(line[2:].strip(), tracker)

    def _notice(self, text: str, tracker: Tracker) -> None:
        track = tracker.track
        if version := re.fullmatch(r"Aider v(\S+)", text):
            self.version = version[1]
        elif error := re.match(r"litellm\.(\w+)", text):
            tracker.begin()
            tracker.fail(text, status=_STATUSES.get(error[1], 0))
        elif re.match(r"Model \S+ has hit a token limit", text):
            tracker.begin()
            tracker.fail(text, known="context-full")
        elif text.startswith("Retrying in ") and track.error:
            track.state = "running"  # It keeps the error that holds it up.
        elif text.startswith("^C") and track.in_a_turn:
            tracker.interrupt()
        elif text.startswith("Tokens: "):
            counts = {what: float(number) * (1000 if k else 1) for number, k, what in _COUNT.findall(text)}
            track.notes[_REPLIES] = track.notes.get(_REPLIES, 0) + 1
            spent = counts.get("sent", 0) - counts.get("cache hit", 0) + counts.get("received", 0)
            tracker.spend(str(track.notes[_REPLIES]), round(spent), cached=round(counts.get("cache hit", 0)))
            tracker.end()
        elif text and track.in_a_turn:
            track.state, track.error = "none", None  # Something other than the request came next, such as a question.


def _started(line: str, tracker: Tracker) -> None:
    track, notes = tracker.track, tracker.track.notes
    try:
        delay = datetime.fromisoformat(line.removeprefix(STARTED).strip()).timestamp() - track.since
    except ValueError:
        return
    notes[STARTS] = notes.get(STARTS, 0) + 1
    if delay > _STARTUP or track.prompted:
        notes[LATER] = 1
    elif delay > -1:  # It drops the fraction of a second.
        notes[OWN] = 1


def _typed(text: str, tracker: Tracker) -> None:
    """A command that speaks to the model, such as /ask, is followed by its message."""
    if not text.startswith(("/", "!", "<blank>")):
        tracker.track.notes[_TYPING] = 1
        tracker.prompt()
