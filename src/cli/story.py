"""Events in words, for people. `--json` has the fields."""

import contextlib
import re
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..messages.base import HUMAN
from ..messages.town import Event
from .output import safe, table

if TYPE_CHECKING:
    from rich.console import RenderableType

_TONES = {
    "red": "agent.stopped agent.quarantined agent.start_failed dance.executed dance.failed mode.degraded task.failed",
    "green": "agent.started agent.recovered dance.pardoned mode.normal task.passed",
    "yellow": "agent.stalled agent.limited warrant.filed escalation.sent agent.paused actor.crashed",
}
COLOURS = {kind: colour for colour, kinds in _TONES.items() for kind in kinds.split()}

_SENTENCES = {
    "agent.started": "started| as pid {pid}|{resumed}| {conversation}| ({reason})",
    "agent.discovered": "discovered|: {reason}",
    "agent.adopted": "found running| as pid {pid}",
    "agent.removed": "no longer on the list",
    "agent.stopped": "ended|: {reason}|{outcome}",
    "agent.state": "now {state}|: {reason}",
    "agent.start_failed": "could not start|: {reason}",
    "agent.quarantined": "quarantined|: {reason}",
    "agent.stalled": "stalled|, so the next step is {reason}",
    "agent.recovered": "recovered|: {reason}",
    "agent.limited": "hit a usage limit|: {reason}",
    "agent.retried": "asked to continue|: {reason}",
    "agent.poked": "asked for its status|: {reason}",
    "agent.nudged": "{topic}| from {by}|{outcome}|: {reason}",
    "agent.interrupted": "interrupted with Escape|: {reason}",
    "agent.paused": "paused|: {reason}",
    "agent.unpaused": "no longer paused",
    "task.opened": "given a task|: {reason}",
    "task.round": "working on {reason}",
    "task.checked": "round {round} has ended|, and {reason}",
    "task.passed": "its task passed|: {reason}",
    "task.failed": "its task failed|: {reason}",
    "task.cancelled": "its task was cancelled|: {reason}",
    "agent.fault": "townwatch's work on it failed| with {reason}",
    "interrupt.failed": "Escape had no effect|: {reason}",
    "limit.wait_chosen": "the limit menu's entry to wait|{outcome}|: {reason}",
    "letter.expired": "{topic}| was given up|: {reason}",
    "restart.delayed": "{reason}|, {seconds} to go",
    "resume.failed": "gave up its conversation| {conversation}|: {reason}",
    "warrant.filed": "warrant| {warrant}| filed| by {by}|: {reason}",
    "dance.started": "its health checks began|: {reason}",
    "dance.interrogated": "health check {attempt} of 3|, with {timeout} to answer",
    "dance.pardoned": "pardoned|: {reason}",
    "dance.executed": "executed|: {reason}",
    "dance.failed": "could not be checked|: {reason}",
    "escalation.sent": "you were told|: {message}",
    "escalation.failed": "an alert did not get through| {channel}|: {reason}",
    "patrol.muted": "muted| by {by}| until {until}|: {reason}",
    "patrol.unmuted": "unmuted| by {by}|: {reason}",
    "daemon.started": "the daemon started|, {seconds} after the last patrol",
    "daemon.continued": "the daemon went on, after standing still for {seconds}",
    "mode.normal": "tmux answers",
    "config.reloaded": "the configuration was read again",
    "lifecycle.requested": "asked for its own {action}",
    "handoff.requested": "asked to hand off|: {reason}",
    "deacon.unresponsive": "reported as unresponsive| to you and {mayor}|: {reason}",
    "mail.injected": "given its mail by a hook|: {reason}",
    "judge.answered": "the judge's verdict: {verdict}",
    "mail.sent": "got mail| from {by}",
    "actor.crashed": "townwatch's {actor} crashed",
    "dry_run.would": "would {action}|: {reason}",
}
"""A part between bars is left out if the event lacks its field. Any other event is told by its reason."""
_PHRASES: dict[str, dict[object, str]] = {
    "resumed": {True: ", resuming its conversation"},
    "outcome": {
        "submitted": " was submitted",
        "refused": " was not typed",
        "ignored": " was not read",
        "unconfirmed": " may not have arrived",
        "done": ", so it is done",
        "left": ", and is not restarted",
        "resume-failed": ", while resuming its conversation",
        "no-terminal": ", for want of a terminal",
    },
    "topic": {
        "prompt": "its prompt",
        "resume": "the request to carry on",
        "continue": "the request to continue",
        "stalled": "the nudge",
        "poke": "the request for its status",
        "task": "its task",
        "paused": "the request to go on",
        "goal": "the request to resume its goal",
        "pause-goal": "the command to pause its goal",
        "compact": "the command to compact",
        "cycle": "the request to hand off",
        "handoff": "its predecessor's note",
        "deacon": "the report on the Deacon",
    },
}


def _words(event: Event) -> dict[str, Any]:
    from ..policy.durations import show_duration

    words = {key: value for key, value in event.payload.items() if value not in (None, "")}
    for key, phrases in _PHRASES.items():
        words[key] = phrases.get(value, "") if isinstance(value := words.get(key), str | bool) else ""
    words["topic"] = words["topic"] or "a message"
    for key in "seconds", "timeout":
        if isinstance(words.get(key), int | float):
            words[key] = show_duration(words[key])
    if "until" in words:
        until = str(words["until"])
        words["until"] = clock(until) if until[0].isdigit() else f"{until} is closed"
    if event.actor == HUMAN:
        words["by"] = "you"
    elif not event.actor.startswith("system:") or event.event_type == "warrant.filed":
        words["by"] = event.actor.rpartition(":")[2]
    return words


def sentence(event: Event) -> str:
    words, told = _words(event), ""
    for part in _SENTENCES.get(event.event_type, "{reason}").split("|"):
        with contextlib.suppress(KeyError):
            told += part.format_map(words)
    return safe(told or str(words.get("message", re.sub("[._]", " ", event.event_type))))


def clock(stamp: str) -> str:
    """The local time, with the date unless it is close."""
    from ..policy.timestamps import parse_stamp

    at = parse_stamp(stamp) or 0
    return time.strftime("%H:%M:%S" if abs(time.time() - at) < 20 * 3600 else "%m-%d %H:%M", time.localtime(at))


def story(events: Iterable[Event], *, wrap: bool = True, target: bool = True) -> "RenderableType":
    from rich.text import Text

    def row(event: Event) -> list[str | Text]:
        return [
            Text(clock(event.created_at), "dim"),
            *[event.target.removeprefix("agent:")] * target,
            Text(event.event_type, COLOURS.get(event.event_type, "")),
            Text(sentence(event), no_wrap=not wrap, overflow="fold" if wrap else "ellipsis"),
        ]

    return table([""] * (3 + target), map(row, events))
