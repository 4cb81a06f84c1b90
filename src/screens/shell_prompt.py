"""What a shell's screen shows once the agent that it ran has ended. What the agent drew may still be all around."""

import re

from ..messages.host import Screen
from .profile import Profile
from .text import index_at, plain, rows_of, squash

_SIGNS = "$#%>❯➜➤▶»›λ→✗⟩\ue0b0"
_PROMPT = re.compile(
    rf"""(?![a-z ]*>\ $)                         # not the prompt for the rest of an open quote or loop
        (?: (?:(?![$\#%>]\ ).)* [$\#%❯➜➤▶»›λ→✗⟩\ue0b0]  # a sign, and none before it that a command could follow
          | (?:(?![{_SIGNS}]\ ).)* >             # which rules out a redirection, too
          | ➜\ \ \S+(?:\ git:\(\S+\))?           # oh-my-zsh has its sign first
        )\ """,
    re.VERBOSE,
)
_DEFAULT_STYLE = re.compile(r"\x1b\[(?:0|22|39|49)?m")


def empty_prompt(screen: Screen) -> bool:
    """Whether the cursor is at a prompt at which nothing has been typed. A prompt of unknown shape is not."""
    rows, before, after = _around_cursor(screen)
    if not _PROMPT.fullmatch(before):
        return False
    # An agent's leftovers have colours. A line on which the cursor was moved back has none.
    return not (re.match(r"[!-~]", after) and before[-2:] + after[0] in _DEFAULT_STYLE.sub("", rows[-1]))


def in_its_box(profile: Profile, screen: Screen) -> bool:
    """Whether the cursor may be at the start of a dead agent's input box, whose mark can pass for a prompt."""
    rows, before, _ = _around_cursor(screen)
    below = Screen("\n".join(screen.text.split("\n")[len(rows) :]))
    return bool(re.fullmatch(rf"[\s│┃]*(?![$#%])[{_SIGNS}]? ", before)) and left_its_box(profile, below)


def needs_redraw(profile: Profile, screen: Screen, *, untouched: bool) -> bool:
    """Whether a dead agent's drawing may hide the shell's line, and nobody seems to be typing there.

    `untouched`: nobody has pressed a key in the session since the death.
    """
    return in_its_box(profile, screen) or (untouched and left_its_box(profile, screen) and not empty_prompt(screen))


def shows_ctrl_l(screen: Screen) -> bool:
    return _around_cursor(screen)[1].endswith("^L")


def alone_at_prompt(screen: Screen, line: str) -> bool:
    """Whether `line` ends at the cursor, however it is wrapped, with only a prompt before it."""
    rows, before, _ = _around_cursor(screen)
    shown = squash(plain("".join(rows[:-1])) + before)
    return re.search(rf"(?:[{_SIGNS}]|➜\S+){re.escape(squash(line))}$", shown) is not None


def said_farewell(profile: Profile, screen: Screen) -> bool:
    """Whether the last agent to run here said goodbye. An earlier one's goodbye may still be on the screen."""
    rows = rows_of(screen.text)
    farewells = [at for at, row in enumerate(rows) if profile.farewell.search(row)]
    started = re.compile(rf"[{_SIGNS}] .*\b(?:{'|'.join(map(re.escape, profile.programs))})\b")
    since = rows[farewells[-1] + 1 :] if farewells else []
    return bool(farewells) and not any(profile.footer.search(row) or started.search(row) for row in since)


def left_its_box(profile: Profile, screen: Screen) -> bool:
    """An agent that is quit erases its input box, and one that is killed cannot."""
    return any(map(profile.footer.search, rows_of(screen.text)))


def _around_cursor(screen: Screen) -> tuple[list[str], str, str]:
    """The rows down to the cursor's, and that row's plain text before the cursor and from it on."""
    column, number = screen.cursor or (0, 0)
    rows = [*screen.text.split("\n"), *[""] * number][: number + 1]
    row = plain(rows[-1]).replace("\xa0", " ")
    at = index_at(row, column)
    return rows, row[:at].ljust(at), row[at:]
