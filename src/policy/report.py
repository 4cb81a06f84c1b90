"""The report of a night, worked out from its events, the agents as they are now, and what they have spent."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, get_args

import msgspec
from msgspec.structs import replace

from ..messages.control import AgentStatus, Status
from ..messages.report import AgentReport, EarlierTask, Loss, Need, Report, Span, Use
from ..messages.tasks import Spending, TaskState, TaskStatus
from ..messages.town import Event
from . import spending
from .lives import REMOVED, lives
from .timeline import Gap, Stretch, gaps, time_of, timeline, use_after
from .timestamps import stamp

DEFAULT_SINCE = "12h"
_LOSSES = get_args(Loss)
_ENDINGS: dict[str, TaskState] = {"task.passed": "passed", "task.failed": "failed", "task.cancelled": "cancelled"}
_ACTIONS = {
    "task.checked": "checked",
    "dance.executed": "executed",
    "dance.pardoned": "pardoned",
    "agent.quarantined": "quarantined",
    "agent.paused": "paused",
    "escalation.sent": "alerted",
}
_ASKING = ("approval", "question", "startup-dialog")
_GOING_ON = ("resume", "continue", "goal")
"""The topics of messages that ask an agent to go on after trouble."""


class History(NamedTuple):
    events: Sequence[Event]
    """Oldest first: all since the report begins, and of each agent the last turning point before that.

    Of one that has been removed since, also its last launch.
    """
    spent: Mapping[str, Spending]
    last_patrol: float


def report(status: Status, history: History, since: float, now: float) -> Report:
    """All but the changes in the agents' directories."""
    unwatched = gaps(history.events, down_since=None if status.daemon.running else history.last_patrol)
    by_target = defaultdict[str, list[Event]](list)
    for event in history.events:
        by_target[event.target].append(event)
    agents: list[AgentReport] = []
    gone: list[AgentReport] = []
    present = {agent.name: agent for agent in status.agents}
    named = (target.removeprefix("agent:") for target in by_target if target.startswith("agent:"))
    for name in dict.fromkeys((*present, *named)):
        earlier, life = lives(by_target[f"agent:{name}"], runs=name in present and present[name].pid is not None)
        spent = history.spent.get(name)
        if name in present:
            agents.append(_present(present[name], life, spent or Spending(), unwatched, since, now))
        elif any(map(use_after, life)):  # no daemon has noted yet that it has left
            left = stamp(max(time_of(life[-1]), history.last_patrol if spent else 0))
            payload = msgspec.to_builtins(spent or Spending())
            earlier.append([*life, Event(0, REMOVED, "", life[-1].target, payload, left)])
        gone += (_gone(name, each, unwatched, since, now) for each in earlier)
    within = (Stretch("not-watched", max(began, since), min(ended, now)) for began, ended in unwatched if began)
    return Report(
        since=stamp(since),
        until=stamp(now),
        needs=tuple(_needs(status, agents, history.last_patrol)),
        agents=(*agents, *(each for each in gone if (each.left or "") >= stamp(since))),
        not_watched=tuple(_span(each) for each in within if each.ended > each.began),
        warnings=status.warnings,
    )


def _present(
    agent: AgentStatus, events: list[Event], spent: Spending, unwatched: list[Gap], since: float, now: float
) -> AgentReport:
    task = agent.task if agent.task and (agent.task.ended or stamp(since)) >= stamp(since) else None
    tokens = None if agent.tokens is None else max(agent.tokens - spending.before(spent, since), 0)
    told = _agent(agent.name, task, events, unwatched, since, now)
    return replace(told, state=agent.state, tokens=tokens, directory=agent.cwd)


def _gone(name: str, events: list[Event], unwatched: list[Gap], since: float, now: float) -> AgentReport:
    last = next(event for event in reversed(events) if event.event_type == REMOVED)
    spent = msgspec.convert(last.payload, Spending)
    tokens = max(spending.latest(spent) - spending.before(spent, since), 0) if spent.marks else None
    told = _agent(name, None, events, unwatched, since, min(time_of(last), now))
    return replace(told, tokens=tokens, directory=spent.directory, left=last.created_at)


def _agent(
    name: str, task: TaskStatus | None, events: list[Event], unwatched: list[Gap], since: float, now: float
) -> AgentReport:
    """As far as its events tell."""
    stretches, start = timeline(events, unwatched, since, now), stamp(since)
    seconds = defaultdict[Use, float](float)
    for use, began, ended in stretches:
        seconds[use] += ended - began
    recent = [event for event in events if event.created_at >= start]
    deaths = (event for event in recent if event.event_type == "agent.stopped" and use_after(event) == "down")
    return AgentReport(
        name=name,
        state="gone",
        task=task,
        earlier_tasks=_earlier_tasks(recent, task),
        timeline=tuple(map(_span, stretches)),
        worked=round(seconds["worked"], 3),
        idle=round(seconds["idle"], 3),
        lost={use: round(seconds[use], 3) for use in sorted(_LOSSES, key=lambda use: -seconds[use]) if seconds[use]},
        not_watched=round(seconds["not-watched"], 3),
        deaths=tuple(event.created_at for event in deaths),
        actions=dict(Counter(filter(None, map(_action, recent)))),
        tokens=None,
        changes=None,
    )


def _span(stretch: Stretch) -> Span:
    return Span(stretch.use, stamp(stretch.began), round(stretch.ended - stretch.began, 3))


def _action(event: Event) -> str:
    """What townwatch did of its own accord, if this event is that."""
    payload = event.payload
    match event.event_type:
        case "agent.started" if str(payload.get("reason")).startswith("restarted"):
            return "resumed" if payload.get("resumed") else "restarted"
        case "agent.interrupted" | "interrupt.failed" if payload.get("outcome") != "refused":
            return "interrupted"
        case "agent.nudged" if payload.get("outcome") == "submitted":
            topic = payload.get("topic")
            return "continued" if topic in _GOING_ON else "nudged" if topic in ("stalled", "poke") else ""
    return _ACTIONS.get(event.event_type, "")


def _earlier_tasks(events: Sequence[Event], latest: TaskStatus | None) -> tuple[EarlierTask, ...]:
    text, ended = "An earlier task", []
    for event in events:
        if event.event_type == "task.opened":
            text = event.payload["reason"]
        elif state := _ENDINGS.get(event.event_type):
            ended.append(EarlierTask(text, state, event.payload["reason"]))
    return tuple(ended[:-1] if latest and latest.ended else ended)


def _needs(status: Status, reports: Sequence[AgentReport], last_patrol: float) -> Iterator[Need]:
    if status.agents and not status.daemon.running:
        since = stamp(last_patrol) if last_patrol else None
        yield Need(None, "down", "nothing is watching the agents", since, "start the daemon", "townwatch up")
    for agent, task in zip(status.agents, (each.task for each in reports), strict=True):
        name = shlex.quote(agent.name)
        if agent.needs:
            why = f"“{agent.said}”" if agent.said and agent.state in _ASKING else agent.why
            named = re.findall(r"`(townwatch [^`]+)`", agent.needs) or [f"townwatch attach {name}"]
            yield Need(agent.name, agent.state, why, agent.since, agent.needs, named[0])
        elif task and task.state == "failed" and not task.superseded:
            command = f"townwatch why {name}"
            yield Need(agent.name, "task failed", task.why, task.ended, f"see how far it got: `{command}`", command)
