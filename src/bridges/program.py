"""Asking another program. Anything but the documented answer raises `HostError`: it is unknown, never "nothing"."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import takewhile
from typing import TypeVar

import msgspec

from ..hosts.protocol import HostError, Machine
from ..screens import mask, plain

T = TypeVar("T")


class Failed(HostError):
    """It ran, and exited with an error."""

    def __init__(self, message: str, code: int, output: str) -> None:
        super().__init__(message)
        self.code, self.output = code, output


class Unreadable(HostError):
    """It exited with 0, but printed something else than the JSON that was asked for."""


@dataclass(frozen=True)
class Program:
    machine: Machine
    path: str
    timeout: float
    cwd: str | None = None
    env: Mapping[str, str] = field(default_factory=dict)

    async def run(self, *arguments: str, stdin: str = "") -> str:
        argv = [self.path, *(argument.replace("\0", "") for argument in arguments)]
        ran = await self.machine.run(argv, timeout=self.timeout, cwd=self.cwd, env=self.env, stdin=stdin)
        if ran.code:
            output = f"{ran.stderr}\n{ran.stdout}"
            raise Failed(f"{self._show(arguments)} exited with status {ran.code}: {gist(output)}", ran.code, output)
        return ran.stdout

    async def ask(self, shape: type[T], *arguments: str) -> T:
        """Run it with `--json`."""
        output = await self.run(*arguments, "--json")
        try:
            return msgspec.json.decode(output, type=shape)
        except (msgspec.DecodeError, RecursionError) as error:
            raise Unreadable(f"{self._show(arguments)} did not print the expected JSON: {gist(output)}") from error

    def _show(self, arguments: tuple[str, ...]) -> str:
        words = takewhile(lambda word: " " not in word and not word.startswith("--"), arguments)
        return f"`{' '.join((os.path.basename(self.path), *words))}`"


def gist(output: str) -> str:
    """Enough of a program's words for an error message."""
    return " ".join(mask(plain(output[:4000])).split())[:200] or "no output"
