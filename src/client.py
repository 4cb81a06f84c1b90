"""Working a town from Python, under asyncio or Trio."""

import contextlib
import os
from collections.abc import AsyncGenerator
from datetime import datetime
from pathlib import Path
from typing import TypeVar

import anyio
import msgspec
from anyio.streams.buffered import BufferedByteReceiveStream

from .messages.base import Request
from .messages.control import Answer, FollowStatus, GetStatus, Status
from .messages.custody import Restart, Start, Stop
from .messages.dance import FileWarrant
from .messages.errors import NotNow, TownError, error_for
from .messages.report import Peek, Report
from .messages.speech import Delivery, Type
from .messages.tasks import CancelTask, GiveTask, TaskStatus
from .messages.town import Event
from .policy.amounts import parse_amount
from .policy.awaiting import Outcome, Waiting, overall
from .policy.moments import parse_since, parse_until
from .policy.names import require_agent
from .store.town import is_locked, locate, socket_path

R = TypeVar("R")
_LONGEST_ANSWER = 1 << 26


class Client:
    """Every method raises `TownError`, or its subclasses `BadInput` and `NotNow`, with the cause in words."""

    def __init__(self, town: str | os.PathLike[str] | None = None, *, timeout: float = 120) -> None:
        """The town defaults to `TOWNWATCH_TOWN`, and then to `~/.townwatch`."""
        self._town, self._timeout = locate(town), timeout

    async def status(self) -> Status:
        return await self._ask(GetStatus(), Status)

    def changes(self) -> AsyncGenerator[Status, None]:
        """The status now, and again whenever it changes. Raises `TownError` when the daemon ends."""
        return answers(self._town, FollowStatus(), Status, self._timeout)

    async def start(self, name: str) -> None:
        await self._ask(Start(name), str)

    async def stop(self, name: str) -> None:
        await self._ask(Stop(name), str)

    async def restart(self, name: str) -> None:
        await self._ask(Restart(name), str)

    async def nudge(self, name: str, text: str) -> None:
        """Returns once the text has been submitted. Raises `NotNow`, having typed nothing, if that is not safe."""
        delivery = await self._ask(Type(name, text), Delivery)
        if delivery.outcome != "submitted":
            raise (NotNow if delivery.outcome == "refused" else TownError)(delivery.why)

    async def file_warrant(self, name: str, reason: str) -> str:
        """Returns the id of the agent's open warrant."""
        return str((await self._ask(FileWarrant(name, reason), dict))["id"])

    async def task(
        self,
        name: str,
        text: str,
        *,
        until: str = "",
        rounds: int = 10,
        stop_at: str | datetime | None = None,
        max_tokens: int | str | None = None,
    ) -> TaskStatus:
        """Give an agent work, as `townwatch task` does. Raises `NotNow` if it has an open task."""
        deadline = parse_until(_in_words(stop_at), datetime.now(), "stop_at ") if stop_at else 0
        tokens = 0 if max_tokens is None else parse_amount(max_tokens)
        return await self._ask(GiveTask(name, text, until, rounds, deadline, tokens), TaskStatus)

    async def cancel_task(self, name: str) -> TaskStatus:
        return await self._ask(CancelTask(name), TaskStatus)

    async def wait(self, *names: str, timeout: float | None = None) -> Outcome:
        """Until the agents have finished, or one needs a person. A restart of the daemon is waited out."""
        known, waiting = [agent.name for agent in (await self.status()).agents], Waiting(names)
        for name in names:
            require_agent(name, known)
        with anyio.move_on_after(timeout):
            while True:
                with contextlib.suppress(TownError):
                    if (found := waiting.see((await self.status()).agents, anyio.current_time())) is not None:
                        return overall(found)
                await anyio.sleep(1)
        return "timeout"

    async def report(self, since: str | datetime = "12h") -> Report:
        """What `townwatch report` tells. It needs no daemon."""
        from .server.reporting import gather

        start = parse_since(_in_words(since), datetime.now(), "since ")
        return await anyio.to_thread.run_sync(gather, self._town, await self._status_anyway(), start)

    async def events(
        self, type: str = "", agent: str = "", *, since: str | datetime | None = None, limit: int | None = None
    ) -> list[Event]:
        """Oldest first; with a limit, the latest. A type also finds those below it. It needs no daemon."""
        from .store.journal import open_journal

        start = 0 if since is None else parse_since(_in_words(since), datetime.now(), "since ")

        def read() -> list[Event]:
            with open_journal(self._town) as journal:
                return journal.events(type=type, target=agent and f"agent:{agent}", since=start, limit=limit or -1)

        return await anyio.to_thread.run_sync(read)

    async def peek(self, name: str) -> Peek:
        """An agent's screen as plain text, or its last one if it is not running. It needs no daemon."""
        status = await self._status_anyway()
        require_agent(name, [agent.name for agent in status.agents])

        def look() -> Peek:
            from .server.offline import screen_offline

            screen, live = screen_offline(self._town, name)
            return Peek(name, live, screen)

        return await anyio.to_thread.run_sync(look)

    async def _status_anyway(self) -> Status:
        def work_out() -> Status:
            from .server.offline import status_offline

            return status_offline(self._town)

        return await (self.status() if is_locked(self._town) else anyio.to_thread.run_sync(work_out))

    async def _ask(self, request: Request[object], type: type[R]) -> R:
        async with contextlib.aclosing(answers(self._town, request, type, self._timeout)) as first:
            return await anext(first)


def _in_words(moment: str | datetime) -> str:
    return moment.isoformat() if isinstance(moment, datetime) else moment


async def answers(town: Path, request: Request[object], type: type[R], timeout: float) -> AsyncGenerator[R, None]:
    """Each answer to one request. Raises `TownError` when the daemon refuses, ends or falls silent."""
    try:
        with anyio.fail_after(timeout):
            stream = await anyio.connect_unix(socket_path(town))
        async with stream:
            with anyio.fail_after(timeout):
                await stream.send(msgspec.json.encode(request) + b"\n")
            lines = BufferedByteReceiveStream(stream)
            while True:
                with anyio.fail_after(timeout):
                    line = await lines.receive_until(b"\n", _LONGEST_ANSWER)
                if not line:  # a stream's sign of life
                    continue
                if (answer := msgspec.json.decode(line, type=Answer)).exit_code:
                    raise error_for(answer.exit_code, answer.error)
                yield msgspec.json.decode(answer.value, type=type)
    except (OSError, anyio.BrokenResourceError, anyio.IncompleteRead) as error:
        raise TownError(f"no daemon answers in {town}; start one with `townwatch up`") from error
