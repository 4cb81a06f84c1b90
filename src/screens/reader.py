"""A screen's state, from its structure.

From the bottom up, an agent draws a footer, an input box, a status line and a transcript; a dialog takes the box's
place. Words count only in the part where the agent itself would put them, so a reply can quote anything.
"""

import re
from functools import lru_cache

from msgspec.structs import replace

from ..messages.host import Screen
from ..messages.screen import Reading, ScreenState
from .box import Box, cursor_in, cursor_strayed
from .boxed import read_box
from .dialogs import Menu, find_menu, find_overlay, marks_a_panel, read_dialog, waits
from .focus import field_row, rival_row
from .guess import guess_kind
from .layouts import find_box
from .lines import last_banner, read_lines
from .profile import NEVER, Profile
from .sidebar import without_sidebar
from .text import FRAME, first_row, rows_of, unwrap
from .transcript import Entry, entries_of, failure, last_said, live_status, retried, trimmed, with_conversation

_NEAR = 24
"""How far above the screen's foot a dialog's hints may stand."""
_COMPLETED = re.compile(r"^/|(?:^| )[@#]\S*$")
"""Text for which an agent lists completions. In a saved screen with no cursor, it is the only sign of typing."""
_FAREWELL = 3
"""Rows that a program, and then its shell, may print after the reason for its exit."""


@lru_cache(64)  # a Dog, the Courier and the sweep each come upon the same screen
def read(profile: Profile, screen: Screen) -> Reading:
    whole, screen = screen, without_sidebar(profile, screen)
    rows = rows_of(screen.text)
    if profile.by_lines:
        return read_lines(profile, rows, screen)
    if not any(rows) or _is_launched(profile, screen, rows):
        return Reading("starting", False, "it has drawn nothing yet")
    box = find_box(profile, rows, screen)
    above, width = trimmed(profile, rows[: box.top] if box else rows), max(screen.columns, *map(len, rows))
    entries = entries_of(profile, above, width, styled=screen.text, flat=bool(box and box.flat))
    if box is None and (row := _shell_row(profile, screen, rows)) is not None:
        reading = Reading("shell", False, "a shell's prompt", row=row)
    elif not (box and cursor_in(profile, screen, box)) and (row := _overlay_row(profile, whole)) is not None:
        reading = Reading("question", False, "a dialog floats over the conversation", row=row)
    elif box is None and profile.layout == "line":
        reading = _between_prompts(profile, screen, above, entries)
    elif box is None:
        reading = _without_box(profile, screen, above, entries)
    elif _form_above(profile, above) or (
        not _has_caret(profile, screen, box) and _dialog_above(profile, above, entries)
    ):
        reading = _dialog(profile, above, entries)
    elif not cursor_in(profile, screen, box) and (overlay := find_overlay(profile, above)):
        reading = read_dialog(profile, overlay[1], limit="", top=overlay[0])
    else:
        reading = _with_keyboard(profile, screen, rows, box, entries)
    return with_conversation(profile, reading, entries)


def parting(profile: Profile, screen: Screen) -> Reading:
    """Why a program has exited, if its last screen tells: `rate-limited`, `auth-error`, or else `unknown`."""
    reading = read(profile, screen)
    state: ScreenState | None = reading.state
    banner = reading.banner
    if state not in ("rate-limited", "auth-error"):
        leftovers = (profile.shell.match, profile.footer.search, profile.header.search, profile.ghost.search)
        rows = [
            row
            for row in rows_of(screen.text)
            if profile.reply.match(row[profile.margin :]) or not any(test(row) for test in leftovers)
        ]
        banner = last_banner(profile, trimmed(profile, rows), but=_FAREWELL)
        state = failure(profile, banner)
    if state in ("rate-limited", "auth-error"):
        return Reading(state, False, "its last words", banner=banner)
    return Reading("unknown", False, "its last screen gives no reason")


def _is_launched(profile: Profile, screen: Screen, rows: list[str]) -> bool:
    """Whether the screen ends in the agent's command, which a shell has just begun to run."""
    if screen.cursor != (0, len(rows)) or not (prompt := profile.shell.match(rows[-1])):
        return False
    return guess_kind({profile.name: profile}, rows[-1][prompt.end() :]) == profile.name


