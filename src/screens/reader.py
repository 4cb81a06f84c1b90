"""A screen's state, from its structure.

From the bottom up, an agent draws a footer, an input box, a status line and a transcript; a dialog takes the box's
place. Words count only in the part where the agent itself would put them, so a reply can quote anything.
"""

import re
from functools import lru_cache

from msgspec.structs import replace

from ..messages.host import Screen
from ..messages.screen import Reading, ScreenState
from .box import Box, cursor_in, cursor_strayed, find_box
from .dialogs import Menu, find_menu, find_overlay, read_dialog, waits
from .lines import last_banner, read_lines
from .profile import Profile
from .text import FRAME, rows_of, unwrap
from .transcript import Entry, entries_of, failure, last_said, live_status, was_rejected, with_conversation

_SUGGESTION = re.compile(r" +(?:❯ )?/\S+ {2,}\S")
"""A row of the list that completes a command. It looks like a menu, but the keyboard stays with the box."""
_COUNT = re.compile(r"(\d[\d,]*(?:\.\d+)?)([kM]?)")
_SCALES = {"": 1, "k": 1e3, "M": 1e6}
_NEAR = 24
"""How far above the box a running tool may be drawn."""
_FAREWELL = 3
"""Rows that a program, and then its shell, may print after the reason for its exit."""


@lru_cache(64)  # a Dog, the Courier and the sweep each come upon the same screen
def read(profile: Profile, screen: Screen) -> Reading:
    rows = rows_of(screen.text)
    if profile.by_lines:
        return read_lines(profile, rows, screen)
    box = find_box(profile, rows, screen.text)
    while box and box.top and box.text.startswith("/") and _SUGGESTION.match(rows[box.top - 1]):
        box = box._replace(top=box.top - 1)
    entries = entries_of(profile, rows[: box.top] if box else rows, max(map(len, rows)))
    if box is None:
        reading = _without_box(profile, rows, entries)
    elif _dialog_above(profile, rows[: box.top], entries):
        reading = _dialog(profile, rows[: box.top], entries)
    elif not cursor_in(profile, screen, box) and (overlay := find_overlay(profile, rows[: box.top])):
        reading = read_dialog(profile, overlay, limit="")
    else:
        reading = _with_keyboard(_with_box(profile, box, entries, screen.title), profile, screen, rows, box)
    return with_conversation(reading, entries)


def parting(profile: Profile, screen: Screen) -> Reading:
    """Why a program has exited, if its last screen tells: `rate-limited`, `auth-error`, or else `unknown`."""
    reading = read(profile, screen)
    state: ScreenState | None = reading.state
    banner = reading.banner
    if state not in ("rate-limited", "auth-error"):
        leftovers = (profile.shell.match, profile.footer.search, profile.header.search, profile.ghost.search)
        rows = [row for row in rows_of(screen.text) if not any(test(row) for test in leftovers)]
        banner = last_banner(profile, rows, but=_FAREWELL)
        state = failure(profile, banner)
    if state in ("rate-limited", "auth-error"):
        return Reading(state, False, "its last words", banner=banner)
    return Reading("unknown", False, "its last screen gives no reason")


def _with_keyboard(reading: Reading, profile: Profile, screen: Screen, rows: list[str], box: Box) -> Reading:
    """An empty box proves nothing unless what is typed would go there, and from there to the agent itself."""
    if any(map(profile.elsewhere.search, rows[max(box.top - _NEAR, 0) :])):
        state, why = "question", "something other than its input box has the keyboard"
    elif any(map(profile.other_recipient.search, rows[box.top :])):
        state, why = reading.state, "it shows a subagent, which would get what is typed"
    elif reading.box is not None and cursor_strayed(profile, screen, rows, box):
        state, why = "unknown", "the cursor is not in its input box"
    else:
        return reading
    return replace(reading, state=state, why=why, safe_to_type=False, box=None)


