"""Paths and commands, which people write as they would for a shell."""

import os
import re
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def expand(path: str, environ: Mapping[str, str]) -> str:
    if path.partition("/")[0] == "~" and environ.get("HOME"):
        return environ["HOME"] + path[1:]
    return os.path.expanduser(path)


def expand_program(table: dict[str, Any], name: str, environ: Mapping[str, str]) -> None:
    """No shell sees an argv, so nothing else would expand the `~` in its program's path."""
    if isinstance(argv := table.get(name), list) and argv:
        argv[0] = expand(argv[0], environ)


def directory(path: str, town: Path, environ: Mapping[str, str]) -> str:
    """With `~`, `$NAME` and `${NAME}` expanded, unless a directory really has a `$` in its name."""
    if "$" in path and not os.path.isdir(town / expand(path, environ)):
        path = re.sub(r"\$(\w+)|\$\{(\w+)\}", lambda name: environ.get(name[1] or name[2]) or name[0], path)
    return str(town / expand(path, environ))


def split_program(agent: dict[str, Any], name: str, environ: Mapping[str, str]) -> None:
    """A list that starts with a whole command line is taken as it was meant, unless a program has that very name."""
    if not isinstance(argv := agent.get(name), list) or not argv or len(words := argv[0].split()) < 2:
        return

    def exists(program: str) -> bool:
        program, path = expand(program, environ), agent.get("env", {}).get("PATH", environ.get("PATH"))
        return os.path.isfile(os.path.join(agent["cwd"], program)) or bool(shutil.which(program, path=path))

    if exists(argv[0]) or ("/" in words[0] and not re.match(r"[\"'$]|\w+=", words[0]) and not exists(words[0])):
        return
    if re.search(r"""[|&;<>()$`*?\\"'#\n]|\s~|^\s*\w+=""", argv[0]):  # only a shell can read it
        agent[name] = " ".join([argv[0], *map(shlex.quote, argv[1:])])
    else:
        agent[name] = [*words, *argv[1:]]
