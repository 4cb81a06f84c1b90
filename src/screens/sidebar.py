"""A sidebar shares its rows with the conversation, so it is cut away before anything is read."""

from msgspec.structs import replace

from ..messages.host import Screen
from .profile import NEVER, Profile
from .text import STYLE, index_at, plain, rows_of, width_of

_FOOT = 3
"""The rows in which a sidebar is looked for."""


def without_sidebar(profile: Profile, screen: Screen) -> Screen:
    if profile.sidebar is NEVER:
        return screen
    found = next(filter(None, map(profile.sidebar.search, reversed(rows_of(screen.text)[-_FOOT:]))), None)
    if not found:
        return screen
    if found.start():
        left, right = 0, width_of(found.string[: found.start()])
    else:
        left, right = width_of(found[0]), screen.columns or len(screen.text)
    text = "\n".join(_cut(line, left, right) for line in screen.text.split("\n"))
    cursor = screen.cursor
    if cursor and cursor != (0, 0):
        cursor = (cursor[0] - left, cursor[1]) if left <= cursor[0] <= right else (0, 1)  # or in no box
    return replace(screen, text=text, cursor=cursor, columns=screen.columns and right - left)


def _cut(line: str, left: int, right: int) -> str:
    """The columns from `left` up to `right`. Every style stays, since it may last into the next row."""
    row = plain(line)
    start, stop = index_at(row, left), index_at(row, right)
    kept, at = "", 0
    for index, part in enumerate(STYLE.split(line)):
        if index % 2:
            kept += f"\x1b[{part}m"
        elif part := plain(part):
            kept += part[max(start - at, 0) : max(stop - at, 0)]
            at += len(part)
    return kept
