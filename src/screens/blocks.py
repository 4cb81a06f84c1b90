"""Messages that have no mark of their own, but share a gutter or a background, and differ in colour."""

from collections.abc import Iterator
from itertools import groupby
from typing import Literal, NamedTuple

from .paint import Painted
from .profile import NEVER, Pattern, Profile


class Block(NamedTuple):
    kind: Literal["prompt", "queued", "error", "result"]
    span: range
    lines: list[str]
    """Its text, without the gutter."""


def blocks_of(profile: Profile, rows: list[str], paint: list[Painted]) -> Iterator[Block]:
    """`paint` has the same rows with their colours, and is empty if the screen has none."""

    def binding(at: int) -> str | bool:
        return paint[at].background if paint and profile.shaded else bool(profile.gutter.match(rows[at]))

    def begins(at: int, mark: Pattern, colours: Pattern) -> bool:
        return bool(colours.match(paint[at].text) if paint and colours is not NEVER else mark.match(rows[at]))

    if profile.gutter is NEVER and not profile.shaded:
        return
    for numbers in (list(group) for bound, group in groupby(range(len(rows)), binding) if bound):
        span = range(numbers[0], numbers[-1] + 1)
        filled = {at: line for at in span if (line := profile.gutter.sub("", rows[at], 1))}
        lines = list(filled.values())
        if not filled:
            yield Block("result", span, [""])
        elif begins(min(filled), profile.error, profile.painted_error):
            yield Block("error", span, lines)
        elif not begins(min(filled), profile.prompt, profile.painted_prompt):
            yield Block("result", span, lines)
        elif len(lines) > 1 and profile.queue.match(lines[-1]):
            yield Block("queued", span, lines[:-1])
        else:
            yield Block("prompt", span, lines)
