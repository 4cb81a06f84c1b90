"""Input boxes that are not a mark with text behind it. A profile chooses one with `layout`."""

from ..messages.host import Screen
from .box import Box, find_marked_box, is_footer
from .dialogs import marks_a_panel
from .profile import Profile
from .text import RULE, drawn_carets, has_colours, indent, unwrap, width_of


def find_box(profile: Profile, rows: list[str], screen: Screen) -> Box | None:
    find = {"mark": find_marked_box, "rules": _between_rules, "gutter": _beside_gutter, "line": _on_last_line}
    box = find[profile.layout](profile, rows, screen)
    if box and box.text and profile.ghost.fullmatch(box.text):
        return box._replace(text="", placeholder=box.text)
    return box


def _between_rules(profile: Profile, rows: list[str], screen: Screen) -> Box | None:
    """All that stands between the last two rules. Dialogs are drawn there too, with key hints or padding."""
    rules = [at for at, row in enumerate(rows) if not indent(row) and (RULE.match(row) or profile.scrolled.match(row))]
    if len(rules) < 2:
        return None
    top, end = rules[-2:]
    inside = range(top + 1, end)
    footer = {at: rows[at] for at in range(end + 1, len(rows)) if rows[at]}
    text = unwrap(rows[top + 1 : end])
    if not inside or not any(map(profile.footer.search, footer.values())):
        return None
    if any(map(profile.shell.match, footer.values())):
        return None
    if _is_panel(profile, rows, screen, inside):
        return None
    return Box(top, text or "\n" * (len(inside) - 1), footer, inside)


def _is_panel(profile: Profile, rows: list[str], screen: Screen, inside: range) -> bool:
    """The box always draws a caret. A panel has none, or has it in a field that begins with a prompt's sign."""
    first, last = rows[inside[0]], rows[inside[-1]]
    if carets := [at for at, _ in drawn_carets(screen.text) if at in inside]:
        in_a_field = any(at != inside[-1] and profile.sign.match(rows[at]) for at in carets)
        return in_a_field and bool(not first or indent(first) or indent(last))
    if has_colours(screen.text) and (not first or indent(first)):
        return True
    padded = any(rows[at] for at in inside) and not first and not last
    return padded or bool(indent(last) and (profile.dialog.search(last) or marks_a_panel(profile, last)))


def _beside_gutter(profile: Profile, rows: list[str], screen: Screen) -> Box | None:
    """Rows that each begin with the mark, down to a foot. A blank row sets the last of them, its label, apart."""
    foot = next((at for at in reversed(range(len(rows))) if profile.box_foot.match(rows[at])), None)
    if foot is None:
        return None
    top, inside = foot, list[str]()
    while top and (mark := profile.input.match(rows[top - 1])) and indent(rows[top - 1]) == indent(rows[foot]):
        top -= 1
        inside.insert(0, rows[top][mark.end() :])
    gaps = [at for at, row in enumerate(inside) if not row]
    if len(gaps) < 2 or gaps[0] or not all(is_footer(profile, row) for row in rows[foot + 1 :] if row):
        return None
    label = top + gaps[-1]
    surround = {at: rows[at] for at in range(label + 1, len(rows)) if rows[at] and at != foot}
    text = unwrap(inside[: gaps[-1]]) or "\n" * (gaps[-1] - 2)
    return Box(top, text, surround, range(top + 1, label))


def _on_last_line(profile: Profile, rows: list[str], screen: Screen) -> Box | None:
    """A line editor's prompt. It stays when the line is submitted, so it is live only while it has the cursor."""
    at = screen.cursor[1] if screen.cursor and screen.cursor != (0, 0) else _above_menu(profile, rows)
    if at >= len(rows) or not profile.input.match(rows[at]):
        return None
    first = last = at
    while first and profile.input.match(rows[first - 1]):
        first -= 1
    while last + 1 < len(rows) and profile.input.match(rows[last + 1]):
        last += 1
    top = first
    while top and rows[top - 1] and not RULE.match(rows[top]):
        top -= 1
    if any(map(profile.asks.search, rows[top:first])):
        return None  # the later rows of an answer to a question have the mark too
    if not RULE.match(rows[top]):
        if first and has_colours(screen.text):
            return None  # a program that the agent runs may have a prompt like its own
        top = first
    # A row that reaches the edge goes on in the next one, even in the middle of a word.
    lines = (profile.input.sub("", row, 1) + " " * (width_of(row) != screen.columns) for row in rows[first : last + 1])
    text = unwrap(["".join(lines)]) or "\n" * (last - first)
    if not text and last + 1 < len(rows):
        return None
    mark = rows[first].removesuffix(profile.input.sub("", rows[first], 1))
    return Box(top, text, {first: mark}, range(first, last + 1))


def _above_menu(profile: Profile, rows: list[str]) -> int:
    """The last row, or the line that a list of completions hangs from. A submitted line has a blank row below it."""
    at = len(rows) - 1
    while at and indent(rows[at]):
        at -= 1
    return at if profile.input.match(rows[at]) else len(rows) - 1
