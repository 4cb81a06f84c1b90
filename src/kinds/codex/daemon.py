"""The daemon that runs the threads of every Codex of one home, unless that was started with `--no-daemon`.

Nothing records which of its threads a pane shows. So a thread counts as a pane's only if no other explanation is left.
"""

import os
from pathlib import Path, PurePath

import msgspec

from ...messages.heartbeat import Conversation
from ..files import Unreadable, read_document
from ..subject import Inspector, Running, Subject
from .threads import Held, held_by, thread_of

_PID_FILE = "app-server-daemon/daemon.pid"
_UNCERTAIN = "it uses Codex's shared daemon, and it is not certain which of the threads there is its own"


class _PidFile(msgspec.Struct):
    pid: int


def held_as(conversation: Conversation, inspector: Inspector) -> str:
    homes = [each.parent for each in Path(conversation.transcript).parents if each.name == "sessions"]
    return conversation.id if homes and conversation.id in _held(homes[0], inspector).locks else ""


def share_of(member: Running, subject: Subject) -> Held | None:
    """What the daemon holds for this process. None if that is nothing yet. Raises `Unreadable` if it is uncertain."""
    home, cwd = subject.home(member), os.path.realpath(subject.cwd(member))
    if not _is_client(member, subject.inspector) or not (held := _held(home, subject.inspector)).rollouts:
        return None
    threads = {path: thread for path in held.rollouts if (thread := thread_of(path))}
    here = [
        thread
        for thread in threads.values()
        if not thread.is_subagent and thread.originator == "codex-tui" and os.path.realpath(thread.cwd) == cwd
    ]
    # The daemon keeps a thread after its pane has gone, so an older one counts only if the command line names it.
    new = {id for id, loaded in held.locks.items() if loaded >= member.started}
    if not (candidates := [thread.id for thread in here if thread.id in new or thread.id in member.argv]):
        return None
    others = [
        os.path.realpath(subject.cwd(each))
        for each in subject.inspector.everyone()
        if each.process != member.process and _is_client(each, subject.inspector) and subject.home(each) == home
    ]
    # An empty thread names no directory. One that no other Codex accounts for may be the one that this pane shows.
    empty = new - {thread.id for thread in threads.values()}
    if len(candidates) > 1 or cwd in others or len(empty) > len(others):
        raise Unreadable(_UNCERTAIN)
    [own] = candidates
    return Held({path for path, thread in threads.items() if thread.id == own or own in str(thread.source)}, {})


def _held(home: Path, inspector: Inspector) -> Held:
    named = read_document(home / _PID_FILE, _PidFile)
    daemon = inspector.running(named.pid) if named else None
    return held_by(daemon.process.pid, inspector) if daemon and "app-server" in daemon.argv else Held(set(), {})


def _is_client(process: Running, inspector: Inspector) -> bool:
    """The native program, not its launcher, with no thread of its own."""
    is_codex = bool(process.argv) and PurePath(process.argv[0]).name.partition("-")[0] == "codex"
    if not is_codex or {"app-server", "--no-daemon", "--remote", "exec"}.intersection(process.argv):
        return False
    return not held_by(process.process.pid, inspector).locks
