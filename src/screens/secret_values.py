"""Where a secret ends, given where it begins. It never reaches into anything that a shell would run."""

import re
from collections.abc import Callable

from .words import is_command, is_path, is_server, is_setting, is_words, looks_random, looks_secret
from .wraps import Span

Reader = Callable[[str, int], list[Span]]
"""From a text and the position of a value in it, to the parts that are secret."""

MASK = "[masked]"

_BARE = re.compile(
    r"""(?: [^\s;&|<>()`'"\\$,}…]
          | \$(?![({])
          | \\[^\sn'"]
          | ['"}](?=\w)
          | ,(?![\s'"\\]|\w{1,40}=)
        )++""",
    re.VERBOSE,
)
_QUOTED = re.compile(r"""\\"([^"\n]{1,4096}?)\\"|"((?:[^"\\\n]|\\.){1,4096}+)"|'([^'\n]{1,4096}+)'""")
_OPENING_QUOTE = re.compile(r"""\$?\\?["']|""")
_TO_THE_END_OF_THE_LINE = re.compile(r"[;&|<>()]\S{1,200}+(?=\n|$)")
_TOKEN = re.compile(r"[\w+/=.~%:-]+", re.ASCII)
_BASE64 = re.compile(r"[A-Za-z\d+/]+=*")
_KEY_ROW = re.compile(
    r"""(?:[\s"']|\\[rn])*+(?:(?:Proc-Type|DEK-Info|Version):[ ][\w,. -]{1,60}|([A-Za-z\d+/=]++)(?![^\s"'\\…-]))"""
)
_KEY_END = re.compile(r"""(?:[\s"']|\\[rn])*+-----""")


def value(text: str, at: int) -> list[Span]:
    """A word of the shell, or a value in a file, in a place that is meant for a secret."""
    if quoted := _QUOTED.match(text, at):
        start, end = quoted.span(quoted.lastindex or 0)
        if not _runs_something(text[start:end]):
            return [] if _needs_no_mask(text[start:end]) else [(start, end)]
    opening = _OPENING_QUOTE.match(text, at)
    bare = _BARE.match(text, opening.end() if opening else at)
    if not bare or _needs_no_mask(bare[0]):
        return []
    if is_command(bare[0]) and text[bare.start() - 1] != "=":  # `password: rm -rf x`
        return []
    return [bare.span(), *_scraps(text, bare.end())]


def possible_value(text: str, at: int) -> list[Span]:
    """The same, in a place that also holds other things."""
    spans = value(text, at)
    return spans if spans and looks_secret(text[slice(*spans[0])]) else []


def token(text: str, at: int) -> list[Span]:
    found = _TOKEN.match(text, at)
    return [found.span()] if found else []


def prefixed_key(text: str, at: int) -> list[Span]:
    """Names such as `npm_config_registry` begin as keys do."""
    found = re.compile(r"(?:\d+:)?[\w.-]{12,}", re.ASCII).match(text, at)
    return [found.span()] if found and looks_secret(found[0]) else []


def random_key(text: str, at: int) -> list[Span]:
    """Base64 with nothing around it to say what it is."""
    if not (run := _BASE64.match(text, at)):
        return []
    parts = list(re.compile("[^/]+").finditer(text, *run.span()))
    is_a_path = is_path(run[0]) or any(len(part[0]) > 3 and is_words(part[0]) for part in parts)
    keys = parts if is_a_path or len(run[0]) < 40 else [run]
    return [key.span() for key in keys if len(key[0]) >= 32 and looks_random(key[0])]


def url_password(text: str, at: int) -> list[Span]:
    found = re.compile(r"[^\s/]{1,4096}(?=@)|[^\s@]{1,200}(?=@)").match(text, at)
    if not found or _runs_something(found[0]):
        return value(text, at)
    return [] if is_setting(found[0]) else [found.span()]


def url_user(text: str, at: int) -> list[Span]:
    """A token often stands in place of the user's name. A real name says whose rights are used, so it stays."""
    found = re.compile(r"[\w.%+=~-]+").match(text, at)
    if not found:
        return []
    alone_on_the_web = text.startswith("@", found.end()) and text.endswith(("http://", "https://"), 0, at)
    is_token = len(found[0]) >= 12 and looks_secret(found[0])
    return [found.span()] if is_token or (alone_on_the_web and found[0] != "git") else []


def private_key(text: str, at: int) -> list[Span]:
    """The rows of base64 after a key's heading. Anyone can write a heading, so it hides nothing else."""
    rows = []
    while row := _KEY_ROW.match(text, at):
        at = row.end()
        if row[1]:
            rows.append(row)
    is_closed = bool(_KEY_END.match(text, at))
    spans: list[Span] = []
    for row in rows:
        is_last = is_closed and bool(spans) and row is rows[-1]
        if is_command(row[1]) or is_path(row[1]) or (is_words(row[1]) and not is_last):
            break
        spans.append(row.span(1))
    return spans


def _needs_no_mask(found: str) -> bool:
    return found.startswith(MASK) or is_setting(found) or is_server(found)


def _runs_something(quoted: str) -> bool:
    """Whether what lies between two quotes may be run: by `eval`, or because the first quote closed a string."""
    if "$(" in quoted or quoted.count("`") > 1:
        return True
    first, *later = re.split(r"[;&|<>]+", quoted)
    if " " in quoted:
        has_arguments = re.search(r"^\s|\s$| (?:--?\w|[~.]?/)", quoted)
        return bool(later or has_arguments) or is_command(first.split()[0]) or is_path(first)
    return any(is_command(piece) or is_path(piece) for piece in later)


def _scraps(text: str, at: int) -> list[Span]:
    """The rest of a password like `k2&x9(7q`, which a file holds without quotes. No command looks like these pieces."""
    if not (rest := _TO_THE_END_OF_THE_LINE.match(text, at)):
        return []
    return [
        piece.span()
        for piece in re.compile(r"[^;&|<>()]+").finditer(text, *rest.span())
        if re.fullmatch(r"(?![A-Za-z_]\w*=|\$|\d$)(?=.*[\d!@#%^*])[\w!@#%^*+=$-]+", piece[0])
        and not (is_command(piece[0]) or is_words(piece[0]))
    ]
