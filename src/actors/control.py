"""Control: requests on the Unix socket become messages, and their answers go back."""

import contextlib
import os
from pathlib import Path
from typing import assert_never

import anyio
import msgspec
import trio
from anyio.abc import SocketStream
from anyio.streams.buffered import BufferedByteReceiveStream
from msgspec.structs import replace

from ..messages.base import LONGEST_REASON
from ..messages.control import MAX_REQUEST, Answer, DaemonStatus, GetStatus, GetTrace, Status, ToControl
from ..messages.custody import Forget, Restart, Start, Stop
from ..messages.dance import Allocate, CancelWarrant, FileWarrant
from ..messages.errors import BadInput, TownError
from ..messages.health import Mute, Patrol
from ..messages.speech import Type
from ..messages.town import Lifecycle, Reload, SetMute, Shutdown, Triage
from ..policy.names import require_agent
from ..policy.status import agent_status
from ..policy.timestamps import stamp
from ..runtime.clock import PULSE
from ..runtime.mailbox import NoAnswer
from ..store.dogs import DogFiles
from ..store.town import LOCK, socket_path
from .world import World, log

NO_CHANNEL = "no alert channel is set, so alerts reach only `townwatch mail inbox`; set [notify] in townwatch.toml"
_decoder: msgspec.json.Decoder[ToControl] = msgspec.json.Decoder(ToControl)


def status(world: World, *, running: bool = True) -> Status:
    config, now, offset = world.config, world.clock.now(), world.clock.offset
    dances = {dance.warrant.target: dance for dance in DogFiles(world.store.files).dances()[0]}
    agents = tuple(
        agent_status(
            name, agent, world.custody(name), world.watch(name), dances.get(name), now, offset, running=running
        )
        for name, agent in config.agents.items()
    )
    heard = config.notify.urls or config.notify.command or any(steward.channels() for steward in world.stewards)
    warnings = (*world.warnings.values(), *map(_muted, world.store.mutes.values()), *([] if heard else [NO_CHANNEL]))
    daemon = DaemonStatus(running, world.me.pid if running else None)
    return Status(daemon, world.mode.value, "muted" if world.muted() else "active", agents, config.dogs.pool, warnings)


def _muted(mute: Mute) -> str:
    until = f" until {stamp(mute.until)}" if mute.until else ""
    return f"the patrol is muted{until}: {mute.reason or 'no reason given'}"


async def answer(world: World, request: ToControl) -> object:
    """Raises `TownError`."""
    config = world.config
    patience = 30 + config.dogs.kill_grace + 3 * (config.tmux.timeout + config.courier.confirm)
    if isinstance(request, Start | Stop | Restart | FileWarrant | Type):
        require_agent(request.agent, config.agents)
    if isinstance(request, FileWarrant | SetMute):  # here, since the trace keeps every message as it was sent
        request = replace(request, reason=world.tidy(request.reason, LONGEST_REASON, getattr(request, "agent", "")))
    match request:
        case GetStatus():
            if request.fresh and world.clock.now() - world.store.rounds.value.at > 0.5:
                with contextlib.suppress(NoAnswer):  # what is stored will do
                    await world.deacon.ask(Patrol(), within=0.4)
            return status(world)
        case GetTrace():
            return b"".join(world.post.tracer.lines(request.after)).decode()
        case Start() | Stop() | Restart() | Forget():
            return await world.keeper.ask(request, within=patience)
        case Type():
            return await world.courier.ask(request, within=patience)
        case FileWarrant() | CancelWarrant() | Allocate():
            return await world.kennel.ask(request, within=patience)
        case Patrol():
            return await world.deacon.ask(request, within=patience)
        case Reload() | SetMute() | Shutdown():
            return await world.daemon.ask(request, within=patience)
        case Triage():
            return await world.daemon.ask(request, within=600)
        case Lifecycle():
            return world.daemon.tell(request)
        case _:
            assert_never(request)


class Control:
    def __init__(self, world: World, town: Path) -> None:
        self._world, self._town = world, town
        self._held = _inode(town / LOCK)

    async def run(self) -> None:
        """Returns, to be started again, if something removes the socket."""
        if self._evicted():
            await trio.sleep_forever()
        path = socket_path(self._town)
        async with await anyio.create_unix_listener(path, mode=0o600) as listener, trio.open_nursery() as nursery:
            ours = _inode(path)
            nursery.start_soon(listener.serve, self._converse)
            try:
                while not self._evicted() and _inode(path) == ours:  # noqa: ASYNC110
                    await trio.sleep(PULSE)
            finally:
                nursery.cancel_scope.cancel()
                if _inode(path) == ours:
                    os.unlink(path)

    def _evicted(self) -> bool:
        """Somebody deleted the town. Our lock no longer keeps a second daemon out, so we make way."""
        if evicted := _inode(self._town / LOCK) != self._held:
            log.warning("the town's lock file is gone, so this daemon ends")
            self._world.daemon.tell(Shutdown())
        return evicted

    async def _converse(self, stream: SocketStream) -> None:
        gone = (anyio.BrokenResourceError, anyio.IncompleteRead, trio.TooSlowError)
        async with stream:
            with contextlib.suppress(*gone):
                try:
                    with trio.fail_after(10):
                        line = await BufferedByteReceiveStream(stream).receive_until(b"\n", MAX_REQUEST)
                    reply = Answer(msgspec.Raw(msgspec.json.encode(await answer(self._world, _decode(line)))))
                except anyio.DelimiterNotFound:
                    reply = Answer(error=f"the request is larger than {MAX_REQUEST >> 20} MiB", exit_code=2)
                except TownError as error:
                    log.debug("refused a request: %s", error)
                    reply = Answer(error=str(error), exit_code=error.exit_code)
                with trio.fail_after(30):
                    await stream.send(msgspec.json.encode(reply) + b"\n")


def _inode(path: str | Path) -> int | None:
    try:
        return os.stat(path).st_ino
    except OSError:
        return None


def _decode(line: bytes) -> ToControl:
    try:
        return _decoder.decode(line)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise BadInput(f"the daemon did not understand ({error}); after an upgrade, run `down` and `up`") from None
