"""What a task needs of the machine: running its check, and staying awake."""

import contextlib
import subprocess
import threading
from collections.abc import Callable, Mapping

import trio

from ..messages.host import Checked
from . import commands
from .protocol import HostError

_KEPT = 64 << 10


async def run_check(command: str, *, cwd: str, env: Mapping[str, str], timeout: float) -> Checked:
    """Only the end of its output is kept, however much it prints. Its process group does not outlive it."""
    output, code = bytearray(), None
    try:
        process = await commands.start(["/bin/sh", "-c", command], env=env, cwd=cwd, stderr=subprocess.STDOUT)
    except HostError as error:
        return Checked(127, str(error))

    async def collect(pipe: trio.abc.ReceiveStream) -> None:
        async for chunk in pipe:
            output.extend(chunk)
            del output[:-_KEPT]

    try:
        assert process.stdin and process.stdout
        await process.stdin.aclose()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(collect, process.stdout)
            with trio.move_on_after(timeout):
                code = await process.wait()
            commands.kill_group(process)
            nursery.cancel_scope.deadline = trio.current_time() + 1  # what has detached may hold the pipe open
    finally:
        commands.kill_group(process)
        await commands.release(process)
    return Checked(128 - code if code and code < 0 else code, output.decode(errors="replace"))


async def keep_awake(cannot: Callable[[], object]) -> None:
    """Until cancelled. wakepy blocks, and has to let go in the thread that took hold."""
    release = threading.Event()

    def hold() -> None:
        from wakepy import keep

        with contextlib.suppress(Exception), keep.running(on_fail="pass") as mode:
            if mode.active:
                release.wait()

    try:
        await trio.to_thread.run_sync(hold, abandon_on_cancel=True)
        cannot()
        await trio.sleep_forever()
    finally:
        release.set()
