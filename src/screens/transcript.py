"""The rows above the input box, as entries: who said what, and what the agent only drew."""

from dataclasses import dataclass
from typing import Literal
from zlib import crc32

from msgspec.structs import replace

from ..messages.screen import Reading, ScreenState
from .profile import Pattern, Profile
from .text import FRAME, RULE, indent, unwrap, was_wrapped

Kind = Literal["prompt", "queued", "reply", "result", "error", "status", "interrupted", "noise", "panel", "other"]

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


def entries_of(profile: Profile, rows: list[str], width: int) -> list[Entry]:
    marks: tuple[tuple[Kind, Pattern], ...] = (
        ("interrupted", profile.interrupted),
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
        upper = rows[at - 1] if at else ""
        for kind, pattern in marks:
            if mark := pattern.match(row):
                if kind == "panel" and last and last.kind == "panel" and row.lstrip()[0] in "╰└":
                    break
                if kind == "queued" and last and last.kind == "prompt" and upper:
                    last.kind, kind = "queued", "noise"
                entries.append(Entry(kind, at, [row if kind == "status" else row[mark.end() :]]))
                break
        else:
            if last and _continues(profile, last, upper, row, width):
                last.rows.append(row)
            else:
                # The mark of an indented first row has scrolled away.
                entries.append(Entry("reply" if not last and indent(row) >= 2 else "other", at, [row]))
        # Some errors have no mark, or that of a tool's result. They are known by how they begin.
        entry = entries[-1]
        if entry.kind in ("result", "other") and len(entry.rows) <= 2 and profile.banner.match(entry.text):
            entry.kind = "error"
    return entries


def _continues(profile: Profile, entry: Entry, upper: str, row: str, width: int) -> bool:
    match entry.kind:
        case "panel":
            return True
        case "reply":
            return indent(row) >= 2
        case "error" | "interrupted":
            more = upper and (indent(row) or was_wrapped(upper, row, width) or profile.advice.search(row))
            return bool(more) and not profile.banner.match(row)
        case "other":
            return bool(upper) and not profile.banner.match(row.lstrip())
        case _:
            return bool(upper) and indent(row) >= 2


def last_said(entries: list[Entry]) -> Entry | None:
    """The newest entry that is more than decoration. A tool that ends after an error does not end the error."""
    said = (entry for entry in reversed(entries) if entry.kind not in ("status", "noise", "queued"))
    newest = None
    for entry in said:
        if entry.kind == "error":
            return entry
        if entry.text or entry.kind == "interrupted":
            newest = newest or entry
            if entry.kind != "result":
                break
    return newest


def live_status(entries: list[Entry]) -> str:
    """The status line of the present turn. A list of tasks may hang below it."""
    last = next((entry for entry in reversed(entries) if entry.kind not in ("noise", "queued", "result")), None)
    return last.text if last and last.kind == "status" else ""


def was_rejected(profile: Profile, entries: list[Entry]) -> bool:
    """Whether a hook's rejection stands after the last message and after the last reply."""
    for entry in reversed(entries):
        if entry.kind != "prompt" and profile.rejected.match(entry.text):
            return True
        if entry.kind in ("prompt", "queued", "reply"):
            break
    return False


def failure(profile: Profile, banner: str) -> ScreenState | None:
    """The state that an error's words stand for."""
    if profile.context_full.search(banner):
        return "context-full"
    if profile.auth_error.search(banner):
        return "auth-error"
    if profile.rate_limited.search(banner):
        return "rate-limited"
    return "api-error" if profile.api_error.search(banner) else None


def with_conversation(reading: Reading, entries: list[Entry]) -> Reading:
    """`reading`, with who said what."""
    prompts: list[str] = []
    output: list[str] = []
    dialogue: list[str] = []
    interrupted = 0
    # Rows whose mark has scrolled away may be a prompt's, and are old news once a reply follows them.
    cut_off = entries and indent(entries[0].rows[0]) >= 2 and any(entry.kind == "reply" for entry in entries[1:])
    for entry in entries:
        if entry.kind in _OUTPUT:
            lines = [line for row in entry.rows if (line := row.strip(FRAME))]
            output += [] if cut_off and entry is entries[0] else lines
            dialogue += lines
        elif entry.kind in ("prompt", "queued") and (text := unwrap(entry.rows)):
            prompts.append(text)
            if entry.kind == "prompt":
                dialogue.append(text)
        elif entry.kind == "interrupted":
            interrupted = len(output)
    said = {"prompts": tuple(prompts), "output": tuple(output), "dialogue": tuple(dialogue)}
    everything = "".join(entry.text for entry in entries if entry.kind not in ("status", "noise"))
    return replace(reading, interrupted=interrupted, transcript=crc32(everything.encode()), **said)
