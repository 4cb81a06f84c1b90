"""Reading a trace, and finding things in it."""

import codecs
import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from typing import Any

import msgspec

from ...messages.errors import BadInput
from ...messages.trace import FORMAT, VERSION, Entry, Header
from ...policy.durations import parse_duration

LIFECYCLE = ("started", "exited", "crashed", "stopped")
_LATEST = 1e11
"""Seconds. Twice this is still a date that Python can print."""
_decoder = msgspec.json.Decoder(Entry)


def read_header(line: bytes, name: str) -> Header:
    """Raises `BadInput`."""
    with contextlib.suppress(ValueError, RecursionError):
        fields = msgspec.json.decode(line.removeprefix(codecs.BOM_UTF8), type=dict)
        # The version comes first, since a newer header may have other fields.
        if fields.get("format") == FORMAT and isinstance(version := fields.get("version"), int) and version > VERSION:
            raise BadInput(f"{name} is a trace of version {version}, and this townwatch reads {VERSION}; upgrade it")
        if is_entry(line):
            return Header(FORMAT, VERSION, min(abs(msgspec.convert(fields.get("started", 0), float)), _LATEST))
        if (header := msgspec.convert(fields, Header)).format == FORMAT and 0 <= header.started < _LATEST:
            return header
    if line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise BadInput(f"{name} is in UTF-16, and a trace is in UTF-8; convert it with `iconv -f utf-16 -t utf-8`")
    raise BadInput(f"{name} is not a townwatch trace; record one with `townwatch run --trace FILE`")


def is_entry(line: bytes) -> bool:
    """What `trace show --json` prints has no header line."""
    with contextlib.suppress(ValueError, RecursionError):
        return bool(_decoder.decode(line.removeprefix(codecs.BOM_UTF8)))
    return False


def read_entries(lines: Iterable[bytes], complain: Callable[[str], None], first: int = 2) -> Iterator[Entry]:
    """The lines after the header. One that is damaged costs only itself."""
    for number, line in enumerate(lines, first):
        with contextlib.suppress(ValueError, RecursionError):
            if 0 <= (entry := _decoder.decode(line.removeprefix(codecs.BOM_UTF8))).t < _LATEST:
                yield entry
                continue
        if line.strip():
            fault = "damaged" if line.endswith(b"\n") else "cut off"
            complain(f"line {number} is {fault}, and was left out")


def details(entry: Entry) -> dict[str, Any]:
    return entry.data if isinstance(entry.data, dict) else {}


def label(entry: Entry) -> str:
    """What happened, in a word or two."""
    return entry.type if entry.kind in ("tell", "ask", "event") else f"{entry.kind} {entry.type}".strip()


def gist(entry: Entry) -> str:
    """The plain values that it carries."""
    if not isinstance(entry.data, dict):
        return "" if entry.data is None else str(entry.data)
    shown = {key: value for key, value in entry.data.items() if value and not isinstance(value, dict | list)}
    return " ".join(f"{key}={round(value, 3) if isinstance(value, float) else value}" for key, value in shown.items())


@dataclass
class Filter:
    """Give it every entry, in order: it learns which dogs and which answers belong to an agent."""

    actors: Sequence[str] = ()
    agents: Sequence[str] = ()
    types: Sequence[str] = ()
    since: float = -_LATEST
    until: float = _LATEST
    _dogs: set[str] = field(default_factory=set)
    _asked: set[int] = field(default_factory=set)

    def __call__(self, entry: Entry) -> bool:
        return (
            (not self.agents or self._concerns_agents(entry))
            and _named(self.actors, entry.sender, entry.receiver)
            and _named(self.types, entry.type, entry.kind)
            and self.since <= entry.t <= self.until
        )

    def _concerns_agents(self, entry: Entry) -> bool:
        data = details(entry)
        found = (
            (data.get("agent") or data.get("target")) in self.agents
            or not self._dogs.isdisjoint((entry.sender, entry.receiver))
            or (entry.kind in ("reply", "error") and entry.cause in self._asked)
        )
        if found and entry.kind in ("ask", "tell"):
            self._asked.add(entry.id)
        if found and isinstance(dog := data.get("dog"), str):
            self._dogs.add(dog)
        return found


def _named(wanted: Sequence[str], *names: str) -> bool:
    """A name's first part stands for it too: `dog` for `dog-1f`, and `dance` for `dance.started`."""
    patterns = (pattern.lower() + rest for pattern in wanted for rest in ("", "[-.:]*"))
    return not wanted or any(fnmatchcase(name.lower(), pattern) for pattern in patterns for name in names)


def chain(entries: Iterable[Entry], id: int) -> list[Entry]:
    """The entry and its causes, oldest first, as far back as the trace goes. Raises `BadInput`."""
    known, links = {entry.id: entry for entry in entries}, []
    if id not in known:
        raise BadInput(f"there is no entry {id}; this trace has {f'{min(known)} to {max(known)}' if known else 'none'}")
    while link := known.pop(id, None):
        links.append(link)
        id = link.cause
    return links[::-1]


def parse_moment(text: str, started: float, ended: float) -> float:
    """Seconds into a trace: `+90s` from its start, `5m` before its end, a time of day, or a date and time."""
    with contextlib.suppress(ValueError, OverflowError, BadInput):
        if text.startswith("+"):
            return parse_duration(text[1:])
        if re.fullmatch(r"\d\d?:[\d:.]+", text):
            last = datetime.fromisoformat(f"{datetime.fromtimestamp(ended).date()}T{'0' * (text[1] == ':')}{text}")
            days = [(last + timedelta(days=shift)).timestamp() for shift in (1, 0, -1)]
            return min(days, key=lambda at: max(started - at, at - ended, 0)) - started
        return (datetime.fromisoformat(text).timestamp() if "-" in text else ended - parse_duration(text)) - started
    raise BadInput(f"{text!r} is no time; write 5m (before the end), +90s (after the start), 03:10 or 2026-03-04T03:10")
