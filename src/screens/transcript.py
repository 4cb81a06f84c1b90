"""The rows above the input box, as entries: who said what, and what the agent only drew."""

from dataclasses import dataclass
from typing import Literal

from ..messages.screen import ScreenState
from .profile import Pattern, Profile
from .text import FRAME, RULE, indent, unwrap

Kind = Literal["prompt", "queued", "reply", "result", "error", "status", "noise", "panel", "other"]

_OUTPUT = ("reply", "result", "panel", "other")


@dataclass(slots=True)
class Entry:
    kind: Kind
    start: int
    rows: list[str]
    """Without the mark that began the first."""

    @property
    def text(self) -> str:
        return unwrap(row.strip(FRAME) for row in self.rows)


def entries_of(profile: Profile, rows: list[str]) -> list[Entry]:
    marks: tuple[tuple[Kind, Pattern], ...] = (
        ("noise", profile.noise),
        ("queued", profile.queue),
        ("status", profile.status),
        ("prompt", profile.prompt),
        ("reply", profile.reply),
        ("error", profile.error),
        ("result", profile.result),
        ("panel", RULE),
    )
    entries: list[Entry] = []
    for at, row in enumerate(rows):
        if not row:
            continue
        last = entries[-1] if entries else None
        adjacent = at > 0 and bool(rows[at - 1])
        for kind, pattern in marks:
            if mark := pattern.match(row):
                if kind == "panel" and last and last.kind == "panel" and row.lstrip()[0] in "╰└":
                    break
                if kind == "queued" and last and last.kind == "prompt" and adjacent:
                    last.kind, kind = "queued", "noise"
                entries.append(Entry(kind, at, [row if kind == "status" else row[mark.end() :]]))
                break
        else:
            if last and _continues(profile, last, row, adjacent=adjacent):
                last.rows.append(row)
            else:
                entries.append(Entry("other", at, [row]))
    for entry in entries[-8:]:
        if entry.kind in ("result", "other") and profile.banner.match(entry.text):
            entry.kind = "error"
    return entries


def _continues(profile: Profile, entry: Entry, row: str, *, adjacent: bool) -> bool:
    match entry.kind:
        case "panel":
            return True
        case "reply":
            return indent(row) >= 2
        case "error":
            return adjacent and not profile.banner.match(row)
        case "other":
            return adjacent and not profile.banner.match(row.lstrip())
        case _:
            return adjacent and indent(row) >= 2


def last_said(entries: list[Entry]) -> Entry | None:
    """The newest entry that is more than decoration."""
    for entry in reversed(entries):
        if entry.kind not in ("status", "noise", "queued") and entry.text:
            return entry
    return None


def failure(profile: Profile, banner: str) -> ScreenState | None:
    """The state that an error's words stand for."""
    if profile.context_full.search(banner):
        return "context-full"
    if profile.auth_error.search(banner):
        return "auth-error"
    if profile.rate_limited.search(banner):
        return "rate-limited"
    return "api-error" if profile.api_error.search(banner) else None


def conversation(entries: list[Entry]) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
    """The prompts, the agent's own lines, and the two together in their order."""
    prompts: list[str] = []
    output: list[str] = []
    dialogue: list[str] = []
    for entry in entries:
        if entry.kind in _OUTPUT:
            lines = [line for row in entry.rows if (line := row.strip(FRAME))]
            output += lines
            dialogue += lines
        elif entry.kind in ("prompt", "queued") and (text := unwrap(entry.rows)):
            prompts.append(text)
            if entry.kind == "prompt":
                dialogue.append(text)
    return tuple(prompts), tuple(output), tuple(dialogue)
