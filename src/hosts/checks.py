"""What a task needs of the machine: running its check, seeing whether files have changed, and staying awake."""

import contextlib
import os
import subprocess
import threading
import zlib
from collections.abc import Callable, Iterator, Mapping
from itertools import islice

import trio

from ..messages.host import Checked
from . import commands
from .protocol import HostError

_KEPT = 64 << 10
_MOST_FILES = 100_000
_NOT_WORK = frozenset({"node_modules", "__pycache__", "venv", "target"})
GIT = ("git", "--no-optional-locks", "-c", "core.fsmonitor=false")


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


def files_in(directory: str) -> Iterator[tuple[str, os.stat_result]]:
    """Those that git does not ignore or, with no repository, that are neither hidden nor made by a build. It blocks."""
    for name in islice(_listed_by_git(directory) or _walked(directory), _MOST_FILES):
        with contextlib.suppress(OSError):
            yield name, os.lstat(os.path.join(directory, name))


def survey(directory: str) -> int:
    return zlib.crc32(
        ascii(sorted((name, each.st_size, each.st_mtime_ns) for name, each in files_in(directory))).encode()
    )


def _listed_by_git(directory: str) -> list[str]:
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        listed = subprocess.run(
            [*GIT, "ls-files", "-coz", "--exclude-standard"], cwd=directory, capture_output=True, timeout=30
        )
        return [os.fsdecode(name) for name in listed.stdout.split(b"\0") if name]
    return []


def _walked(directory: str) -> Iterator[str]:
    for folder, folders, names in os.walk(directory):
        folders[:] = [name for name in folders if name[0] != "." and name not in _NOT_WORK]
        yield from (os.path.relpath(os.path.join(folder, name), directory) for name in names if name[0] != ".")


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
