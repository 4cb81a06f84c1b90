"""Commands and the programs that they become."""

import re
from collections.abc import Sequence

from ..messages.config import Command

_SHELL = re.compile(r"-?(ba|da|z|k|a|c|tc|fi)?sh")
_INTERPRETER = re.compile(r"python[\d.]*|node|bun|deno|ruby|perl|env|npx|uvx?", re.IGNORECASE)


def argv(command: Command) -> tuple[str, ...]:
    return ("/bin/sh", "-c", command) if isinstance(command, str) else command


def command(argv: Sequence[str]) -> tuple[str, ...]:
    """A process's arguments, as they could be run again. npm and others replace theirs with one line of text."""
    retitled = len(argv) == 1 and "/" not in argv[0].partition(" ")[0]
    return tuple(argv[0].split() if retitled else argv)


def name(argv: Sequence[str]) -> str:
    """What a person would call the program: its script's name, under an interpreter."""
    words = [word.rpartition("/")[2] for word in argv if word and not word.startswith("-")]
    return next((word for word in words if not (_INTERPRETER.fullmatch(word) or _SHELL.fullmatch(word))), "")


def is_wrapper(command: Command) -> bool:
    """Whether the launched process is only a shell around the agent."""
    words = argv(command)
    return bool(words) and _is_shell(words[0]) and any(re.fullmatch(r"-[a-z]*c", word) for word in words[1:])


def is_bare_shell(command: Command) -> bool:
    """A shell that was asked for as such is no zombie."""
    words = command.split() if isinstance(command, str) else command
    return bool(words) and _is_shell(words[0]) and all(word.startswith("-") for word in words[1:])


def _is_shell(path: str) -> bool:
    return bool(_SHELL.fullmatch(path.rpartition("/")[2]))
