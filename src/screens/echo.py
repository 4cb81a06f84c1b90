"""Our own text, as a pane shows it back to us."""

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

from .text import FRAME, plain, squash

_PLACEHOLDER = re.compile(
    r"(?i)\[Pasted?(?:text|content)?:?(?:#\d+(?=[-+\]]))?(?:(?:(\+)|[-~])?(\d+)(line|char)s?)?(?:#\d+)?\](?:#\d+)?"
)
_AFTER_NUMBER = re.compile(r"(#\d+) (?=\d)")
"""The space between a paste's number and its length, which would otherwise run together."""
_FORMS = ("{}", "^[[200~{}^[[201~", r"{}\x1b[201~", r"{}\n")
"""A program may show the marks around a paste, or quote the newline after it."""
_NOT_A_LETTER = re.compile(r"[\W_]+")
_ASCII_MARKS = bytes(code for code in range(128) if not chr(code).isalnum())
"""The same, for the common case, in a tenth of the time."""
_UNFRAMED = dict.fromkeys(map(ord, FRAME))
"""A box is read without its frame, and so without any such character at the edge of a row."""
_SCROLLED = 100
"""A box that scrolls still shows this many characters."""
_DISTINCT = 16
"""This many letters of ours in a row are no coincidence."""


def drawn(text: str, shown: str) -> str:
    """`text` as it would stand in `shown`, less white space. tmux drops what its C library cannot give a width."""
    absent = {each for each in set(text) - set(shown) if unicodedata.ucd_3_2_0.category(each) in ("Cn", "Cf", "Mn")}
    return squash(plain(text)).translate(dict.fromkeys(map(ord, absent)))


def holds(box: str, text: str) -> bool:
    """Whether an input box shows `text` and nothing else: wrapped, scrolled to its end, or as a paste's placeholder."""
    if not (shown := squash(box).translate(_UNFRAMED)):
        return False
    ours = drawn(text, shown).translate(_UNFRAMED)
    if shown == ours or (len(shown) >= _SCROLLED and ours.endswith(shown)):
        return True
    if not (placeholder := _PLACEHOLDER.fullmatch(squash(_AFTER_NUMBER.sub(r"\1-", box)).translate(_UNFRAMED))):
        return False
    further, count, unit = placeholder.groups()
    if len(text) < _SCROLLED and "\n" not in text and (count is None or unit.lower() == "line"):
        return False
    if count is None:
        return True
    if unit.lower() == "char":
        return int(count) in (len(text), len(text.encode("utf-16-le", "replace")) // 2)
    return int(count) in (text.count("\n"), text.count("\n") + 1) if further else int(count) == text.count("\n") + 1


def split_draft(box: str, text: str) -> tuple[str, str] | None:
    """What a box holds before our `text`, and how it shows that text, both without white space.

    None unless the box ends with ours, since only that can be erased without touching a person's.
    """
    shown = squash(box)
    if holds(box, text) or (letters(shown) and letters(shown) == letters(text)):
        return "", shown
    ours = drawn(text, shown)
    return (shown.removesuffix(ours), ours) if ours and shown.endswith(ours) else None


def erasable(shown: str) -> int:
    """At most as many as the Backspaces that `shown` takes, of which one may erase a whole emoji or syllable."""
    return max(sum(character.isascii() for character in shown), 1)


def letters(text: str) -> str:
    """What survives any wrapping, frame or quoting."""
    return text.encode().translate(None, _ASCII_MARKS).decode() if text.isascii() else _NOT_A_LETTER.sub("", text)


def without_echo(lines: Sequence[str], typed: Sequence[str]) -> list[str]:
    """`lines`, with those that show one of the `typed` messages left empty, or cut down to what follows it."""
    kept = list(lines)
    if not typed:
        return kept
    bare = [letters(line) for line in lines]
    stream = "".join(bare)
    ends = list(accumulate(map(len, bare)))
    messages = [letters(form.format(text)) for text in dict.fromkeys(typed) if letters(text) for form in _FORMS]
    for message in messages:
        for start, end in _copies(stream, message, ends):
            first, last = bisect_right(ends, start), bisect_right(ends, end - 1)
            before, after = start - ends[first] + len(bare[first]), ends[last] - end
            if len(message) < _DISTINCT and (after > 1 or (before and not _is_labelled(lines[first], before))):
                continue
            rest = _last_letters(lines[last], after) if after > 2 and kept[last] else ""
            kept[first : last + 1] = [""] * (last - first) + [rest]
    ours = "\n".join(messages)
    return ["" if len(core) >= _DISTINCT and core in ours else line for line, core in zip(kept, bare, strict=True)]


def _copies(stream: str, message: str, ends: list[int]) -> Iterator[tuple[int, int]]:
    """Where `message` stands in `stream`, whole or cut off at either end."""
    tops = reversed(ends[: bisect_right(ends, len(message))])
    if top := next((end for end in tops if end > 0 and message.endswith(stream[:end])), 0):
        yield 0, top
    end = 0
    while (start := stream.find(message[:_DISTINCT], end)) >= 0:
        end = start + shared_start(message, stream[start : start + len(message)])
        yield start, end


def shared_start(one: str, other: str) -> int:
    return bisect_right(range(len(one)), False, key=lambda at: not other.startswith(one[: at + 1]))


def _is_labelled(line: str, length: int) -> bool:
    """Whether the first `length` letters are a label such as "got:", and not the start of a sentence."""
    return bool(re.match(rf"[\W_]*(?:[^\W_][\W_]*?){{{length}}}(?:[:>$#=\]❯›]| ['\"])", line))


def _last_letters(line: str, count: int) -> str:
    return line[[at for at, character in enumerate(line) if character.isalnum()][-count] :]
