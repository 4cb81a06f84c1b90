"""The process whose records are wanted, and what may be asked about it."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import msgspec

from ..messages.host import Process
from ..messages.records import Named
from ..screens import Profile, mask, plain, secrets_in
from .files import Unreadable, read_document


class Running(NamedTuple):
    process: Process
    argv: tuple[str, ...]
    started: float
    """On the wall clock."""
    session: int


class Inspector(Protocol):
    """The process table. A process that has gone, or that we may not read, gives None or something empty."""

    def running(self, pid: int) -> Running | None: ...

    def tree(self) -> Callable[[int], Sequence[Running]]:
        """What gives a process's children, for one walk."""

    def everyone(self) -> Iterator[Running]: ...

    def environ(self, pid: int) -> Mapping[str, str]: ...

    def cwd(self, pid: int) -> str: ...

    def open_files(self, pid: int) -> Sequence[str]: ...

    def offsets(self, pid: int, path: str) -> Sequence[int]:
        """Where it is in that file, for each time that it has it open."""


class _Package(msgspec.Struct):
    name: str
    version: str


def _normal(package: str) -> str:
    return re.sub(r"[-_.]+", "_", package).lower()


class Subject:
    def __init__(
        self,
        profile: Profile,
        process: Process,
        cwd: str,
        env: Mapping[str, str],
        inspector: Inspector,
        named: Named | None = None,
    ) -> None:
        self.profile, self.process, self.inspector, self.named = profile, process, inspector, named
        self._cwd, self._env = cwd, env
        self._secrets: set[str] = set()
        self._searched: set[Process] = set()
        self._version = ""

    def lives(self) -> bool:
        root = self.inspector.running(self.process.pid)
        return root is not None and root.process == self.process

    def members(self) -> list[Running]:
        """The process and what it wraps, outermost first. Empty once it has died."""
        root = self.inspector.running(self.process.pid)
        if root is None or root.process != self.process:
            return []
        members, children = [root], self.inspector.tree()
        for member in members:
            # Tools and shared daemons get sessions of their own, and may be other agents.
            members += [each for each in children(member.process.pid) if each.session == root.session]
        for member in members:
            if member.process not in self._searched:  # Its environment is gone by the time of its last words.
                self._secrets.update(secrets_in(self.inspector.environ(member.process.pid)))
        self._searched = {member.process for member in members}
        return members

    def masked(self, text: str) -> str:
        """On one line, and without the secrets of its environment or anything else that looks like one."""
        return " ".join(mask(plain(text), self._secrets.union(secrets_in(self._env))).split())

    def version(self, members: Sequence[Running]) -> str:
        """That of the npm or Python package which one of them runs. Empty if it was installed in another way."""
        self._version = self._version or next(self._package_versions(members), "")
        return self._version

    def _package_versions(self, members: Sequence[Running]) -> Iterator[str]:
        for word in (word for member in members for word in member.argv[:3] if word.startswith("/")):
            for directory in Path(os.path.realpath(word)).parents[:4]:
                with contextlib.suppress(Unreadable, OSError):
                    package = read_document(directory / "package.json", _Package)
                    if package and package.name in self.profile.packages:
                        yield package.version
            # A launcher such as uvx may stand beside another copy of the package.
            is_own = Path(word).name in self.profile.programs or Path(word).name.startswith("python")
            for script in (Path(os.path.realpath(word)), Path(word)) if is_own else ():
                for found in script.parent.parent.glob("lib/python*/site-packages/*.dist-info"):
                    name, _, version = found.stem.partition("-")
                    if _normal(name) in map(_normal, self.profile.packages):
                        yield version

    def cwd(self, member: Running | None) -> str:
        """A wrapper may have changed it, and an adopted agent never had ours."""
        return (member and self.inspector.cwd(member.process.pid)) or self._cwd

    def home(self, member: Running | None) -> Path:
        """Where that member keeps its files, by its own environment."""
        own = self.inspector.environ(member.process.pid) if member else {}
        env = own if "HOME" in own else self._env
        usual = self.profile.home
        if usual.startswith("~"):
            usual = f"{env.get('HOME') or Path.home()}{usual[1:]}"
        return Path(self.cwd(member), env.get(self.profile.home_variable) or usual)
