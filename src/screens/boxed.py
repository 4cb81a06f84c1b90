"""The state of an agent whose input box is drawn, with no dialog over it."""

import re

from msgspec.structs import replace

from ..messages.host import Screen
from ..messages.screen import Reading
from .box import Box
from .profile import NEVER, Profile
from .text import NARROWEST, first_row, unwrap
from .transcript import Entry, failure, live_status, retried, was_rejected
from .turn import Ending, ending_of

_COUNT = re.compile(r"(\d[\d,]*(?:\.\d+)?)([kM]?)")
_SCALES = {"": 1, "k": 1e3, "M": 1e6}
_LOW = 12
"""In a pane of this many rows, the box and its footer can push a whole error or a spinner out of view."""


def read_box(profile: Profile, screen: Screen, rows: list[str], box: Box, entries: list[Entry]) -> Reading:
    surround = unwrap(box.surround.values())
    if profile.dialog_title.search(screen.title):
        return Reading("question", False, "the title asks for a person")
    if profile.other_mode.search(surround):
        row = first_row(profile.other_mode, box.surround)
        return Reading("unknown", False, "the box is in a mode that takes no messages", row=row)
    if (row := first_row(profile.starting, box.surround | _greeting(profile, rows, box, entries))) is not None:
        return Reading("starting", False, "it is not ready for a message yet", row=row)

    edge = {at: rows[at] for at in range(max(box.top - 2, 0), box.top)}
    scrolled = first_row(profile.scrolled_up, edge | box.surround)
    live = live_status(entries) if scrolled is None else None
    status = live.text if live else ""
    footer = unwrap(row for at, row in box.surround.items() if at > box.rows[0] and not profile.input.match(row))
    if not live and profile.retrying.search(footer):
        status = footer
    elif profile.busy.search(status) or profile.busy.search(surround):
        error = retried(profile, entries)
        status = unwrap([error.text, status]) if error and not failure(profile, status) else status
    reading = Reading(
        "working",
        not box.text,
        box=box.text,
        busy=True,
        retrying=bool(profile.retrying.search(status)),
        compacting=bool(profile.compacting.search(status)),
        tokens=_tokens(profile, [status, *box.surround.values()]),
        vetting=any(profile.vetting.search(entry.text) for entry in entries[-3:]),
        rejected=was_rejected(profile, entries),
        row=live.start if live else None,
    )
    if reading.retrying and (failed := failure(profile, status)):
        safe = not box.text and failed != "rate-limited"
        return replace(reading, state=failed, why="retrying a failed request", banner=status, safe_to_type=safe)
    stopped = scrolled is None and _is_stopped(profile, [status, *box.surround.values()], entries)
    if reading.retrying or reading.compacting or (profile.busy.search(status) and not stopped):
        return replace(reading, why="compacting" if reading.compacting else "a turn is running")
    if profile.busy.search(surround) and not stopped:
        return replace(reading, why="a turn is running", row=first_row(profile.busy, box.surround))
    if profile.busy_title.search(screen.title):
        return replace(reading, why="the title says that a turn is running", row=None)

    ending = _ending(profile, screen, rows, box, entries, scrolled)
    busy = ending.state == "working"
    reading = replace(reading, busy=busy, vetting=False, banner=ending.banner, error_place=ending.place)
    if box.text and not busy:
        return replace(reading, state="draft", why="text in the input box", row=box.rows[0])
    safe = not box.text and ending.state != "rate-limited"
    return replace(reading, state=ending.state, why=ending.why, row=ending.row, safe_to_type=safe)


def _greeting(profile: Profile, rows: list[str], box: Box, entries: list[Entry]) -> dict[int, str]:
    """The last row above the box, for as long as nobody has spoken."""
    if profile.layout == "line" or any(entry.marked and entry.kind in ("prompt", "reply") for entry in entries):
        return {}
    return next(({at: rows[at]} for at in reversed(range(box.top)) if rows[at]), {})


def _is_stopped(profile: Profile, rows: list[str], entries: list[Entry]) -> bool:
    """Whether `rows` look busy only for work in the background, and an error has ended the turn.

    They may look the same during a turn, so an error that could as well be a tool's does not count.
    """
    signs = list(filter(profile.busy.search, rows))
    if not signs or not all(map(profile.background.search, signs)):
        return False
    ending = ending_of(profile, entries)
    return ending.state != "api-error" and any(entry.kind == "error" and entry.start == ending.row for entry in entries)


def _ending(
    profile: Profile, screen: Screen, rows: list[str], box: Box, entries: list[Entry], scrolled: int | None
) -> Ending:
    """What became of the last turn. No sign of a running turn proves little where there is no room for one."""
    ending = ending_of(profile, entries if scrolled is None else [])
    banners = {at: row for at, row in box.surround.items() if profile.banner.match(row.strip())}
    if banners and (failed := failure(profile, banner := unwrap([ending.banner, *banners.values()]))):
        return Ending("failed", failed, "the footer shows an error", min(banners), banner)
    if ending.kind == "failed":
        return ending
    if (row := first_row(profile.failed_hint, {box.rows[0]: box.placeholder} | box.surround)) is not None:
        return Ending("failed", "api-error", "the input box says that the last turn failed", row)
    if (row := first_row(profile.background, box.surround)) is not None:
        return Ending("open", "working", "it waits for work in the background", row)
    if scrolled is not None:
        return Ending("unseen", "unknown", "the view is scrolled up, so the last turn is out of sight", scrolled)
    if ending.kind == "closed":
        return ending
    whole_pane = screen.columns or screen.text.endswith("\n")
    if ending.kind == "unseen" and whole_pane and len(screen.text.splitlines()) <= _LOW:
        return Ending("unseen", "unknown", "the pane is too small to show the last turn")
    if ending.row is not None and profile.finished is not NEVER and _is_terse(profile, rows, box):
        if any(entry.kind == "finished" and entry.start < ending.row for entry in entries):
            return Ending("open", "working", "the last turn lacks the row that ended the one before", ending.row)
        return Ending("open", "unknown", "the footer has no room to say whether a turn is running", ending.row)
    return ending


def _is_terse(profile: Profile, rows: list[str], box: Box) -> bool:
    """Whether the footer would look the same during a turn: it is missing, is cut short, or leaves the hint out."""
    footer = unwrap(box.surround.values())
    cramped = (
        not box.flat and not box.text and max(map(len, rows)) < NARROWEST and not profile.empty_hint.search(footer)
    )
    return not footer or cramped or bool(profile.terse.search(footer))


def _tokens(profile: Profile, rows: list[str]) -> float:
    counts = (_COUNT.search(found[0]) for row in rows for found in profile.tokens.finditer(row))
    return sum(float(count[1].replace(",", "")) * _SCALES[count[2]] for count in counts if count)
