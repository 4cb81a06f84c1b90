"""The status file that each Claude Code process keeps, and the jobs of its daemon."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

import msgspec

from ...messages.heartbeat import Conversation
from ...messages.host import Process
from ..files import Unreadable, opened, read_document
from ..subject import Inspector

_END = 64 << 10
_HANDOVER = re.compile(rb'"continuedInSessionId": ?"([\w-]+)"|"type": ?"(?:user|assistant)"')


class Status(msgspec.Struct, rename="camel"):
    """`sessions/PID.json`. Times are in milliseconds."""

    session_id: str
    started_at: float
    pid: int = 0
    proc_start: str = ""
    cwd: str = ""
    version: str = ""
    status: str | None = None
    waiting_for: str | None = None
    status_updated_at: float = 0
    session_since: float = 0
    job_id: str | None = None
    parked_job_id: str | None = None

    def is_of(self, process: Process, inspector: Inspector) -> bool:
        """SIGKILL leaves the file behind, so it may be that of an earlier or a later owner of the pid."""
        if self.proc_start.isdecimal() and ":" in process.born:
            # On Linux both hold the clock tick at which the process began.
            return process.born.endswith(f":{self.proc_start}")
        now = inspector.running(process.pid)
        return now is not None and now.process == process and self.started_at / 1000 >= now.started


class Job(msgspec.Struct, rename="camel"):
    """`jobs/JOB/state.json`, which outlives the job's process."""

    session_id: str


def jobs(home: Path, inspector: Inspector) -> Iterator[tuple[Path, Status]]:
    """The status files of the jobs that are running."""
    for path in (home / "sessions").glob("*.json"):
        with contextlib.suppress(Unreadable):  # It may be a stranger's.
            status = read_document(path, Status)
            host = inspector.running(status.pid) if status and status.job_id else None
            if status and host and status.is_of(host.process, inspector):
                yield path, status


def held_as(conversation: Conversation, inspector: Inspector) -> str:
    """The running job that has this conversation, or the fork in which it went on."""
    path = Path(conversation.transcript)  # HOME/projects/DIRECTORY/ID.jsonl
    running = {status.session_id: status.job_id for _, status in jobs(path.parent.parent.parent, inspector)}
    return (running.get(conversation.id) or running.get(_successor(path)) or "") if running else ""


def _successor(transcript: Path) -> str:
    """The fork to which it was handed after its last message. That has no transcript until the next one."""
    with opened(transcript) as descriptor:
        end = os.pread(descriptor, _END, max(os.fstat(descriptor).st_size - _END, 0))
    return bytes([b"", *_HANDOVER.findall(end)][-1]).decode()
