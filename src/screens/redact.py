"""Pane text that is fit to leave the machine.

Two things can go wrong: a secret goes out, or a mask hides the command that a person is asked to approve. So a mask
covers a value and no more, and rows are never merged. `wraps` says which rows belong together, `secret_places` where a
secret begins, and `secret_values` where it ends.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from urllib.parse import quote, unquote

from ..messages.host import Screen
from .secret_places import places, reader_for
from .secret_values import MASK, Reader, random_key, token, value
from .text import FRAME, rows_of
from .words import is_command, is_server, is_setting, is_words, looks_secret
from .wraps import Reading, Readings, Span, readings

_WIDEST = 200
_SHORTEST = 6
"""Anything shorter turns up by chance, as a secret or as a piece of one."""
_LONG_PIECE = 16
_GLANCE = 128
_NAME_OF_AN_ID = re.compile(r"(?i)(?:^|_)(?:id|sha\d*|hash|commit|rev|revision|digest|checksum|version|model)$")
_DEFAULTS = ("password", "postgres", "secret", "changeme", "example", "default", "enabled", "disabled", "required")


def mask(text: str, secrets: Iterable[str] = ()) -> str:
    """`text` without keys, tokens, passwords and the values in `secrets`, also where they were wrapped."""
    read = readings(text)
    spans = [*_recognised(read), *_known(read, secrets)]
    parts: list[str] = []
    done = 0
    for start, end in sorted(spans):
        if start > done or not parts:
            parts += [text[done:start], MASK]
        done = max(done, end)
    return "".join(parts) + text[done:]


def excerpt(screen: Screen, lines: int = 12, secrets: Iterable[str] = ()) -> str:
    """The last lines that say something, plain, bounded and masked."""
    said: list[str] = []
    # Masking comes first: a cut could take away the part by which a secret is known.
    for row in mask("\n".join(rows_of(screen.text)), secrets).split("\n"):
        row = re.sub(r" {3,}", "  ", row.strip(FRAME))
        # The rows of a long key would push the command out of the excerpt.
        if any(map(str.isalnum, row)) and not (row == MASK and said[-1:] == [MASK]):
            said.append(row if len(row) <= _WIDEST else row[: _WIDEST - 1] + "…")
    return "\n".join(said[max(len(said) - lines, 0) :])


def secrets_in(env: Mapping[str, str]) -> tuple[str, ...]:
    """The values of an environment that are secret by their name or their look. Of an address, only its credentials."""
    found = [secret for name, held in env.items() for secret in _secrets_of(name, held.strip())]
    # Masking a word like `postgres` wherever it stands would hide what commands do.
    usable = [secret for secret in found if len(secret) >= _SHORTEST and secret.lower() not in _DEFAULTS]
    return tuple(dict.fromkeys(secret for secret in usable if not is_command(secret)))


@lru_cache(1024)  # every warrant and alert asks, and agents share most of their environment
def _secrets_of(name: str, held: str) -> list[str]:
    if is_setting(held) or (name.endswith(("PATH", "PWD")) and held.startswith("/")):
        return []
    inside = [held[start:end] for start, end in _recognised(readings(held))]
    if is_server(held) or (inside and "://" in held):
        return [*inside, *map(unquote, inside)]
    reader = reader_for(name)
    if reader is value:
        return [held]
    if _NAME_OF_AN_ID.search(name):
        return [] if held.isalnum() else inside
    return [held] if (reader and looks_secret(held)) or re.fullmatch(r"[\da-f]{32,}", held) else inside


def _recognised(read: Readings) -> Iterator[Span]:
    """Secrets that show by their place or shape."""
    # A name may have been cut in two, or parted from its value, so places are looked for in every reading.
    likely = read.likely
    starts: dict[Reader, set[int]] = {}
    for reading in {reading.text: reading for reading in (read.spaced, read.joined, likely)}.values():
        for at, reader in places(reading.text):
            starts.setdefault(reader, set()).add(likely.position_of(reading, at))
    for reader, positions in starts.items():
        for span in _read_all(reader, likely, sorted(positions)):
            yield from likely.source(span)


def _read_all(reader: Reader, reading: Reading, positions: list[int]) -> Iterator[Span]:
    text, done = reading.text, 0
    for at in positions:
        if reader is random_key and (end := reading.row_end(at)) - at < 32 and is_words(text[at:end]):
            at = end  # This is a word at the end of a full row, and a key begins below it, if at all.
        # A glance comes first, so that a long run with many places in it is not read to its end from each of them.
        before = min(at, _GLANCE)
        if at >= done and reader(text[at - before : at + _GLANCE], before) and (spans := reader(text, at)):
            # The scraps after a value may have the next place between them.
            done = spans[-1 if reader is random_key else 0][1]
            yield from spans


def _known(read: Readings, secrets: Iterable[str]) -> Iterator[Span]:
    """The given values. Agents also shorten rows and drop characters at their edge, so pieces count too."""
    forms = {form for secret in secrets for form in (secret.strip(), quote(secret, safe="", errors="replace")) if form}
    if not forms:
        return
    for form in forms:
        for found in re.finditer(r"\s*+".join(map(re.escape, form.split())) or "(?!)", read.unbroken.text):
            yield from read.unbroken.source(found.span())
    likely, done = read.likely, 0
    for start, end in _pieces(likely.text, forms):
        piece = likely.text[start:end]
        is_shortened = "…" in likely.text[max(start - 1, 0) : end + 1]
        if piece not in forms and (is_shortened or ((start == 0 or len(piece) >= _LONG_PIECE) and looks_secret(piece))):
            rest = token(likely.text, end) if likely.row_end(end - 1) == end and end >= done else []
            done = rest[0][1] if rest else done
            yield from likely.source((start, rest[0][1] if rest else end))


def _pieces(text: str, secrets: set[str]) -> list[Span]:
    """The stretches of `text` that could have been taken from one of the secrets."""
    samples = {secret[at : at + _SHORTEST] for secret in secrets for at in range(len(secret) - _SHORTEST + 1)}
    pieces: list[Span] = []
    for at in range(len(text)):
        if text[at : at + _SHORTEST] in samples:
            start = pieces.pop()[0] if pieces and at <= pieces[-1][1] else at
            pieces.append((start, at + _SHORTEST))
    return pieces
