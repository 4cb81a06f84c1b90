"""What an agent's own files say about it.

Agents may share a directory and a HOME, so "the newest transcript" proves nothing. Each kind's reader follows a link
from the process itself: a status file, a file that it holds open, an id on its command line.
"""

import contextlib
import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol

from msgspec.structs import replace

from ..messages.heartbeat import Conversation
from ..messages.host import Process
from ..messages.records import Named, Turn
from ..policy.resume import named_conversation
from ..screens import Profile
from .files import Unreadable
from .subject import Inspector, Subject


class Follower(Protocol):
    """One for each launch. It blocks, so call it in a thread, and never in two at once."""

    def read(self) -> Turn | None:
        """None while no records are bound to this process. The first answer after its death is the last."""

    def paths(self) -> Sequence[str]:
        """As of the last read: the files and directories that change when there is news. Some may not exist yet."""

    def cursor(self) -> str:
        """Where it is, for a later follower of the same process. It holds the totals, and no unmasked text."""


def follow(
    profile: Profile,
    process: Process,
    cwd: str,
    env: Mapping[str, str],
    inspector: Inspector,
    cursor: str = "",
    named: Named | None = None,
) -> Follower | None:
    """None if we read no records of this kind. A cursor that is damaged, or of another process, is ignored."""
    if not profile.records:
        return None
    module = importlib.import_module(f".{profile.records}.records", __package__)
    follower: Follower = module.Records(Subject(profile, process, cwd, env, inspector, named), cursor)
    return follower


def held_as(profile: Profile, conversation: Conversation, inspector: Inspector) -> str:
    """The id under which the agent's own daemon is running this conversation now. Empty if it is not."""
    if not (profile.records and profile.resume.attach and conversation.transcript):
        return ""
    module = importlib.import_module(f".{profile.records}.records", __package__)
    with contextlib.suppress(Unreadable, OSError):
        return str(module.held_as(conversation, inspector)) if hasattr(module, "held_as") else ""
    return ""


def find_conversation(
    profile: Profile, process: Process, cwd: str, env: Mapping[str, str], inspector: Inspector
) -> Conversation | None:
    """The conversation that exactly this process is in. None if that is uncertain, or there is nothing to resume yet.

    For a kind without records it is the one that the command line names.
    """
    if follower := follow(profile, process, cwd, env, inspector):
        turn = follower.read()
        return turn.conversation if turn else None
    if profile.name.isidentifier() and (Path(__file__).parent / profile.name / "records.py").is_file():
        # The user has turned them off. Their growth must not pass for progress either, so the file is left out.
        found = find_conversation(replace(profile, records=profile.name), process, cwd, env, inspector)
        if found:
            return Conversation(found.id)
    members = Subject(profile, process, cwd, env, inspector).members()
    return next((Conversation(id) for member in members if (id := named_conversation(profile, member.argv))), None)


def installed_version(profile: Profile, process: Process, inspector: Inspector) -> str:
    """That of the package which this process runs, for when no records tell it. Empty if there is none."""
    subject = Subject(profile, process, "", {}, inspector)
    return subject.version(subject.members())
