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
from functools import partial
from typing import Protocol

import trio

from .. import commands
from ..protocol import HostError
from . import detour, holder, wire

_OLDEST = (3, 2)
_GREETING_TIMEOUT = 60
_HOW_TO_GET = "install tmux 3.2 or later (`apt install tmux`, `dnf install tmux` or `brew install tmux`)"
_MISMATCH_KEEPS = 60
_NO_SERVER = re.compile(r"no server running on .*|error connecting to .* \(No such file or directory\)")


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
        self.version: tuple[int, ...] = ()
        """Once it has been run, if it tells one."""

    async def argv(self, socket: str) -> list[str]:
        path = shutil.which("tmux", path=self.env.get("PATH"))
        if path is None:
            raise HostError(f"tmux is not on the PATH: {_HOW_TO_GET}")
        if path != self._checked:
            ran = await commands.run([path, "-V"], timeout=math.inf, env=self.env)
            if ran.code:
                raise HostError(f"`tmux -V` failed: {ran.stderr.strip() or f'exit status {ran.code}'}")
            version = re.search(r"(\d+)\.(\d+)", ran.stdout)
            self.version = (int(version[1]), int(version[2])) if version else ()
            if () < self.version < _OLDEST:
                raise HostError(f"{ran.stdout.strip()} is too old: {_HOW_TO_GET}")
            self._checked = path
        # Without -u, tabs and all that is not ASCII come back as underscores under LANG=C.
        return [path, "-u", "-S" if "/" in socket else "-L", socket]

    async def mismatch(self, socket: str) -> str:
        """In words, if the server on this socket runs another version than the one that is installed now."""
        tmux = await self.argv(socket)
        run = partial(commands.run, timeout=_GREETING_TIMEOUT, env=self.env, cwd="/")
        if not (server := (await run([*tmux, "display-message", "-p", "#{version}"])).stdout.strip()):
            return ""
        installed = (await run([tmux[0], "-V"])).stdout.strip()
        return "" if installed == f"tmux {server}" else f"{installed} is installed, but the server still runs {server}"


def _explained(complaint: str) -> str:
    hint = " (so it also seems to a tmux that is older than its server)"
    return complaint + hint * complaint.endswith("server exited unexpectedly")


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
        raise (NoServer if _NO_SERVER.fullmatch(complaint) else HostError)(f"tmux failed: {_explained(complaint)}")


@dataclass
class _Request:
    token: str = field(default_factory=lambda: secrets.token_hex(8))
    answered: trio.Event = field(default_factory=trio.Event)
    stream: str | None = None
    holds_up: bool = False
    """Nothing more is sent until this is answered, so that requests cannot pile up before a server that hangs."""


class _Connection:
    """The life of one control client."""

    def __init__(self, binary: Binary) -> None:
        self._binary = binary
        self.failure: str | None = None
        self.mismatch = ""
        """Why it was not started: between some versions, a control client hangs while plain calls work."""
        self._greeting = _Request(holds_up=True)
        self._pending = deque([self._greeting])
        self._outbox, self._unsent = trio.open_memory_channel[bytes](math.inf)
        self._received = bytearray()

    async def ask(self, steps: Sequence[str]) -> wire.Reply:
        await trio.lowlevel.checkpoint_if_cancelled()
        while self._pending and self._pending[0].holds_up:
            await self._pending[0].answered.wait()
        request, leaks = _Request(), detour.is_taken(self._binary.version)
        if self.failure is None:
            sent = detour.steps_for(steps, request.token) if leaks else steps
            self._outbox.send_nowait(wire.script(sent, request.token))
            self._pending.append(request)
            try:
                await request.answered.wait()
            finally:
                request.holds_up = True
        if request.stream is None:
            raise HostError(self.failure)
        reply = wire.control_reply(request.stream, request.token)
        return detour.reply_to(steps, request.token, reply) if leaks else reply

    async def run(self, binary: Binary, socket: str, session: str, config: str) -> None:
        try:
            self.mismatch = await binary.mismatch(socket)
            if not self.mismatch:
                await self._serve(await binary.argv(socket), session, config, binary.env)
        except (HostError, OSError) as error:
            self._fail(str(error))
        finally:
            self._fail("the connection to tmux is closed")

    def _fail(self, reason: str) -> None:
        self.failure = self.failure or reason
        while self._pending:
            self._pending.popleft().answered.set()

    async def _serve(self, tmux: list[str], session: str, config: str, env: Mapping[str, str]) -> None:
        token = self._greeting.token
        lifeline, our_end = os.pipe()
        with io.FileIO(lifeline), io.FileIO(our_end, "w"):
            argv = holder.client_argv(tmux, session, token=token, lifeline=lifeline, config=config)
            client = await commands.start(argv, env=env, cwd="/", stderr=subprocess.STDOUT, pass_fds=[lifeline])
            assert client.stdin and client.stdout
            try:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._send, client.stdin)
                    with trio.move_on_after(_GREETING_TIMEOUT) as patience:
                        async for chunk in client.stdout:
                            self._receive(chunk)
                            if self._greeting.answered.is_set():
                                patience.deadline = math.inf
                    self._fail(f"lost the connection to tmux: {_explained(self._last_words())}")
                    nursery.cancel_scope.cancel()
            finally:
                await _dismiss(client, holder.cleanup_argv(tmux, session, token=token), env)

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


async def _dismiss(client: trio.Process, cleanup: list[str], env: Mapping[str, str]) -> None:
    """Do what the lifeline would, without its pause. A server that hangs does not keep us."""
    assert client.stdin and client.stdout
    with trio.move_on_after(1, shield=True), contextlib.suppress(HostError):
        await client.stdin.aclose()
        async for _ in client.stdout:
            pass
        await commands.run(cleanup, timeout=math.inf, env=env, cwd="/")
    commands.kill_group(client)
    await commands.release(client)


class Control:
    """One pipelined control-mode client. Any call connects it, and starts the server, if need be.

    A server of another version gets batched calls for as long as it lasts.
    """

    def __init__(self, binary: Binary, socket: str, session: str, nursery: trio.Nursery, config: str = "") -> None:
        self._where = (binary, socket, session, config)
        self._nursery = nursery
        self._connection: _Connection | None = None
        self._batched = Batched(binary, socket, may_start=False)
        self._connected = 0.0

    @property
    def mismatch(self) -> str:
        return self._connection.mismatch if self._connection else ""

    async def ask(self, steps: Sequence[str], *, start: bool) -> wire.Reply:
        if self.mismatch and trio.current_time() - self._connected < _MISMATCH_KEEPS:
            with contextlib.suppress(NoServer):
                return await self._batched.ask(steps, start=False)
        if self._connection is None or self._connection.failure is not None:
            self._connection, self._connected = _Connection(self._where[0]), trio.current_time()
            self._nursery.start_soon(self._connection.run, *self._where)
        connection = self._connection
        try:
            return await connection.ask(steps)
        except HostError:
            if not connection.mismatch:
                raise
        return await self._batched.ask(steps, start=False)
