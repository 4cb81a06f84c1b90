"""The report as a person reads it: what needs them, the timelines, and then each agent's story."""

import os
import re
import time
from collections.abc import Iterator, Sequence

import click

from ...messages.report import AgentReport, ChangedFile, Changes, EarlierTask, Need, Report
from ...messages.tasks import TaskStatus
from ...policy.amounts import show_amount
from ..output import safe
from ..words import count
from .chart import LOOKS, at, chart, lasted
from .ink import cells, cut, flow, ink, pad, wrap

_TASKS = {"passed": ("✔", "green"), "failed": ("✖", "red"), "cancelled": ("■", "dim"), "open": ("▸", "yellow")}
_DEEDS = {
    "checked": "ran its check",
    "nudged": "nudged it",
    "interrupted": "interrupted it",
    "pardoned": "pardoned it",
    "executed": "executed it",
    "restarted": "restarted it",
    "resumed": "resumed it",
    "continued": "asked it to go on",
    "quarantined": "quarantined it",
    "paused": "paused it",
    "alerted": "told you",
}
_IN_ASCII = str.maketrans("▆▁·✔✖■▸“”…", '#_.+x->""~')
_WIDEST, _MOST_TESTS, _LABEL = 160, 8, 9


def page(night: Report, width: int, encoding: str = "utf-8") -> str:
    """With colour codes, unless `NO_COLOR` is set."""
    width = min(max(width, 50), _WIDEST)
    active = [agent for agent in night.agents if _has_news(agent)]
    quiet = [safe(agent.name) for agent in night.agents if not _has_news(agent)]
    parts = [_heading(night, width), _needs(night, width)]
    if charted := [agent for agent in active if agent.timeline]:
        parts.append(chart(charted, at(night.until), width))
    parts += [_story(agent, at(night.until), width) for agent in active]
    shared = {each.directory: each for agent in night.agents if (each := agent.changes) and len(each.agents) > 1}
    parts += [_shared(changes, width) for changes in shared.values()]
    if quiet:
        parts.append(wrap(ink("Quiet: ", "dim"), ", ".join(quiet), width))
    text = "\n\n".join("\n".join(line.rstrip() for line in part) for part in parts if part)
    text = text if encoding.lower().startswith("utf") else text.translate(_IN_ASCII)
    return click.unstyle(text) if os.getenv("NO_COLOR") or os.getenv("TERM") == "dumb" else text


def _has_news(agent: AgentReport) -> bool:
    changes = agent.changes if agent.changes and len(agent.changes.agents) == 1 else None
    changed = changes and (changes.commits or changes.files or changes.problem)
    eventful = any(span.use not in ("idle", "off", "not-watched") for span in agent.timeline)
    return bool(eventful or changed or agent.task or agent.actions or agent.tokens or agent.not_watched >= 60)


def _clock(moment: float, now: float) -> str:
    form = "%H:%M" if time.localtime(moment)[:3] == time.localtime(now)[:3] else "%a %H:%M"
    return time.strftime(form if now - moment < 6 * 86400 else "%Y-%m-%d %H:%M", time.localtime(moment))


def _heading(night: Report, width: int) -> list[str]:
    worked, lost = sum(each.worked for each in night.agents), sum(sum(each.lost.values()) for each in night.agents)
    tokens, unwatched = sum(each.tokens or 0 for each in night.agents), sum(each.seconds for each in night.not_watched)
    parts = (
        ink(f"Since {_clock(at(night.since), at(night.until))}", "bold"),
        count(len(night.agents), "agent"),
        worked and f"{_hours(worked)} worked",
        lost >= 1 and f"{_hours(lost)} lost",
        tokens and f"{show_amount(tokens)} tokens",
        unwatched and ink(f"{_hours(unwatched)} not watched", "yellow"),
    )
    return flow("", [part for part in parts if isinstance(part, str)], width, " · ")


def _hours(seconds: float) -> str:
    """Five agents can work for forty hours in one night, which nobody calls a day and a half."""
    return lasted(seconds) if seconds < 23 * 3600 else f"{seconds / 3600:,.0f}h"


