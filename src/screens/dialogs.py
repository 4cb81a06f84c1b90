"""Menus and dialogs: whatever would take our Enter for an answer."""

import re
from typing import NamedTuple

from msgspec.structs import replace

from ..messages.screen import Reading
from .profile import Profile
from .text import FRAME, indent, unwrap

_NUMBERED = re.compile(r" *(?:([❯›>●▶►→➜]) *)?[(\[]?(\d{1,2})[.)\]] +(?=\S)")
_POINTED = re.compile(r" *[❯›>●▶►→➜] +(?=\S)")
_FLOATING = re.compile(r"  ([❯›●▶►→➜] \d{1,2}[.)] )")
_MARGIN = 8
"""A reply that quotes a menu does not indent it this far."""
_SIDE = re.compile(r"^ ?[│┃║]")
_RESET = re.compile(r"(?i)limit.*reset|continue automatically")
_KEY_HINT = re.compile(
    r"(?i)\b(?:esc(?:ape)?(?:/\S+)?|q):? (?:to )?(?:close|exit|quit|(?:go )?back|return|dismiss|done)\b|↑/?↓|←/?→"
)
"""How a panel of any kind says to move in it or to leave it. "Cancel" may as well stop a turn."""
_REACH = 24
"""How far from its foot a dialog may begin."""
# Not a key of the profile: no user's file can make us spend money or change the model.
_COSTLY = re.compile(
    r"(?i)upgrad|buy|purchas|pay|fund|credit|extra|overage|billing|switch|model|plan\b|subscri|request|\$|api key"
)


class Menu(NamedTuple):
    first: int
    last: int
    labels: tuple[str, ...]
    selected: int | None


def find_menu(rows: list[str]) -> Menu | None:
    """The lowest list of choices, numbered or with a pointer."""
    inside = [_SIDE.sub("", row).rstrip(" │┃║") for row in rows]
    return _numbered(inside) or _pointed(inside)


def _numbered(rows: list[str]) -> Menu | None:
    items: list[tuple[int, re.Match[str]]] = []
    for at in reversed(range(max(len(rows) - _REACH, 0), len(rows))):
        if item := _NUMBERED.match(rows[at]):
            if items and int(item[2]) != int(items[0][1][2]) - 1:
                break
            items.insert(0, (at, item))
    if len(items) < 2:
        return None
    labels = []
    for at, item in items:
        last = at
        while last + 1 < len(rows) and indent(rows[last + 1]) >= item.end() - 1 and not _NUMBERED.match(rows[last + 1]):
            last += 1
        labels.append(unwrap([rows[at][item.end() :], *rows[at + 1 : last + 1]]))
    pointed = [index for index, (_, item) in enumerate(items) if item[1]]
    return Menu(items[0][0], last, tuple(labels), pointed[0] if len(pointed) == 1 else None)


def _pointed(rows: list[str]) -> Menu | None:
    for at in reversed(range(max(len(rows) - _REACH, 0), len(rows))):
        if pointer := _POINTED.match(rows[at]):
            first = last = at
            while first and indent(rows[first - 1]) == pointer.end():
                first -= 1
            while last + 1 < len(rows) and indent(rows[last + 1]) == pointer.end():
                last += 1
            labels = tuple(row[pointer.end() :] for row in rows[first : last + 1])
            return Menu(first, last, labels, at - first) if last > first else None
    return None


def find_overlay(profile: Profile, rows: list[str]) -> tuple[int, list[str]] | None:
    """A menu that floats over the middle of the screen: its first row, and its rows without what shows around it."""
    for at, row in enumerate(rows):
        if entry := _FLOATING.search(row):
            panel = [each[entry.start(1) :] for each in rows[max(at - _MARGIN, 0) : at + 2 * _MARGIN]]
            hints = [index for index, each in enumerate(panel) if indent(each) <= 2 and profile.dialog.search(each)]
            if entry.start(1) >= _MARGIN and hints and find_menu(panel[: hints[-1]]):
                return max(at - _MARGIN, 0), panel[: hints[-1] + 1]
    return None


def marks_a_panel(profile: Profile, row: str) -> bool:
    return bool(_KEY_HINT.search(row) or profile.panel.search(row))


def waits(profile: Profile, menu: Menu) -> list[int]:
    """The entries that do nothing but wait."""
    return [at for at, label in enumerate(menu.labels) if profile.wait.fullmatch(label) and not _COSTLY.search(label)]


def read_dialog(profile: Profile, rows: list[str], *, limit: str, top: int) -> Reading:
    """What the dialog in `rows`, which begin at row `top`, is about. `limit` is a limit's banner just above it."""
    menu = find_menu(rows) or Menu(len(rows), len(rows), (), None)
    lines = [row.strip(FRAME) for row in rows]
    text, heading = unwrap(lines), unwrap(lines[: menu.first])
    row = top + min(menu.first, len(rows) - 1)
    reading = Reading("question", False, "a dialog has the keyboard", menu=menu.labels, selected=menu.selected, row=row)
    if profile.question.search(heading):
        return reading

    # A command may well mention limits: it takes a banner, or an entry that waits for the reset.
    approves = bool(profile.approval.search(text))
    wait = next(iter(waits(profile, menu)), None)
    announced = any(profile.banner.match(unwrap(lines[at : at + 3])) for at in range(menu.first))
    limited = limit or (announced and profile.rate_limited.search(heading))
    if (limited and not approves) or (wait is not None and (limited or _RESET.search(menu.labels[wait]))):
        banner = unwrap([limit, heading if announced or not limit else ""])
        return replace(reading, state="rate-limited", why="a limit's menu", banner=banner, wait_entry=wait)
    if profile.startup_dialog.search(text):
        return replace(reading, state="startup-dialog")
    return replace(reading, state="approval") if approves else reading
