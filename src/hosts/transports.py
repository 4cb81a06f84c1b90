"""Two ways to get a script to a tmux server: a control-mode client that stays, or one client for each call."""

import contextlib
import io
import math
import os
import re
import secrets
import shutil
import subprocess
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import trio

from . import commands, wire
from .protocol import HostError

HOLDER_PREFIX = "_townwatch-"
"""A control client must be attached to something. The sessions that exist only for that have names that start so."""

_OLDEST = (3, 2)
_HOW_TO_GET = "install tmux 3.2 or later (`apt install tmux`, `dnf install tmux` or `brew install tmux`)"
_NO_SERVER = re.compile(r"no server running on .*|error connecting to .* \(No such file or directory\)")

# A control client that has replies to deliver never exits, and keeps its server from exiting too. If we are killed,
# this ends it, after a moment in which it can leave by itself: tmux can crash if it loses a client while greeting it.
_WITH_LIFELINE = '(read -r _ <"/dev/fd/$0"; sleep 1; kill -KILL 0) >/dev/null 2>&1 & exec "$@"'


class NoServer(HostError):
    """Nothing listens on the socket."""


class Transport(Protocol):
    async def ask(self, steps: Sequence[str], *, start: bool) -> wire.Reply:
        """Run the steps. `start` says that they are worth starting a server for. The caller sets the deadline."""


class Binary:
    """The tmux program, and the environment in which it runs."""

    def __init__(self, env: Mapping[str, str]) -> None:
        self.env = env
        self._checked: str | None = None

    async def argv(self, socket: str) -> list[str]:
        path = shutil.which("tmux", path=self.env.get("PATH"))
        if path is None:
            raise HostError(f"tmux is not on the PATH: {_HOW_TO_GET}")
        if path != self._checked:
            ran = await commands.run([path, "-V"], timeout=math.inf, env=self.env)
            if ran.code:
                raise HostError(f"`tmux -V` failed: {ran.stderr.strip() or f'exit status {ran.code}'}")
            if (version := re.search(r"(\d+)\.(\d+)", ran.stdout)) and (int(version[1]), int(version[2])) < _OLDEST:
                raise HostError(f"{ran.stdout.strip()} is too old: {_HOW_TO_GET}")
            self._checked = path
        # Without -u, tabs and all that is not ASCII come back as underscores under LANG=C.
        return [path, "-u", "-S" if "/" in socket else "-L", socket]


class Batched:
    """One short-lived client for each call. The script goes to stdin: arguments are public, and limited to 16 KB."""

    def __init__(self, binary: Binary, socket: str, *, may_start: bool) -> None:
        self._binary = binary
        self._socket = socket
        self._may_start = may_start

    async def ask(self, steps: Sequence[str], *, start: bool) -> wire.Reply:
        token = secrets.token_hex(8)
        first = ["start-server", ";"] if start and self._may_start else []
        argv = [*await self._binary.argv(self._socket), *first, "source-file", "-"]
        ran = await commands.run(argv, timeout=math.inf, env=self._binary.env, cwd="/", stdin=wire.script(steps, token))
        if reply := wire.plain_reply(ran.stdout, ran.stderr, token):
            return reply
        complaint = ran.stderr.strip() or f"exit status {ran.code}"
        raise (NoServer if _NO_SERVER.fullmatch(complaint) else HostError)(f"tmux failed: {complaint}")


@dataclass
class _Request:
    token: str = field(default_factory=lambda: secrets.token_hex(8))
    answered: trio.Event = field(default_factory=trio.Event)
    stream: str | None = None
    holds_up: bool = False
    """Nothing more is sent until this is answered, so that requests cannot pile up before a server that hangs."""


