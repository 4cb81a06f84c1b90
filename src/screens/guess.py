"""Which kind of agent a command starts."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import PurePosixPath

from .profile import Profile

_LAUNCHERS = re.compile(
    r"env|exec|command|nice|nohup|time|timeout|stdbuf|setsid|caffeinate|sudo|node(js)?|deno|bunx?|p?npx|p?npm|yarn"
    r"|uvx?|pipx|mise|direnv|python[\d.]*|(ba|da|z|k|fi)?sh"
)
# Between a launcher and its program: options, variables, amounts and subcommands.
_PADDING = re.compile(r"-.*|\w+=.*|[\d.]+[smhd]?|run|dlx|x|\.", re.DOTALL)
_TAKES_A_VALUE = {"-u", "--unset", "-C", "--chdir", "--require", "--prefix"}


def guess_kind(profiles: Mapping[str, Profile], command: str | Sequence[str]) -> str:
    """The kind whose program `command` runs, or "generic". A name that is only an argument does not count.

    A user's own kinds come last in `profiles`, and win.
    """
    for program in _in_script(command) if isinstance(command, str) else _in_argv(command):
        path = re.sub(r"(?<=\w)@[^/]*$|\.[cm]?js$", "", program)
        for name, profile in reversed(list(profiles.items())):
            packaged = any(f"/{package}/" in f"/{path}/" for package in profile.packages)
            if packaged or PurePosixPath(path).name in profile.programs:
                return name
    return "generic"


def _in_script(script: str) -> Iterator[str]:
    lexer = shlex.shlex(script.replace("\\\n", " ").replace("\n", " ; "), posix=True, punctuation_chars=";&|()")
    lexer.whitespace_split = True
    try:
        words = list(lexer)
    except ValueError:
        words = script.split()
    for is_operator, argv in groupby(words, lambda word: not word.strip(";&|()")):
        if not is_operator:
            yield from _in_argv(list(argv))


def _in_argv(argv: Sequence[str]) -> Iterator[str]:
    for previous, word in zip(["", *argv], argv, strict=False):
        if re.fullmatch(r"-[a-z]*c", previous):
            yield from _in_script(word)
            return
        if previous not in _TAKES_A_VALUE and not _PADDING.fullmatch(word):
            yield word
            if not _LAUNCHERS.fullmatch(PurePosixPath(word).name):
                return