def _needs(night: Report, width: int) -> list[str]:
    if not night.agents:
        return ["No agents yet. Add one with `townwatch add NAME -- COMMAND`."]
    if not night.needs:
        return [ink("✔ Nothing needs you.", "green")]
    names = min(max(cells(need.agent or "townwatch") for need in night.needs), width // 4)
    return [ink("Needs you", "bold yellow"), *(row for need in night.needs for row in _need(need, night, names, width))]


def _need(need: Need, night: Report, names: int, width: int) -> Iterator[str]:
    lead = f"  {pad(ink(cut(need.agent or 'townwatch', names), 'bold'), names)}  "
    word = "at" if need.state == "task failed" else "since"
    when = f" {word} {_clock(at(need.since), at(night.until))}" if need.since else ""
    yield from wrap(lead, f"{ink(need.state, 'yellow')}{when}: {cut(need.why, 2 * width - 60)}", width)
    do = safe(need.do if "`" in need.do else f"{need.do}: `{need.command}`")
    for row in wrap(" " * cells(lead), do[0].upper() + do[1:], width):
        yield re.sub(r"`([^`]*)`", lambda command: ink(command[1], "bold cyan"), row)


def _story(agent: AgentReport, now: float, width: int) -> list[str]:
    rows = [row for task in agent.earlier_tasks[-3:] for row in _task(task, now, width)]
    if agent.task:
        rows += _task(agent.task, now, width)
    if losses := [f"{lasted(seconds)} {LOOKS[use].words}" for use, seconds in agent.lost.items() if seconds >= 1]:
        rows += _row("lost", ", ".join(losses), width)
    if deeds := [words + _times(agent.actions[deed]) for deed, words in _DEEDS.items() if deed in agent.actions]:
        rows += _row("we", ", ".join(deeds), width)
    if agent.changes and len(agent.changes.agents) == 1:
        rows += _changes(agent.changes, width)
    return [f"{ink(safe(agent.name), 'bold')} {ink(f'is now {agent.state}', 'dim')}", *rows] if rows else []


def _shared(changes: Changes, width: int) -> list[str]:
    home, names = os.path.expanduser("~/"), changes.agents
    place = "~/" + changes.directory.removeprefix(home) if changes.directory.startswith(home) else changes.directory
    who = f"{', '.join(names[:-1])} and {names[-1]}" if len(names) < 5 else count(len(names), "agent")
    rows = list(_changes(changes, width))
    return [f"{ink(safe(place), 'bold')} {ink(f'is shared by {safe(who)}', 'dim')}", *rows] if rows else []


def _label(label: str, style: str = "dim") -> str:
    return f"  {ink(label.ljust(_LABEL), style)}"


def _row(label: str, text: str, width: int) -> list[str]:
    return wrap(_label(label), text, width)


def _times(number: int) -> str:
    return {1: "", 2: " twice"}.get(number, f" {number} times")


def _task(task: TaskStatus | EarlierTask, now: float, width: int) -> Iterator[str]:
    glyph, colour = _TASKS[task.state]
    yield _label("task") + f"{ink(glyph, colour)} {cut(task.text, width - _LABEL - 4)}"
    if isinstance(task, EarlierTask):
        when = ""
    elif task.ended:
        when = f" at {_clock(at(task.ended), now)}, after {lasted(at(task.ended) - at(task.began))}"
    else:
        when = f", in round {task.round} of {task.rounds}"
    yield from wrap(_label("") + "  ", f"{ink(task.state, colour)}{when}: {safe(task.why)}", width)


def _changes(changes: Changes, width: int) -> Iterator[str]:
    room = width - _LABEL - 2
    if commits := changes.commits:
        lead = f"{len(commits)}, the last: " if len(commits) > 1 else ""
        yield _label("commits") + lead + f"“{cut(commits[0].subject, room - len(lead) - 2)}”"
    if changes.test_count:
        names = [_file(each, room - 1) for each in changes.files if each.test][:_MOST_TESTS]
        more = [f"and {changes.test_count - len(names)} more"] * (changes.test_count > len(names))
        parts = [*(ink(f"{name},", "yellow") for name in names[:-1]), ink(names[-1], "yellow"), *more]
        yield from flow(_label("TESTS", "bold yellow"), parts, width, " ")
    if others := changes.file_count - changes.test_count:
        yield _label("files") + _some([each for each in changes.files if not each.test], others, room)
    if changes.problem:
        yield from _row("note", safe(changes.problem), width)


def _file(file: ChangedFile, room: int) -> str:
    note = " (deleted)" if file.deleted else " (not committed)" if file.committed is False else ""
    return cut(file.path, room - len(note)) + note


def _some(files: Sequence[ChangedFile], total: int, room: int) -> str:
    """As many as fit on one line."""
    line = count(total, "other")
    for shown in range(1, min(len(files), room // 3) + 1):
        more = f" and {total - shown} more" if total > shown else ""
        longer = ", ".join(_file(each, room - len(more)) for each in files[:shown]) + more
        if cells(longer) > room:
            break
        line = longer
    return line
