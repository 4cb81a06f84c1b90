"""Which kind of agent a command starts."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import PurePosixPath
from typing import NamedTuple

from .profile import Profile

_LAUNCHERS = re.compile(
    r"env|exec|command|nice|nohup|time|timeout|stdbuf|setsid|caffeinate|sudo|node(js)?|deno|bunx?|p?npx|p?npm|yarn"
    r"|uvx?|pipx|poetry|mise|direnv|[Pp]ython[\d.]*|(ba|da|z|k|fi)?sh"
)
# Between a launcher and its program: options, variables, amounts and subcommands.
_PADDING = re.compile(r"-.*|\w+=.*|[\d.]+[smhd]?|run|tool|dlx|x|\.", re.DOTALL)
_TAKES_A_VALUE = {"-u", "--unset", "-C", "--chdir", "--require", "--prefix", "--from", "--spec", "--with", "--python"}
_VERSION_OR_EXTENSION = re.compile(r"(?<=\w)(@|[=~<>]=|\[)[^/]*$|\.[cm]?js$")


class _Call(NamedTuple):
    program: str
    line: str
    """The name of the launcher that runs it, if there is one, then the program and its arguments."""


def guess_kind(profiles: Mapping[str, Profile], command: str | Sequence[str]) -> str:
    """The kind whose program `command` runs, or "generic". A name that is only an argument does not count.

    A user's own kinds come last in `profiles`, and win.
    """
    for program, line in _in_script(command) if isinstance(command, str) else _in_argv(command):
        path = _VERSION_OR_EXTENSION.sub("", program)
        for name, profile in reversed(list(profiles.items())):
            packaged = any(f"/{package}/" in f"/{path}/" for package in profile.packages)
            if packaged or (PurePosixPath(path).name in profile.programs and not profile.lookalikes.search(line)):
                return name
    return "generic"


def _in_script(script: str) -> Iterator[_Call]:
    lexer = shlex.shlex(script.replace("\\\n", " ").replace("\n", " ; "), posix=True, punctuation_chars=";&|()")
    lexer.whitespace_split = True
    try:
        words = list(lexer)
    except ValueError:
        words = script.split()
    for is_operator, argv in groupby(words, lambda word: not word.strip(";&|()")):
        if not is_operator:
            yield from _in_argv(list(argv))


def _in_argv(argv: Sequence[str]) -> Iterator[_Call]:
    if argv and argv[0].startswith("npm exec "):  # npx overwrites its arguments with one string.
        argv = argv[0].split()
    launcher: list[str] = []
    for index, (previous, word) in enumerate(zip(["", *argv], argv, strict=False)):
        if re.fullmatch(r"-[a-z]*c", previous):
            yield from _in_script(word)
            return
        if previous not in _TAKES_A_VALUE and not _PADDING.fullmatch(word):
            yield _Call(word, " ".join([*launcher, *argv[index:]]).rstrip())
            if not _LAUNCHERS.fullmatch(PurePosixPath(word).name):
                return
            launcher = [PurePosixPath(word).name]
