"""The rows above the input box, as entries: who said what, and what the agent only drew."""

import re
from dataclasses import dataclass
from itertools import zip_longest
from typing import Literal
from zlib import crc32

from msgspec.structs import replace

from ..messages.screen import Reading, ScreenState
from .blocks import blocks_of
from .paint import Painted, painted
from .profile import NEVER, Pattern, Profile
from .text import FRAME, RULE, has_colours, indent, tints, unwrap, was_wrapped

Kind = Literal[
    "prompt",
    "queued",
    "reply",
    "result",
    "error",
    "notice",  # a failure if it ends a turn
    "remark",  # a failure only if the turn has no reply
    "aside",  # says nothing about a turn
    "status",
    "finished",
    "interrupted",
    "noise",
    "panel",
    "other",
]

_OUTPUT = ("reply", "result", "panel", "other")
_DECORATION = ("status", "finished", "noise", "notice")
_COMMAND = re.compile(r"!|/[\w:-]+(?: |$)")
_MARGIN = 24
"""A row that is indented this far and ends at the right edge is a hint, and no part of what stands above it."""


@dataclass(slots=True)
class Entry:
    kind: Kind
    start: int
    rows: list[str]
    """Without the mark that began the first."""
    marked: bool = True
    aside: bool = False
    tinted: bool = False
    """Its first row is all in colour, where the agent keeps colour for errors. `grey` is the opposite."""
    grey: bool = False

    @property
    def text(self) -> str:
        return unwrap(row.strip(FRAME) for row in self.rows)

    @property
    def is_command(self) -> bool:
        return self.kind == "prompt" and bool(_COMMAND.match(self.rows[0]))

    @property
    def is_stray(self) -> bool:
        """It begins at the margin, as the agent's own messages do, with no mark that we know."""
        return self.kind == "other" and not indent(self.rows[0])


def entries_of(profile: Profile, rows: list[str], width: int, *, styled: str = "", flat: bool = False) -> list[Entry]:
    """`styled` is the screen with its colours. In a `flat` transcript, as for a screen reader, nothing is indented."""
    by_paint = profile.shaded or profile.painted_prompt is not NEVER or profile.painted_error is not NEVER
    paint = painted(styled) if by_paint and has_colours(styled) else []
    queue = _queue_start(profile, rows)
    entries = _split(profile, rows[:queue], paint, width - 2 * profile.margin, flat=flat)
    for at, row in enumerate(rows[queue:], queue):
        entries.append(Entry("noise" if profile.noise.match(row) else "queued", at, [row]))
    lines = styled.split("\n") if profile.tinted_errors and has_colours(styled) else []
    for entry, following in zip_longest(entries, entries[1:]):
        if lines and entry.marked and entry.kind in ("reply", "result", "error"):
            # A result's mark keeps its own colour, and a reply may begin with coloured code.
            hues = [tint == "hue" for tint in tints(lines, entry.start)[entry.kind != "reply" :]]
            entry.tinted, entry.grey = all(hues), not any(hues)
        entry.kind = _true_kind(profile, entry, following, coloured=bool(lines))
    return entries


def trimmed(profile: Profile, rows: list[str]) -> list[str]:
    """Without the transcript's margin, and without what the agent draws at its right edge."""
    if profile.trim is not NEVER:
        rows = [profile.trim.sub("", row).rstrip() for row in rows]
    return [row[min(indent(row), profile.margin) :] for row in rows] if profile.margin else rows


def _queue_start(profile: Profile, rows: list[str]) -> int:
    """The first row of a queue that has no marks, or else the end of the rows."""
    if profile.queues_below_status:
        gap = max((at for at, row in enumerate(rows) if not row), default=0)
        if gap and profile.busy.search(rows[gap - 1]) and profile.status.match(rows[gap - 1].lstrip()):
            return len(rows) if any(map(RULE.match, rows[gap:])) else gap + 1
    return len(rows)


def _true_kind(profile: Profile, entry: Entry, following: Entry | None, *, coloured: bool) -> Kind:
    """Agents use one mark for several things."""
    if entry.kind in ("status", "finished", "noise", "queued", "interrupted", "panel"):
        return entry.kind
    text = entry.text
    entry.aside = bool(profile.aside.match(text))
    if entry.aside and entry.kind != "prompt":
        return "aside"
    if entry.kind == "reply":
        ends_turn = following is not None and following.kind == "finished"
        if entry.tinted or (not coloured and ends_turn and profile.error_reply.match(text)):
            return "error"
    if entry.kind == "error" and entry.grey and not profile.banner.match(text):
        return "remark"
    # Without a mark for replies, whatever is not known may be one.
    return "reply" if entry.kind == "other" and profile.reply is NEVER else entry.kind


