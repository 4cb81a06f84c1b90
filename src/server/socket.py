"""The control socket: one request a line, answered by one line, or for a stream by one line for each change."""

import contextlib
import os
from pathlib import Path

import anyio
import msgspec
import trio
from anyio.abc import SocketStream
from anyio.streams.buffered import BufferedByteReceiveStream

from ..actors.control import Control
from ..messages.control import MAX_REQUEST, Answer, Stream, ToControl
from ..messages.errors import BadInput, TownError
from ..messages.town import Shutdown
from ..runtime.trace import log
from ..store.town import LOCK, socket_path

_decoder: msgspec.json.Decoder[ToControl | Stream] = msgspec.json.Decoder(ToControl | Stream)
_FRAME = 0.5
"""A stream gathers the changes of this many seconds into one line."""
_FRAMES_OF_SILENCE = 4
"""Then an empty line tells the reader that the daemon still runs."""


class ControlSocket:
    def __init__(self, control: Control, town: Path) -> None:
        self._control, self._town = control, town
        self._held = _inode(town / LOCK)
        self._listening: tuple[str, int | None, trio.CancelScope] | None = None

    async def run(self) -> None:
        """Returns, to be started again, if something removes the socket."""
        if self._evicted():
            await trio.sleep_forever()
        path = socket_path(self._town)
        async with await anyio.create_unix_listener(path, mode=0o600) as listener, trio.open_nursery() as nursery:
            ours = _inode(path)
            nursery.start_soon(listener.serve, self._converse)
            self._listening = path, ours, nursery.cancel_scope
            try:
                await trio.sleep_forever()
            finally:
                self._listening = None
                if _inode(path) == ours:
                    os.unlink(path)

    def check(self) -> None:
        """Whether its files are still there. The Daemon calls it with each pulse."""
        if self._listening:
            path, ours, scope = self._listening
            if self._evicted() or _inode(path) != ours:
                scope.cancel()

    def _evicted(self) -> bool:
        """Somebody deleted the town. Our lock no longer keeps a second daemon out, so we make way."""
        if evicted := _inode(self._town / LOCK) != self._held:
            log.warning("the town's lock file is gone, so this daemon ends")
            self._control.daemon.tell(Shutdown())
        return evicted

    async def _converse(self, stream: SocketStream) -> None:
        gone = (anyio.BrokenResourceError, anyio.IncompleteRead, trio.TooSlowError)
        async with stream:
            with contextlib.suppress(*gone):
                try:
                    with trio.fail_after(10):
                        line = await BufferedByteReceiveStream(stream).receive_until(b"\n", MAX_REQUEST)
                    if isinstance(request := _decode(line), Stream):
                        return await self._push(request, stream)
                    reply = _answer(await self._control.answer(request))
                except anyio.DelimiterNotFound:
                    reply = Answer(error=f"the request is larger than {MAX_REQUEST >> 20} MiB", exit_code=2)
                except TownError as error:
                    log.debug("refused a request: %s", error)
                    reply = Answer(error=str(error), exit_code=error.exit_code)
                with trio.fail_after(30):
                    await stream.send(msgspec.json.encode(reply) + b"\n")
        return None

    async def _push(self, request: Stream, stream: SocketStream) -> None:
        """Until the reader hangs up. One that does not read holds up only its own stream, and nothing piles up."""

        async def until_hung_up() -> None:
            with contextlib.suppress(anyio.EndOfStream, anyio.BrokenResourceError):
                while True:
                    await stream.receive()
            nursery.cancel_scope.cancel()

        async with contextlib.aclosing(self._control.follow(request)) as values, trio.open_nursery() as nursery:
            nursery.start_soon(until_hung_up)
            last, unchanged = b"", 0
            with contextlib.suppress(anyio.BrokenResourceError, TownError):
                async for value in values:
                    line = msgspec.json.encode(_answer(value))
                    last, unchanged = line, unchanged + 1 if line == last else 0
                    if unchanged % _FRAMES_OF_SILENCE == 0:
                        await stream.send(b"\n" if unchanged else line + b"\n")
                    await trio.sleep(_FRAME)
            nursery.cancel_scope.cancel()


def _answer(value: object) -> Answer:
    return Answer(msgspec.Raw(msgspec.json.encode(value)))


def _inode(path: str | Path) -> int | None:
    try:
        return os.stat(path).st_ino
    except OSError:
        return None


def _decode(line: bytes) -> ToControl | Stream:
    try:
        return _decoder.decode(line)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise BadInput(f"the daemon did not understand ({error}); after an upgrade, run `down` and `up`") from None
