"""The report as a person reads it: what needs them, the timelines, and then each agent's story."""

import os
import re
from collections.abc import Iterable, Iterator

import click

from ...messages.report import AgentReport, Need, Report
from ...policy.amounts import show_amount
from ..output import safe
from ..words import NO_AGENTS, count
from .chart import chart
from .ink import cells, cut, flow, ink, pad, wrap
from .stories import shared_story, story
from .times import at, clock, lasted

_IN_ASCII = str.maketrans("▆▁·✔✖■▸▲“”…", '#_.+x->!""~')
_NARROWEST, _WIDEST = 50, 160
_DAEMON, _SHARED = "daemon", "shared"


def page(night: Report, width: int, encoding: str = "utf-8") -> str:
    """With colour codes, unless the environment asks for none."""
    width, now = min(max(width, _NARROWEST), _WIDEST), at(night.until)
    active = [agent for agent in night.agents if _has_news(agent)]
    shared = dict.fromkeys(each for agent in night.agents if (each := agent.changes) and len(each.agents) > 1)
    named = (_DAEMON, *(agent.label for agent in active), *(need.agent or "" for need in night.needs))
    names = min(max(map(cells, named)), width // 4)
    room = width - names - 2

    def beside(name: str, rows: Iterable[str], style: str = "bold") -> Iterator[str]:
        for number, row in enumerate(rows):
            yield pad("" if number else ink(cut(name, names), style), names + 2) + row

    needs = [row for need in night.needs for row in beside(need.agent or _DAEMON, _need(need, now, room))]
    charted = [agent for agent in active if agent.timeline]
    quiet = ", ".join(safe(agent.label) for agent in night.agents if not _has_news(agent))
    parts = (
        list(_heading(night, width)),
        [ink("Needs you", "bold yellow"), *needs] if needs else _all_is_well(night, width),
        chart(charted, now, names, width) if charted else [],
        [
            *(row for agent in active for row in beside(agent.label, story(agent, now, room))),
            *(row for changes in shared for row in beside(_SHARED, shared_story(changes, room), "dim")),
            *beside("quiet", wrap("", quiet, room) if quiet else [], "dim"),
        ],
    )
    text = "\n\n".join("\n".join(line.rstrip() for line in part) for part in parts if part)
    text = text if encoding.lower().startswith("utf") else text.translate(_IN_ASCII)
    return click.unstyle(text) if os.getenv("NO_COLOR") or os.getenv("TERM") == "dumb" else text


def _has_news(agent: AgentReport) -> bool:
    """One that was hardly watched is not known to have been quiet."""
    changes = agent.changes if agent.changes and len(agent.changes.agents) == 1 else None
    changed = changes and (changes.commits or changes.files or changes.problem)
    eventful = any(span.use not in ("idle", "off", "not-watched") for span in agent.timeline)
    return bool(eventful or changed or agent.task or agent.actions or agent.tokens or agent.not_watched > agent.idle)


def _heading(night: Report, width: int) -> Iterator[str]:
    worked, lost = sum(each.worked for each in night.agents), sum(sum(each.lost.values()) for each in night.agents)
    tokens, now = sum(each.tokens or 0 for each in night.agents), at(night.until)
    parts = (
        ink(f"Since {clock(at(night.since), now)}", "bold"),
        count(len(night.agents), "agent"),
        worked and f"{lasted(worked)} worked",
        lost >= 1 and f"{lasted(lost)} lost",
        tokens and f"{show_amount(tokens)} tokens",
    )
    yield from flow("", [part for part in parts if isinstance(part, str)], width, " · ")
    if gaps := night.not_watched:
        when = f"from {clock(at(gaps[0].began), now)}" if len(gaps) == 1 else f"in {len(gaps)} stretches"
        yield ink(f"Not watched for {lasted(sum(gap.seconds for gap in gaps))}, {when}", "dim")


def _all_is_well(night: Report, width: int) -> list[str]:
    if night.agents:
        return [ink("✔ Nothing needs you.", "green")]
    return list(wrap("", NO_AGENTS, width))


def _need(need: Need, now: float, width: int) -> Iterator[str]:
    word = "at" if need.state == "task failed" else "since"
    when = f" {word} {clock(at(need.since), now)}" if need.since else ""
    yield from wrap("", f"{ink(need.state, 'yellow')}{when}: {cut(need.why, 2 * width - 40)}", width)
    do = safe(need.do if "`" in need.do else f"{need.do}: `{need.command}`")
    for row in wrap("", do[0].upper() + do[1:], width):
        yield re.sub(r"`[^`]*`", lambda command: ink(command[0], "bold cyan"), row)
