"""Whether an agent has said anything new. Movement is not progress, and neither is our own echo."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal
from zlib import crc32

from ..messages.screen import Fingerprint, Reading
from .echo import letters, without_echo
from .text import squash

_MEMORY = 256
_TAILS = sorted({round(1.5**power) for power in range(28)})
_TICKING = re.compile(
    r"""(?<![\w.])\d[\d.,]*\s*(?:k?\s*tokens?|(?:[dhm]\s*\d+)*(?:ms|[hms])|(?:sec(?:ond)?|min(?:ute)?|hour)s?)\b
    | (?<![\w:.])\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?(?!:?\d)(?:\s?[AP]M)? | (?<=\dT)\d\d:\d\d:[\d.]+
    | (?:[Ee]lapsed|[Tt]okens):?\s*\d[\d.,:]*\w*
    | (?<!\S)[-|/\\*](?!\S) | [(\[][-|/\\][)\]] | (?<!\.)\.{1,3}(?!\.)[-|/\\]?
    | [\u2800-\u28ff·•●○◦∙⏺◐◓◑◒◴◷◶◵✢✳✶✻✽✦⊶⊷…↑↓()]""",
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
    lines = _steady(without_echo(reading.output, typed))[-_MEMORY // 2 :]
    if not lines:
        return before, "none"
    stream = "".join(lines)
    hashes = [_hash(line) for line in lines]
    seen = tuple(reversed(dict.fromkeys(reversed([*before.seen, *hashes]))))[-_MEMORY:]
    tails = (*(_hash(stream[-length:]) for length in _TAILS if length < len(stream)), _hash(stream))
    after = Fingerprint(seen, len(stream), tails)
    if _same_end(before, stream):
        return after, "none"
    return after, "loop" if set(hashes) <= set(before.seen) else "new"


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
    was, now = (letters("".join(reading.dialogue)) for reading in (before, after))
    # A wider pane, or a box that has shrunk, brings older rows back into view at the top.
    top = max(now.find(was[: len(was) // 2]), 0) if len(was) > 2 * _OVERLAP else 0
    replies = [place for place in _replies(after, typed) if place >= top]
    if not replies:
        return False
    check = letters(typed[-1]) if typed else ""
    if check not in was and top <= now.find(check, top) < replies[-1]:
        return True
    if (known := _overlap(was, now)) is not None:
        return replies[-1] >= known
    # With nothing of the old screen left, its replies are gone too.
    gone = not any(len(line) > len("ALIVE") and line in now for line in map(letters, before.dialogue))
    return len(replies) > len(_replies(before, typed)) or (gone and min(len(was), len(now)) > _OVERLAP)


def _replies(reading: Reading, typed: Sequence[str]) -> list[int]:
    """Where each reply ALIVE stands, counted in the letters of the dialogue."""
    places = []
    place = 0
    for line, own in zip(reading.dialogue, without_echo(reading.dialogue, typed), strict=True):
        if _ALIVE.search(own) and line in reading.output:
            places.append(place + letters(line).upper().rfind("ALIVE"))
        place += len(letters(line))
    return places


def _overlap(was: str, now: str) -> int | None:
    """How much of `now` was there before, if the one has merely scrolled or grown into the other."""
    if (start := now.find(was)) >= 0:
        return start + len(was)
    start = -1
    while (start := was.find(now[:_OVERLAP], start + 1)) >= 0:
        if now.startswith(was[start:]):
            return len(was) - start
    return None


def _steady(lines: Iterable[str]) -> list[str]:
    """The lines without white space, and without what ticks or spins."""
    return [line for row in _TICKING.sub("", "\n".join(lines)).split("\n") if (line := squash(row))]


def _hash(text: str) -> int:
    return crc32(text.encode(errors="replace"))
