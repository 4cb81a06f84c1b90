"""Messages that have no mark of their own, but share a gutter or a background, and differ in colour."""

from collections.abc import Iterator
from itertools import groupby
from typing import Literal, NamedTuple

from .profile import NEVER, Pattern, Profile


class Block(NamedTuple):
    kind: Literal["prompt", "queued", "error", "result"]
    span: range
    lines: list[str]
    """Its text, without the gutter."""


def blocks_of(profile: Profile, rows: list[str], paint: list[str]) -> Iterator[Block]:
    """`paint` has the same rows with their colours, and is empty if the screen has none."""

    def is_inside(at: int) -> bool:
        return bool(profile.block.match(rows[at]) or (paint and profile.painted_block.match(paint[at])))

    def begins(at: int, mark: Pattern, colours: Pattern) -> bool:
        return bool(colours.match(paint[at]) if paint and colours is not NEVER else mark.match(rows[at]))

    if profile.block is NEVER and profile.painted_block is NEVER:
        return
    for inside, group in groupby(range(len(rows)), is_inside):
        numbers = list(group)
        lines = {at: line for at in numbers if inside and (line := profile.block.sub("", rows[at], 1))}
        if not lines:
            yield from [Block("result", range(numbers[0], numbers[-1] + 1), [""])] * inside
            continue
        first, text = min(lines), list(lines.values())
        span = range(numbers[0], numbers[-1] + 1)
        if begins(first, profile.error, profile.painted_error):
            yield Block("error", span, text)
        elif not begins(first, profile.prompt, profile.painted_prompt):
            yield Block("result", span, text)
        elif len(text) > 1 and profile.queue.match(text[-1]):
            yield Block("queued", span, text[:-1])
        else:
            yield Block("prompt", span, text)