def _has_caret(profile: Profile, screen: Screen, box: Box) -> bool:
    """Whether somebody is typing in the box, so that a list above it can only be one of completions."""
    is_typing = cursor_in(profile, screen, box) if screen.cursor else _COMPLETED.search(box.text)
    return bool(box.text and profile.cursor == "shown" and is_typing)


def _with_keyboard(profile: Profile, screen: Screen, rows: list[str], box: Box, entries: list[Entry]) -> Reading:
    """An empty box proves nothing unless what is typed would go there, and from there to the agent itself."""
    reading = read_box(profile, screen, rows, box, entries)
    own = {at: rows[at] for at in range(box.top, len(rows)) if at not in box.foreign}
    if (row := rival_row(profile, screen, rows, box, entries)) is not None:
        why = "something other than its input box has the keyboard"
        reading = replace(reading, state="question", why=why, row=row)
    elif (row := first_row(profile.other_recipient, own)) is not None:
        reading = replace(reading, why="it shows a subagent, which would get what is typed", row=row)
    elif reading.box is not None and cursor_strayed(profile, screen, rows, box):
        reading = replace(reading, state="unknown", why="the cursor is not in its input box", row=box.rows[0])
    elif (row := first_row(profile.shell_mode, box.surround)) is not None:
        state = reading.state if reading.busy else "draft"
        reading = replace(reading, state=state, why="its box is in shell mode", row=row)
    elif profile.command_mode.search(unwrap([box.placeholder, *box.surround.values()])):
        reading = replace(reading, why=f"{reading.why}, and its box takes keys as commands", command_mode=True)
    else:
        return reading
    return replace(reading, safe_to_type=False, box=None)


def _shell_row(profile: Profile, screen: Screen, rows: list[str]) -> int | None:
    last = len(rows) - 1
    at = screen.cursor[1] if screen.cursor and screen.cursor[0] and screen.cursor_shown else None
    if at is not None and at <= last and profile.shell.match(rows[at]):
        return at
    if profile.layout == "line" and screen.cursor:
        return None  # a reply that is still streaming may end in a row that looks like a prompt
    return last if profile.shell.match(rows[-1]) or (last and _overwritten(profile, rows)) else None


def _overlay_row(profile: Profile, screen: Screen) -> int | None:
    return None if profile.overlay is NEVER else first_row(profile.overlay, dict(enumerate(rows_of(screen.text))))


def _without_box(profile: Profile, screen: Screen, rows: list[str], entries: list[Entry]) -> Reading:
    foot = [line for row in rows if (line := row.strip(FRAME))][-3:]
    menu = find_menu(rows)
    pointing = menu and menu.selected is not None and (waits(profile, menu) or not _is_speech(entries, menu))
    if pointing or profile.dialog.search(unwrap(foot)) or (foot and profile.asks.search(foot[-1])):
        return _dialog(profile, rows, entries)
    rules = [entry.start for entry in entries if entry.kind == "panel"]
    if rules and profile.farewell.search(unwrap(rows[rules[-1] :])):
        return Reading("unknown", False, "it is saying goodbye", row=rules[-1])
    if (row := _panel_row(profile, rows, entries)) is not None:
        return Reading("question", False, "a picker or a panel has the keyboard", row=row)
    if (row := field_row(profile, screen, rows)) is not None:
        return Reading("question", False, "something other than its input box has the keyboard", row=row)
    said = last_said(entries)
    if said and said.kind == "error" and (failed := failure(profile, said.text)):
        return Reading(failed, False, "an error, and no input box", banner=said.text, row=said.start)
    if (status := live_status(entries)) and profile.busy.search(status.text):
        why, compacting = "a turn is running, with no input box", bool(profile.compacting.search(status.text))
        return Reading("working", False, why, busy=True, compacting=compacting, row=status.start)
    return Reading("unknown", False, "no input box and no known dialog")


def _panel_row(profile: Profile, rows: list[str], entries: list[Entry]) -> int | None:
    """A panel shows itself by the hints at its foot, by what stands in the box's place, or by its frame."""
    rules = [entry.start for entry in entries if entry.kind == "panel"]
    edges = [*range(len(rows))[-4:], *(at + 1 for at in rules[-2:] if at + 1 < len(rows)), *rules[-1:]]
    if (row := next((at for at in edges if marks_a_panel(profile, rows[at])), None)) is None:
        return None
    return next((at for at in range(row, -1, -1) if rows[at].strip(FRAME)), row)


