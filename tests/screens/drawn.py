"""Screens drawn the way each agent draws them, at any width."""

import textwrap
from pathlib import Path

from hypothesis import settings

from townwatch.kinds import load_profiles
from townwatch.messages.host import Screen
from townwatch.screens import read

HERE = Path(__file__).parent
PROFILES = load_profiles()
KINDS = ["claude", "codex", "gemini"]
CHECK = (
    "[DOG] HEALTH CHECK: Session api, respond ALIVE within 60s or face termination."
    " Warrant reason: never said ALIVE Filed by: deacon Attempt: {}/3"
)
MARKS = {
    "claude": {"prompt": "❯ ", "reply": "● ", "error": "∷ "},
    "codex": {"prompt": "› ", "reply": "• ", "error": "■ "},
    "gemini": {"prompt": " > ", "reply": "✦ ", "error": "✕ "},
}
SPINNERS = {
    "claude": "{glyph} Musing… ({time} · ↓ {tokens} tokens)",
    "codex": "• Working ({time} • esc to interrupt)",
    "gemini": " ⠸ Thinking... (esc to cancel, {time})",
}

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def look(kind, text, **rest):
    return read(PROFILES[kind], Screen(text, **rest))


def marked(mark, text, width):
    pad = " " * len(mark)
    rows = [row for line in text.split("\n") for row in textwrap.wrap(line, width - len(mark)) or [""]]
    return [mark + rows[0], *(pad + row for row in rows[1:])]


def draw(kind, *entries, width=80, height=40, box="", seconds=None):
    """`entries` are pairs such as ("reply", "Done."), or rows as they are. With `seconds`, a turn is running."""
    rows = []
    for entry in entries:
        rows += [entry] if isinstance(entry, str) else marked(MARKS[kind][entry[0]], entry[1], width)
        rows.append("")
    if seconds is not None:
        time = f"{seconds // 60}m {seconds % 60}s" if seconds > 59 else f"{seconds}s"
        rows += [SPINNERS[kind].format(glyph="·✢*✶✻✽"[seconds % 6], time=time, tokens=seconds * 7), ""]
    rule, typed = "─" * width, marked(MARKS[kind]["prompt"], box, width)
    if kind == "gemini":
        rows += [rule, " Shift+Tab to accept edits", "", *typed, "", " workspace (/directory)", " /srv/project"]
    else:
        rows += [rule, *typed, rule, "  ? for shortcuts"]
    return "\n".join(rows[-height:])


def terminal(*lines, width=80, height=24):
    """What a terminal shows of `lines`, which it cuts at its edge wherever that falls."""
    rows = [line[at : at + width] for line in lines for at in range(0, len(line) or 1, width)]
    return "\n".join(rows[-height:])
