"""A trace as a Mermaid sequence diagram, and as Chrome trace events."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from ...messages.trace import Entry
from ..output import safe
from .file import LIFECYCLE, details, gist, label

MERMAID_CHARACTERS = 50_000
"""Mermaid refuses a longer diagram, unless its `maxTextSize` is raised."""

_ARROWS = {"tell": "-)", "ask": "->>", "reply": "-->>", "error": "--x", "dropped": "-x"}
_ENDINGS = ("dance.pardoned", "dance.executed", "dance.failed")
_ACTORS, _DANCES = 1, 2


def _owner(entry: Entry) -> str:
    return entry.receiver if entry.kind in LIFECYCLE else entry.sender


def _actors(entries: Sequence[Entry]) -> dict[str, int]:
    """Numbered in order of appearance."""
    ends = ((entry.sender, entry.receiver) if entry.kind in _ARROWS else (_owner(entry),) for entry in entries)
    return {name: number for number, name in enumerate(dict.fromkeys(name for pair in ends for name in pair), 1)}


def mermaid(entries: Sequence[Entry]) -> str:
    actors = _actors(entries)
    lines = [f"participant a{number} as {_text(name) or '?'}" for name, number in actors.items()]
    for entry in entries:
        owner, when = actors[_owner(entry)], f"{entry.t - entries[0].t:.1f}s"
        if entry.kind in _ARROWS:
            lines.append(f"a{owner}{_ARROWS[entry.kind]}a{actors[entry.receiver]}: {when} {_text(label(entry))}")
        else:
            rows = [f"{when} {label(entry)}", *textwrap.wrap(safe(_point(entry)), 30, max_lines=2, placeholder="…")]
            lines.append(f"Note over a{owner}: {'<br>'.join(map(_text, rows))}")
    return "\n    ".join(["sequenceDiagram", *lines]) + "\n"


def _point(entry: Entry) -> str:
    """The one thing about an event that a note has room for."""
    data = details(entry)
    if "attempt" in data:
        return f"attempt {data['attempt']}"
    return str(next(filter(None, map(data.get, ("state", "reason", "message", "outcome"))), ""))


def _text(text: str) -> str:
    """Whatever could be syntax, a directive or markup becomes an entity."""
    return re.sub(r"[^\w .,()…-]", lambda found: f"#{ord(found[0])};", safe(text))


def chrome(entries: Sequence[Entry]) -> dict[str, Any]:
    """The Trace Event Format, which Perfetto and chrome://tracing open."""
    actors, times = _actors(entries), _microseconds(entries)
    events = [_name("process", "actors", _ACTORS), _name("process", "dances", _DANCES)]
    events += [_name("thread", name, _ACTORS, number) for name, number in actors.items()]
    for entry, at in zip(entries, times, strict=True):
        here = {"cat": entry.kind, "name": label(entry), "pid": _ACTORS, "tid": actors[_owner(entry)], "ts": at}
        arguments = {"id": entry.id, "cause": entry.cause, "to": entry.receiver, "gist": gist(entry)}
        events.append(here | {"ph": "X", "dur": 1, "args": arguments})
        if entry.kind in _ARROWS:
            # A flow runs from one slice to another, so the receiver gets a slice too.
            there = here | {"tid": actors[entry.receiver], "ts": at + 2}
            events.append(there | {"ph": "X", "dur": 1, "args": {"id": entry.id, "from": entry.sender}})
            events += [here | {"ph": "s", "id": entry.id}, there | {"ph": "f", "bp": "e", "id": entry.id}]
    return {"traceEvents": [*events, *_dances(entries, times)], "displayTimeUnit": "ms"}


def _name(what: str, name: str, pid: int, tid: int = 0) -> dict[str, Any]:
    return {"ph": "M", "name": f"{what}_name", "pid": pid, "tid": tid, "args": {"name": name}}


def _microseconds(entries: Sequence[Entry]) -> list[int]:
    """Kept a little apart: on a mock clock many entries share an instant, and their slices would overlap."""
    times: list[int] = []
    for entry in entries:
        times.append(max(round(entry.t * 1e6), times[-1] + 4 if times else 0))
    return times


def _dances(entries: Sequence[Entry], times: Sequence[int]) -> Iterator[dict[str, Any]]:
    """A span for each, on its agent's track. One that the trace cuts short runs to that end of the trace."""
    dances: dict[str, list[tuple[int, Entry]]] = {}
    for entry, at in zip(entries, times, strict=True):
        if entry.kind == "event" and entry.type.startswith("dance."):
            dances.setdefault(str(details(entry).get("dog")), []).append((at, entry))
    tracks: dict[str, int] = {}
    for dog, steps in dances.items():
        (began, first), (ended, last) = steps[0], steps[-1]
        if (agent := first.receiver.removeprefix("agent:")) not in tracks:
            tracks[agent] = 100_000 + len(tracks)
            yield _name("thread", agent, _DANCES, tracks[agent])
        outcome = last.type.removeprefix("dance.") if last.type in _ENDINGS else "unfinished"
        began = times[0] if first.type == "dance.interrogated" else began
        ended = ended if last.type in _ENDINGS else times[-1]
        span = {"ph": "X", "cat": "dance", "name": f"{agent}: {outcome}", "pid": _DANCES, "tid": tracks[agent]}
        yield span | {"ts": began, "dur": ended - began, "args": {"dog": dog, "reason": details(last).get("reason")}}
