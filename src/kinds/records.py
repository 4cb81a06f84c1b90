"""Which conversation an agent is in, read from the agent's own files.

Agents may share a directory and a HOME, so "the newest transcript" proves nothing. Each kind's reader follows a link
from the process itself: a status file, a file that it holds open, an id on its command line.
"""

import importlib
from collections.abc import Mapping

from ..messages.heartbeat import Conversation
from ..messages.host import Process
from ..policy.resume import named_conversation
from ..screens import Profile
from .subject import Inspector, Subject


def find_conversation(
    profile: Profile, process: Process, cwd: str, env: Mapping[str, str], inspector: Inspector
) -> Conversation | None:
    """The conversation that exactly this process is in. None if that is uncertain, or there is nothing to resume yet.

    Most cannot be found after a death, so callers keep the last answer that was not None.
    """
    subject = Subject(profile, process, cwd, env, inspector)
    if not profile.records:
        named = (named_conversation(profile, member.argv) for member in subject.members())
        return next(map(Conversation, filter(None, named)), None)
    try:
        reader = importlib.import_module(f".{profile.records}.records", __package__)
        found: Conversation | None = reader.conversation(subject)
    except (OSError, ValueError, RuntimeError):
        return None
    return found
