"""The agents' timelines, one above the other. Each use of time has a glyph of its own, so no colour is needed."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...messages.report import AgentReport, Span
from ...policy.amounts import show_amount
from .ink import cut, flow, ink, pad
from .times import at, lasted


class Look(NamedTuple):
    glyph: str
    style: str
    words: str
    weight: float = 3
    """A cell shows what has the most weight in it, so that short trouble and short work are not drowned out."""


LOOKS = {
    "worked": Look("▆", "green", "working", 1),
    "idle": Look("▁", "cyan", "idle", 0.2),
    "waiting": Look("?", "bold yellow", "waiting for you"),
    "limit": Look("z", "bold magenta", "usage limit"),
    "error": Look("e", "bold magenta", "API errors"),
    "stalled": Look("!", "bold red", "stalled"),
    "looping": Look("o", "bold red", "looping"),
    "paused": Look("=", "yellow", "paused"),
    "down": Look("-", "red", "down"),
    "died": Look("x", "bold red", "died"),
    "unknown": Look("~", "dim", "unknown", 1),
    "not-watched": Look("·", "dim", "not watched"),
    "off": Look(" ", "", "", 0.01),
}
_FIGURES = ("WORKED", "LOST", "TOKENS")
_STEPS = (10, 15, 30, *(60 * each for each in (1, 2, 5, 10, 15, 30)), *(3600 * each for each in (1, 2, 3, 6, 12, 24)))
_DAY = 86400


class Scale(NamedTuple):
    began: float
    ended: float
    width: int

    def place(self, moment: float) -> float:
        return (moment - self.began) / (self.ended - self.began) * self.width


def chart(agents: Sequence[AgentReport], until: float, names: int, width: int) -> list[str]:
    """`names` is the width of the first column. The chart begins where the first timeline does."""
    began = min(at(agent.timeline[0].began) for agent in agents if agent.timeline)
    scale = Scale(min(began, until - 1), until, max(width - names - 2 - 8 * len(_FIGURES), 10))
    lines, used = [ink(f"{'':{names + 2}}{_axis(scale)}{''.join(each.rjust(8) for each in _FIGURES)}", "dim")], set()
    for agent in agents:
        used.update(uses := _cells(agent, scale))
        bar = "".join(ink(LOOKS[use].glyph * len(list(run)), LOOKS[use].style) for use, run in itertools.groupby(uses))
        lost = sum(agent.lost.values())
        figures = (
            lasted(agent.worked) if agent.worked else "-",
            lasted(lost) if lost >= 1 else "-",
            show_amount(agent.tokens) if agent.tokens else "-",
        )
        name = pad(ink(cut(agent.label, names), "bold"), names)
        lines.append(f"{name}  {bar}{''.join(ink(each.rjust(8), 'dim' * (each == '-')) for each in figures)}")
    shown = (look for use, look in LOOKS.items() if use in used and look.words)
    legend = [f"{ink(look.glyph, look.style)} {ink(look.words, 'dim')}" for look in shown]
    return [*lines, *flow(" " * (names + 2), legend, width, "  ")]


def _cells(agent: AgentReport, scale: Scale) -> list[str]:
    weights = [defaultdict[str, float](float) for _ in range(scale.width)]
    for span in agent.timeline:
        for cell, share in _shares(span, scale):
            weights[cell][span.use] += share * LOOKS[span.use].weight
    uses = [max(each, key=each.__getitem__, default="off") for each in weights]
    for death in agent.deaths:
        uses[min(max(int(scale.place(at(death))), 0), scale.width - 1)] = "died"
    return uses


def _shares(span: Span, scale: Scale) -> Iterator[tuple[int, float]]:
    left, right = scale.place(began := at(span.began)), scale.place(began + span.seconds)
    for cell in range(max(int(left), 0), min(math.ceil(right), scale.width)):
        yield cell, min(right, cell + 1) - max(left, cell)


def _axis(scale: Scale) -> str:
    """Round times as the clock on the wall showed them, also across a change of daylight time."""
    least = (scale.ended - scale.began) / scale.width * 8
    step = next((step for step in _STEPS if step >= least), _DAY)
    form = "%H:%M:%S" if step < 60 else "%H:%M" if step < 12 * 3600 else "%a %H:%M" if step < _DAY else "%b %d"
    axis, last = "", None
    for cell in range(scale.width):
        local = time.localtime(end := scale.began + (cell + 1) / scale.width * (scale.ended - scale.began))
        mark = (end + local.tm_gmtoff) // step * step
        label = time.strftime(form, time.gmtime(mark))
        if last not in (None, mark) and cell >= len(axis) + 2 * bool(axis) and cell + len(label) <= scale.width:
            axis = axis.ljust(cell) + label
        last = mark
    return axis.ljust(scale.width)