def _split(profile: Profile, rows: list[str], paint: list[Painted], width: int, *, flat: bool) -> list[Entry]:
    marks: tuple[tuple[Kind, Pattern], ...] = (
        ("interrupted", profile.interrupted),
        ("noise", profile.noise),
        ("queued", profile.queue),
        ("finished", profile.finished),
        ("status", profile.status),
        ("prompt", profile.prompt),
        ("reply", profile.reply),
        ("error", profile.error),
        ("notice", profile.notice),
        ("result", profile.result),
        ("panel", RULE),
    )
    colours = {"prompt": profile.painted_prompt, "error": profile.painted_error} if paint else {}
    blocks = {at: block for block in blocks_of(profile, rows, paint) for at in block.span}
    entries: list[Entry] = []
    for at, row in enumerate(rows):
        if (block := blocks.get(at)) and at == block.span.start:
            entries.append(Entry(block.kind, at, block.lines))
        if block or not row:
            continue
        last = entries[-1] if entries else None
        upper = rows[at - 1] if at else ""
        for kind, pattern in (("status", profile.bare_status), *marks) if _touches_box(rows, at) else marks:
            if (mark := pattern.match(row)) and not (kind == "result" and _is_quoted(profile, last, rows, at)):
                if colours.get(kind, NEVER) is not NEVER and not colours[kind].match(paint[at].text):
                    continue
                if kind == "panel" and last and last.kind == "panel" and row.lstrip()[0] in "╰└":
                    break
                if kind == "queued" and last and last.kind == "prompt" and upper:
                    last.kind, kind = "queued", "noise"
                entries.append(Entry(kind, at, [row if kind in ("status", "finished") else row[mark.end() :]]))
                break
        else:
            if at == len(rows) - 1 and indent(row) >= _MARGIN and len(row) >= width - 3:
                entries.append(Entry("noise", at, [row]))
            elif paint and last and last.kind == "error" and profile.painted_error.match(paint[at].text):
                last.rows.append(row)
            elif at - 1 in blocks:
                entries.append(Entry("other", at, [row], marked=False))
            elif last and (_runs_on(last, upper, row, width) if flat else _continues(profile, last, upper, row, width)):
                last.rows.append(row)
            else:
                # The mark of an indented first row has scrolled away.
                cut_off = not last and (flat or indent(row) >= 2)
                entries.append(Entry("reply" if cut_off else "other", at, [row], marked=False))
        # Some errors have no mark, or that of a tool's result. They are known by how they begin.
        entry = entries[-1]
        unmarked = entry.kind == "result" or (entry.kind == "other" and profile.reply is not NEVER)
        if unmarked and len(entry.rows) <= 2 and profile.banner.match(entry.text):
            after_turn = len(entries) > 1 and entries[-2].kind == "finished" and flat
            entry.kind = entry.kind if after_turn else "error"
    return entries


def _touches_box(rows: list[str], at: int) -> bool:
    """Whether this row, which may have wrapped, stands right on the box or its header. A reply leaves a gap."""
    for row in rows[at + 1 : at + 4]:
        if not row.startswith(" "):
            return bool(RULE.match(row)) and row[0] not in "╭┌"
    return at + 4 > len(rows)


def _is_quoted(profile: Profile, last: Entry | None, rows: list[str], at: int) -> bool:
    """Whether a row is a paragraph in the middle of a reply. A real result touches what stands above it."""
    below = rows[at + 1 : at + 3]
    goes_on = len(below) == 2 and not below[0] and indent(below[1]) == 2 and not profile.noise.match(below[1])
    return goes_on and last is not None and last.kind == "reply" and not rows[at - 1]


def _continues(profile: Profile, entry: Entry, upper: str, row: str, width: int) -> bool:
    match entry.kind:
        case "panel":
            # Where replies have no mark, a rule or a table in one must not swallow the rest.
            return profile.reply is not NEVER or bool(upper)
        case "reply":
            return indent(row) >= 2
        case "error" | "notice" if profile.reply is NEVER:
            return bool(upper)
        case "error" | "notice" | "interrupted":
            more = upper and (indent(row) or was_wrapped(upper, row, width) or profile.advice.search(row))
            return bool(more) and not profile.banner.match(row)
        case "other":
            return bool(upper) and not profile.banner.match(row.lstrip())
        case _:
            return bool(upper) and indent(row) >= 2


def _runs_on(entry: Entry, upper: str, row: str, width: int) -> bool:
    return entry.kind in ("reply", "result") or was_wrapped(upper, row, width)


def last_said(entries: list[Entry]) -> Entry | None:
    """The newest entry that is more than decoration. A tool that ends after an error does not end the error."""
    said = (entry for entry in reversed(entries) if entry.kind not in (*_DECORATION, "queued", "aside"))
    newest = None
    for entry in said:
        if entry.kind == "error":
            return entry
        if entry.text or entry.kind == "interrupted":
            newest = newest or entry
            if entry.kind != "result":
                break
    return newest


def live_status(entries: list[Entry]) -> Entry | None:
    """The status line of the present turn. A list of tasks, a panel, or rows that we do not know may stand below it."""
    below = ("noise", "queued", "result", "aside", "notice", "other", "panel")
    last = next((entry for entry in reversed(entries) if entry.kind not in below), None)
    return last if last and last.kind == "status" else None


def retried(profile: Profile, entries: list[Entry]) -> Entry | None:
    """The error that ends the transcript, if it or a status line below it announces another try."""
    said = last_said(entries)
    if said is None or said.kind != "error":
        return None
    since = (entry for entry in entries if entry.start >= said.start and entry.kind in ("error", "status"))
    return said if any(profile.retrying.search(entry.text) for entry in since) else None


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


def with_conversation(profile: Profile, reading: Reading, entries: list[Entry]) -> Reading:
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
    everything = "".join(entry.text for entry in entries if entry.kind not in _DECORATION)
    greeting = not prompts and any(map(profile.greeting.match, output))
    return replace(reading, greeting=greeting, interrupted=interrupted, transcript=crc32(everything.encode()), **said)
