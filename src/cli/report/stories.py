"""Below the timelines: each agent's night in a few sentences, and what has changed in its directory."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence

from ...messages.report import AgentReport, ChangedFile, Changes, EarlierTask, Loss
from ...messages.tasks import TaskStatus
from ..output import safe
from ..words import count
from .ink import cells, cut, flow, ink, wrap
from .times import at, clock, lasted

_TASKS = {"passed": ("✔", "green"), "failed": ("✖", "red"), "cancelled": ("■", "dim"), "open": ("▸", "yellow")}
_DEEDS = {
    "checked": "ran its check",
    "nudged": "nudged it",
    "interrupted": "pressed Escape",
    "pardoned": "pardoned it",
    "executed": "executed it",
    "restarted": "restarted it",
    "resumed": "resumed it",
    "continued": "asked it to go on",
    "quarantined": "quarantined it",
    "paused": "paused it",
    "alerted": "told you",
}
_LOSSES: dict[Loss, str] = {
    "waiting": "waiting for you",
    "limit": "at a usage limit",
    "error": "to API errors",
    "stalled": "stalled",
    "looping": "in a loop",
    "down": "not running",
    "paused": "paused",
}
_MOST_TESTS, _ROWS_OF_TESTS, _MOST_EARLIER = 8, 3, 3


def story(agent: AgentReport, now: float, width: int) -> Iterator[str]:
    if left_out := Counter(each.state for each in agent.earlier_tasks[:-_MOST_EARLIER]):
        endings = _list([f"{number} {state}" for state, number in left_out.items()])
        yield from wrap("", f"{count(left_out.total(), 'earlier task')}, listed by `--json`: {endings}.", width)
    for earlier in agent.earlier_tasks[-_MOST_EARLIER:]:
        yield from _task(earlier, now, width)
    if agent.task:
        yield from _task(agent.task, now, width)
    losses = [f"{lasted(seconds)} {_LOSSES[use]}" for use, seconds in agent.lost.items() if seconds >= 1]
    deeds = [words + _times(agent.actions[deed]) for deed, words in _DEEDS.items() if deed in agent.actions]
    facts = [f"died{_times(len(agent.deaths)) or ' once'}"] * bool(agent.deaths) + [f"lost {_list(losses)}"] * bool(
        losses
    )
    told = [f"It {', and '.join(facts)}."] * bool(facts) + [f"We {_list(deeds)}."] * bool(deeds)
    if agent.left:
        told.append(f"It was quit or removed at {clock(at(agent.left), now)}.")
    if told:
        yield from wrap("", " ".join(told), width)
    if agent.changes and len(agent.changes.agents) == 1:
        yield from _changes(agent.changes, width)


def shared_story(changes: Changes, width: int) -> Iterator[str]:
    if rows := list(_changes(changes, width)):
        home, place, names = os.path.expanduser("~/"), changes.directory, changes.agents
        place = f"~/{place.removeprefix(home)}" if place.startswith(home) else place
        yield from wrap("", safe(f"{_list(names) if len(names) < 5 else count(len(names), 'agent')} in {place}"), width)
        yield from rows


def _list(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def _times(number: int) -> str:
    return {1: "", 2: " twice"}.get(number, f" {number} times")


def _task(task: TaskStatus | EarlierTask, now: float, width: int) -> Iterator[str]:
    glyph, colour = _TASKS[task.state]
    if isinstance(task, EarlierTask):
        when = ""
    elif task.ended:
        when = f" at {clock(at(task.ended), now)}, after {lasted(at(task.ended) - at(task.began))}"
    else:
        when = f", in round {task.round} of {task.rounds}"
    text = f"“{cut(task.text, width - 4)}” {ink(task.state, colour)}{when}: {safe(task.why)}"
    yield from wrap(f"{ink(glyph, colour)} ", text, width)


def _changes(changes: Changes, width: int) -> Iterator[str]:
    if commits := changes.commits:
        lead = f"{count(len(commits), 'commit')}{', the last' * (len(commits) > 1)}: "
        yield f"{ink(lead, 'dim')}“{cut(commits[0].subject, width - len(lead) - 2)}”"
    if tests := changes.test_count:
        lead = f"▲ {count(tests, 'test file')}: "
        names = [_file(each, width - len(lead) - 1) for each in changes.files[: min(tests, _MOST_TESTS)]]
        for shown in range(len(names), 0, -1):
            parts = [*(f"{name}," for name in names[: shown - 1]), names[shown - 1]]
            parts += [f"and {tests - shown} more"] * (tests > shown)
            rows = list(flow(ink(lead, "bold yellow"), [ink(part, "bold") for part in parts], width, " "))
            if len(rows) <= _ROWS_OF_TESTS:
                break
        yield from rows
    if others := changes.file_count - tests:
        lead = f"{count(others, 'other file' if tests else 'file')}: "
        yield ink(lead, "dim") + _some([each for each in changes.files if not each.test], others, width - len(lead))
    if changes.problem:
        yield from wrap("", f"Changes may be missing, because {safe(changes.problem)}.", width)


def _file(file: ChangedFile, room: int) -> str:
    note = " (deleted)" if file.deleted else " (uncommitted)" if file.committed is False else ""
    return cut(file.path, max(room - len(note), 8)) + note


def _some(files: Sequence[ChangedFile], total: int, room: int) -> str:
    """As many as fit on one line."""
    line = "…"
    for shown in range(1, len(files) + 1):
        longer = ", ".join(_file(each, room - 3) for each in files[:shown]) + ", …" * (total > shown)
        if cells(longer) > room:
            break
        line = longer
    return line
