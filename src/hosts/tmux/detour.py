"""Captures by way of a paste buffer, for a control client. No I/O.

Before 3.6, tmux never frees a screen that `capture-pane -p` has printed for a control client. With ten agents at work,
its server would grow by hundreds of megabytes a day. `show-buffer` does free what it prints.
"""

import re
import sys
from collections.abc import Sequence

from .wire import CAPTURE, Reply, chain, command

_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")
_LETTERS = dict(zip(b"abtnvfrs", b"\a\b\t\n\v\f\r ", strict=True))


def is_taken(version: tuple[int, ...]) -> bool:
    """Only on Linux: for a buffer of certain sizes, 3.4 and 3.5 print on to the next zero byte in memory.

    There the allocator's own header has one. What is printed too much is cut off at our mark.
    """
    return sys.platform == "linux" and () < version < (3, 6)


def steps_for(steps: Sequence[str], token: str) -> list[str]:
    """Each capture becomes three steps, because what a pane has printed must come first in its step."""
    buffer, result = f"townwatch-{token}-screen", []  # errors name it, and no line may end in the token
    for step in steps:
        if step.startswith(CAPTURE):
            capture, _, rest = step.removeprefix(CAPTURE).partition(" ; ")
            mark_the_end = command("set-buffer -a -b", buffer, f"\\{token}:")
            result += [chain(f"capture-pane -b {buffer}{capture}", mark_the_end), f"show-buffer -b {buffer}"]
            step = chain(f"delete-buffer -b {buffer}", rest)
        result.append(step)
    return result


def reply_to(steps: Sequence[str], token: str, reply: Reply) -> Reply:
    """As if these steps had been sent as they are."""
    outputs, result = iter(reply.outputs), []
    for step in steps:
        output = next(outputs, "")
        if step.startswith(CAPTURE):
            output = _screen(next(outputs, ""), token) + next(outputs, "")
        result.append(output)
    return Reply(result, reply.errors)


def _screen(shown: str, token: str) -> str:
    """The mark at its end tells whether this version doubles backslashes, and so escapes the rest too."""
    text = shown.rpartition(f"\\{token}:")[0]
    return _ESCAPE.sub(_unescape, text[:-1].encode()).decode(errors="replace") if text.endswith("\\") else text


def _unescape(match: re.Match[bytes]) -> bytes:
    code = match[1]
    return bytes([int(code, 8) if len(code) == 3 else _LETTERS.get(code[0], code[0])])
