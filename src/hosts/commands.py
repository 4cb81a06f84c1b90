"""Running a command to its end, whatever it and its children do with their pipes."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence

import trio

from ..messages.host import Ran
from .protocol import HostError

MAX_OUTPUT = 64 << 20
_MAX_PIPE_SIZE = 1 << 20


async def run(
    argv: Sequence[str], *, timeout: float, env: Mapping[str, str], cwd: str | None = None, stdin: bytes = b""
) -> Ran:
    """Raises `HostError` if it cannot start or takes too long. If we give up, its process group is killed."""
    stdout, stderr = bytearray(), bytearray()
    with trio.move_on_after(timeout):
        process = await start(argv, env=env, cwd=cwd, stderr=subprocess.PIPE)
        assert process.stdin and process.stdout and process.stderr
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(_feed, process.stdin, stdin)
                nursery.start_soon(_collect, process.stdout, stdout)
                nursery.start_soon(_collect, process.stderr, stderr)
                code = await process.wait()
                nursery.cancel_scope.cancel()
        finally:
            if process.returncode is None:
                kill_group(process)
            await release(process)
        return Ran(code, stdout.decode(errors="replace"), stderr.decode(errors="replace"))
    raise HostError(f"{os.path.basename(argv[0])} did not finish within {timeout:g} s")


async def start(
    argv: Sequence[str], *, env: Mapping[str, str], cwd: str | None, stderr: int, pass_fds: Sequence[int] = ()
) -> trio.Process:
    """Start a command on pipes, in a process session of its own, where signals meant for us do not reach it."""
    if not argv:
        raise HostError("cannot run an empty command")
    try:
        return await trio.lowlevel.open_process(
            argv,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
            env=env,
            cwd=cwd,
            pass_fds=pass_fds,
            start_new_session=True,
        )
    except (OSError, ValueError) as error:
        raise HostError(f"cannot run {argv[0]}: {error}") from error


def kill_group(process: trio.Process) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)


async def release(process: trio.Process) -> None:
    """Close the pipes of a process that is ending, and reap it, even when cancelled."""
    with trio.move_on_after(1, shield=True):
        for pipe in (process.stdin, process.stdout, process.stderr):
            if pipe:
                await pipe.aclose()
        await process.wait()


async def _feed(pipe: trio.abc.SendStream, data: bytes) -> None:
    with contextlib.suppress(trio.BrokenResourceError):
        async with pipe:
            await pipe.send_all(data)


async def _collect(pipe: trio.abc.ReceiveStream, output: bytearray) -> None:
    assert isinstance(pipe, trio.lowlevel.FdStream)
    try:
        async for chunk in pipe:
            output += chunk[: MAX_OUTPUT - len(output)]
    except trio.Cancelled:
        # Whoever inherited the pipe may hold it open for ever, so take what is there and do not wait for its end.
        with contextlib.suppress(BlockingIOError):
            output += os.read(pipe.fileno(), _MAX_PIPE_SIZE)
        raise