class _Connection:
    """The life of one control client."""

    def __init__(self) -> None:
        self.failure: str | None = None
        self._greeting = _Request(holds_up=True)
        self._pending = deque([self._greeting])
        self._outbox, self._unsent = trio.open_memory_channel[bytes](math.inf)
        self._received = bytearray()

    async def ask(self, steps: Sequence[str]) -> wire.Reply:
        await trio.lowlevel.checkpoint_if_cancelled()
        while self._pending and self._pending[0].holds_up:
            await self._pending[0].answered.wait()
        request = _Request()
        if self.failure is None:
            self._outbox.send_nowait(wire.script(steps, request.token))
            self._pending.append(request)
            try:
                await request.answered.wait()
            finally:
                request.holds_up = True
        if request.stream is None:
            raise HostError(self.failure)
        return wire.control_reply(request.stream, request.token)

    async def run(self, binary: Binary, socket: str, holder: str) -> None:
        failure = "the connection to tmux is closed"
        try:
            await self._serve([*await binary.argv(socket), *self._attach(holder)], binary.env)
            failure = f"lost the connection to tmux: {self._last_words()}"
        except (HostError, OSError) as error:
            failure = str(error)
        finally:
            self.failure = failure
            while self._pending:
                self._pending.popleft().answered.set()

    def _attach(self, holder: str) -> list[str]:
        return [
            *("-f", os.devnull, "-C"),
            *("new-session", "-A", "-E", "-f", "no-output,ignore-size", "-s", holder, "-n", "holder", "cat", "-"),
            *(";", "set-option", "-t", f"={holder}:", "destroy-unattached", "on"),
            *(";", "set-option", "-t", f"={holder}:", "detach-on-destroy", "on"),
            *(";", "set-option", "-s", "exit-unattached", "off"),
            *(";", "display-message", "-p", wire.terminator(self._greeting.token).decode().strip()),
        ]

    async def _serve(self, argv: list[str], env: Mapping[str, str]) -> None:
        theirs, ours = os.pipe()
        with io.FileIO(theirs), io.FileIO(ours, "w"):
            argv = ["/bin/sh", "-c", _WITH_LIFELINE, str(theirs), *argv]
            client = await commands.start(argv, env=env, cwd="/", stderr=subprocess.STDOUT, pass_fds=[theirs])
            assert client.stdin and client.stdout
            try:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._send, client.stdin)
                    async for chunk in client.stdout:
                        self._receive(chunk)
                    nursery.cancel_scope.cancel()
            finally:
                with trio.move_on_after(0.5, shield=True):
                    await client.stdin.aclose()
                    async for _ in client.stdout:
                        pass
                commands.kill_group(client)
                await commands.release(client)

    async def _send(self, pipe: trio.abc.SendStream) -> None:
        with contextlib.suppress(trio.BrokenResourceError):
            async for script in self._unsent:
                await pipe.send_all(script)

    def _receive(self, chunk: bytes | bytearray) -> None:
        searched = len(self._received)
        self._received += chunk
        while self._pending:
            terminator = wire.terminator(self._pending[0].token)
            end = self._received.find(terminator, max(0, searched - len(terminator)))
            if end < 0:
                return
            request = self._pending.popleft()
            request.stream = self._received[:end].decode(errors="replace")
            request.answered.set()
            del self._received[: end + len(terminator)]
            searched = 0
        self._received.clear()

    def _last_words(self) -> str:
        """Why a client could not attach. Later output is never quoted, since it may be a pane's."""
        lines = [] if self._greeting.stream is not None else self._received.decode(errors="replace").splitlines()
        return "; ".join(line for line in lines if not line.startswith("%")) or "the server or our client has gone"


class Control:
    """One pipelined control-mode client. Any call connects it, and starts the server, if need be."""

    def __init__(self, binary: Binary, socket: str, holder: str, nursery: trio.Nursery) -> None:
        self._where = (binary, socket, holder)
        self._nursery = nursery
        self._connection: _Connection | None = None

    async def ask(self, steps: Sequence[str], *, start: bool) -> wire.Reply:
        if self._connection is None or self._connection.failure is not None:
            self._connection = _Connection()
            self._nursery.start_soon(self._connection.run, *self._where)
        return await self._connection.ask(steps)
