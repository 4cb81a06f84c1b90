"""What Claude Code writes about itself."""

from pathlib import Path

import msgspec

from ...messages.heartbeat import Conversation
from ...messages.host import Process
from ..files import ID, Entry, first_records, read_document
from ..subject import Subject


class _ClaudeStatus(msgspec.Struct, rename="camel"):
    session_id: str
    started_at: float
    proc_start: str = ""


def conversation(subject: Subject) -> Conversation | None:
    home = subject.home(next(iter(subject.members()), None))
    status = _claude_status(subject, home / "sessions")
    if status is None or not ID.fullmatch(status.session_id):
        return None
    for path in home.glob(f"projects/*/{status.session_id}.jsonl"):
        if any(entry.type == "user" for entry in first_records(path, Entry)):
            return Conversation(status.session_id, str(path))
    return None


def _claude_status(subject: Subject, directory: Path) -> _ClaudeStatus | None:
    for process in [member.process for member in subject.members()] or [subject.process]:
        status = read_document(directory / f"{process.pid}.json", _ClaudeStatus)
        if status and _wrote(subject, process, status):
            return status
    return None


def _wrote(subject: Subject, process: Process, status: _ClaudeStatus) -> bool:
    """SIGKILL leaves the file behind, so it may be that of an earlier owner of the pid, or by now of a later one."""
    if status.proc_start.isdecimal() and ":" in process.born:
        # On Linux both hold the clock tick at which the process began.
        return process.born.endswith(f":{status.proc_start}")
    now = subject.inspector.running(process.pid)
    return now is not None and now.process == process and status.started_at / 1000 >= now.started