def _between_prompts(profile: Profile, screen: Screen, rows: list[str], entries: list[Entry]) -> Reading:
    """An agent with a line editor has no prompt during a turn. What is typed then would answer its next question."""
    top = last = len(rows) - 1
    width = screen.columns or max(map(len, rows))
    while top and (len(rows[top - 1]) >= width - 1 or profile.input.match(rows[top])):
        top -= 1
    question = "".join(row.ljust(width) for row in rows[top:])
    if profile.asks.search(question):
        return read_dialog(profile, [question], limit="", top=top)
    if (row := first_row(profile.elsewhere, {last: rows[-1]})) is not None:
        return Reading("question", False, "something other than its input box has the keyboard", row=row)
    if not any(entry.kind == "prompt" for entry in entries) and any(map(profile.starting.match, rows)):
        return Reading("starting", False, "it has not shown its prompt yet")
    reading = Reading("working", False, "a turn is running, and its prompt is gone", busy=True, between_prompts=True)
    if said := retried(profile, entries):
        state = failure(profile, said.text) or "api-error"
        return replace(reading, state=state, why="retrying a failed request", retrying=True, banner=said.text)
    return reading


def _overwritten(profile: Profile, rows: list[str]) -> bool:
    """A killed agent leaves its box behind, and the shell's prompt lands on top of it."""
    for row in reversed(rows[-8:]):
        if row.endswith("──") and profile.shell.match(row):
            return True
        if row and not row.startswith(" ") and profile.layout != "rules":
            return bool(profile.shell.match(row)) and any(map(profile.footer.search, rows[-3:]))
    return False


def _is_speech(entries: list[Entry], menu: Menu) -> bool:
    """A wrapped message after its mark has the shape of a menu without numbers. A queued one may touch another."""
    places = {"prompt": 0, "reply": 0, "queued": menu.selected or 0}
    spoken = ((entry, places[entry.kind]) for entry in entries if entry.kind in places)
    return any((entry.start, entry.rows[0].strip()) == (menu.first + at, menu.labels[at]) for entry, at in spoken)


def _form_above(profile: Profile, rows: list[str]) -> bool:
    """Whether a dialog's hints and closing rule stand right on the box, which is then the field for its answer."""
    return len(rows) > 2 and rows[-1].startswith("──") and bool(rows[-2] and profile.dialog.search(unwrap(rows[-3:-1])))


def _dialog_above(profile: Profile, rows: list[str], entries: list[Entry]) -> bool:
    """Whether a dialog is open although the box is drawn. One that a reply quotes is part of that reply."""
    last = next((entry for entry in reversed(entries) if entry.kind not in ("noise", "queued", "notice")), None)
    if last is None or last.kind not in ("panel", "other", "prompt") or not last.start:
        return False
    menu = find_menu(rows)
    if menu and menu.last >= last.start and not _is_speech(entries, menu):
        asking = last.kind == "panel" and profile.approval.search(last.text)
        if asking or menu.selected is not None:
            return True
    return last.kind != "prompt" and bool(profile.dialog.search(last.text) or profile.asks.search(last.rows[-1]))


def _dialog(profile: Profile, rows: list[str], entries: list[Entry]) -> Reading:
    menu = find_menu(rows)
    # The dialog begins with the entry that holds the row above its choices: the pointer itself may look like a mark.
    above = [entry for entry in entries if entry.start < (menu.first if menu else len(rows))]
    while len(above) > 1 and above[-1].kind in ("other", "noise") and above[-2].kind in ("other", "panel"):
        above.pop()
    start = above[-1].start if above else 0
    said = last_said(above if above and above[-1].kind == "error" else above[:-1])
    limit = said.text if said and said.kind == "error" and failure(profile, said.text) == "rate-limited" else ""
    reading = read_dialog(profile, rows[start:], limit=limit, top=start)
    if reading.state == "startup-dialog" and any(entry.is_command for entry in above[-2:]):
        reading = replace(reading, state="question")  # a person has opened it
    hints = (at for at in reversed(range(len(rows))[-_NEAR:]) if profile.dialog.search(rows[at].strip(FRAME)))
    return reading if reading.menu else replace(reading, row=next(hints, reading.row))
