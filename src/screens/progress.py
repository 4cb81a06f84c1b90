"""Whether an agent has said anything new. Movement is not progress, and neither is our own echo."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal
from zlib import crc32

from ..messages.host import Screen
from ..messages.screen import Fingerprint, Reading
from .echo import letters, without_echo
from .text import plain, squash

_MEMORY = 256
_TAILS = sorted({round(1.5**power) for power in range(28)})
_TICKING = re.compile(
    r"""(?=[^\sA-Za-z]|[Ee]la|[Tt]ok) (?:  # only for speed: where any of these can begin
      (?<![\w.])\d[\d.,]*\s*(?:k?\s*tokens?|(?:[dhm]\s*\d+)*(?:ms|[hms])|(?:sec(?:ond)?|min(?:ute)?|hour)s?)\b
    | (?<![\w:.])\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?(?!:?\d)(?:\s?[AP]M)? | (?<=\dT)\d\d:\d\d:[\d.]+
    | (?:[Ee]lapsed|[Tt]okens):?\s*\d[\d.,:]*\w*
    | (?<!\S)[-|/\\*](?!\S) | [(\[][-|/\\][)\]] | (?<!\.)\.{1,3}(?!\.)[-|/\\]?
    | [\u2800-\u28ff·•●○◦∙⏺◐◓◑◒◴◷◶◵✢✳✶✻✽✦⊶⊷…↑↓()] )""",
    re.VERBOSE,
)
_ALIVE = re.compile(
    r"(?<![\w-])(?<!respond )(?<!(?i:not) )ALIVE(?![\w-])|^\W*(?i:(?:yes\W+)?(?:i.?a?m )?(?:still )?alive)\W*$"
)
_OVERLAP = 24


def advance(
    before: Fingerprint, reading: Reading, typed: Sequence[str]
) -> tuple[Fingerprint, Literal["none", "new", "loop"]]:
    """The next fingerprint, and whether the output is as it was, has something new, or moved only to repeat itself.

    `typed` are our own recent messages.
    """
    own = without_echo(reading.output, typed)
    recent = _steady("\n".join(own[reading.interrupted :]).rstrip())[-_MEMORY // 2 :]
    lines = [*_steady("\n".join(own[: reading.interrupted])), *recent][-_MEMORY // 2 :]
    if not lines:
        return before, "none"
    stream = "".join(lines)
    hashes = [_hash(line) for line in lines]
    seen = tuple(reversed(dict.fromkeys(reversed([*before.seen, *hashes]))))[-_MEMORY:]
    tails = (*(_hash(stream[-length:]) for length in _TAILS if length < len(stream)), _hash(stream))
    after = Fingerprint(seen, len(stream), tails)
    if not recent or _same_end(before, stream):
        return after, "none"
    return after, "loop" if set(hashes[-len(recent) :]) <= set(before.seen) else "new"


def steady_digest(screen: Screen) -> int:
    """A hash of the screen that spinners and clocks do not change."""
    return _hash("".join(_steady(plain(screen.text))))


def _same_end(before: Fingerprint, stream: str) -> bool:
    """Whether `stream` is the output as it was, with more or less of its top in view."""
    if not before.tails:
        return False
    if len(stream) < before.size:
        length, tail = max(pair for pair in zip(_TAILS, before.tails, strict=False) if pair[0] <= len(stream))
        return _hash(stream[-length:]) == tail
    grew = len(stream) > before.size and _hash(stream[: before.size]) == before.tails[-1]
    return _hash(stream[-before.size :]) == before.tails[-1] and not grew


def answered(before: Reading, after: Reading, typed: Sequence[str]) -> bool:
    """Whether `after` shows a reply ALIVE that `before` did not. The health check is the last of `typed`."""
    if not (replies := _replies(after, typed)):
        return False
    was, now = (letters("".join(reading.dialogue)) for reading in (before, after))
    length, end = _old_end(was, now)
    check = letters(typed[-1]) if typed else ""
    # A wider pane brings older checks back into view, so a new echo is the weaker sign of the two.
    if length <= max(len(was) // 2, _OVERLAP) and check not in was and 0 <= now.find(check) < replies[-1]:
        return True
    if length >= min(len(was), _OVERLAP):
        return replies[-1] >= end
    # With nothing of the old screen left, its replies are gone too.
    gone = not any(len(line) > len("ALIVE") and line in now for line in map(letters, before.dialogue))
    return len(replies) > len(_replies(before, typed)) or (gone and min(len(was), len(now)) > _OVERLAP)


def _replies(reading: Reading, typed: Sequence[str]) -> list[int]:
    """Where each reply ALIVE stands, counted in the letters of the dialogue."""
    places = []
    place = 0
    for line, own in zip(reading.dialogue, without_echo(reading.dialogue, typed), strict=True):
        if "alive" in own.lower() and _ALIVE.search(own) and line in reading.output:
            places.append(place + letters(line).upper().rfind("ALIVE"))
        place += len(letters(line))
    return places


def _old_end(was: str, now: str) -> tuple[int, int]:
    """The length of the longest end of `was` that `now` still shows, and where in `now` it stops."""
    start = bisect_left(range(len(was)), True, key=lambda at: was[at:] in now)
    return len(was) - start, now.find(was[start:]) + len(was) - start


@lru_cache(64)
def _steady(output: str) -> tuple[str, ...]:
    """Its lines without white space, and without what ticks or spins."""
    squashed = map(squash, _TICKING.sub("", output).split("\n"))
    # A stray mark or two is what is left of a wrapped echo, or a cursor.
    return tuple(line for line in squashed if len(line) > 2 or letters(line))


def _hash(text: str) -> int:
    return crc32(text.encode(errors="replace"))