def _with_box(profile: Profile, box: Box, entries: list[Entry], title: str) -> Reading:
    surround = unwrap(box.surround)
    if profile.dialog_title.search(title):
        return Reading("question", False, "the title asks for a person")
    if profile.other_mode.search(surround):
        return Reading("unknown", False, "the box is in a mode that takes no messages")

    said = last_said(entries)
    status = live_status(entries)
    retrying = bool(profile.retrying.search(status))
    compacting = bool(profile.compacting.search(status))
    busy = retrying or compacting or any(map(profile.busy.search, (status, surround)))
    busy = busy or bool(profile.busy_title.search(title))
    banner = status if retrying else "" if busy else _standing_error(profile, box, said)
    failed = failure(profile, banner) if banner else None

    reading = Reading("idle", not box.text, "an empty input box", box.text, busy, retrying, compacting)
    reading = replace(
        reading,
        banner=banner if failed else "",
        tokens=_tokens(profile, [status, *box.surround]),
        vetting=busy and any(profile.vetting.search(entry.text) for entry in entries[-3:]),
        rejected=was_rejected(profile, entries),
    )
    if box.text and not busy:
        return replace(reading, state="draft", why="text in the input box")
    if failed:
        why = "retrying a failed request" if retrying else "an error ends the transcript"
        return replace(reading, state=failed, why=why, safe_to_type=not box.text and failed != "rate-limited")
    if busy:
        return replace(reading, state="working", why="compacting" if compacting else "a turn is running")
    if said and said.kind in ("reply", "other") and said.text.rstrip("*_)").endswith(("?", "？")):
        return replace(reading, state="question", why="the reply ends in a question")
    return reading


def _tokens(profile: Profile, rows: list[str]) -> float:
    counts = (_COUNT.search(found[0]) for row in rows for found in profile.tokens.finditer(row))
    return sum(float(count[1].replace(",", "")) * _SCALES[count[2]] for count in counts if count)


def _standing_error(profile: Profile, box: Box, said: Entry | None) -> str:
    """The error that ends the transcript, and one that the footer shows."""
    errors = [said.text] if said and said.kind == "error" else []
    return unwrap([*errors, *(row for row in box.surround if profile.banner.match(row.strip()))])


def _without_box(profile: Profile, rows: list[str], entries: list[Entry]) -> Reading:
    if profile.shell.match(rows[-1]) or (len(rows) > 1 and _overwritten(profile, rows)):
        return Reading("shell", False, "a shell's prompt")
    foot = [line for row in rows if (line := row.strip(FRAME))][-3:]
    menu = find_menu(rows)
    pointing = menu and menu.selected is not None and (waits(profile, menu) or not _is_speech(entries, menu))
    if pointing or profile.dialog.search(unwrap(foot)) or (foot and profile.asks.search(foot[-1])):
        return _dialog(profile, rows, entries)
    said = last_said(entries)
    if said and said.kind == "error" and (failed := failure(profile, said.text)):
        return Reading(failed, False, "an error, and no input box", banner=said.text)
    if profile.busy.search(status := live_status(entries)):
        compacting = bool(profile.compacting.search(status))
        return Reading("working", False, "a turn is running, with no input box", busy=True, compacting=compacting)
    return Reading("unknown", False, "no input box and no known dialog")


def _overwritten(profile: Profile, rows: list[str]) -> bool:
    """A killed agent leaves its box behind, and the shell's prompt lands on top of it."""
    for row in reversed(rows[-8:]):
        if row and not row.startswith(" "):
            return bool(profile.shell.match(row)) and (row.endswith("──") or any(map(profile.footer.search, rows[-3:])))
    return False


def _is_speech(entries: list[Entry], menu: Menu) -> bool:
    """A wrapped message after its mark has the shape of a menu without numbers."""
    spoken = (entry for entry in entries if entry.kind in ("prompt", "reply") and entry.start == menu.first)
    return any(entry.rows[0].strip() == menu.labels[0] for entry in spoken)


def _dialog_above(profile: Profile, rows: list[str], entries: list[Entry]) -> bool:
    """Whether a dialog is open although the box is drawn. One that a reply quotes is part of that reply."""
    last = next((entry for entry in reversed(entries) if entry.kind not in ("noise", "queued")), None)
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
    return read_dialog(profile, rows[start:], limit=limit)
