"""What Codex writes about itself."""

import os
import re
from pathlib import Path
from typing import Any

import msgspec

from ...messages.heartbeat import Conversation
from ..files import ID, read_header
from ..subject import Subject

_ROLLOUT = re.compile(r"rollout-.*\.jsonl")


class _CodexThread(msgspec.Struct):
    id: str
    source: Any


class _CodexHeader(msgspec.Struct):
    payload: _CodexThread


def conversation(subject: Subject) -> Conversation | None:
    for member in subject.members():
        rollouts = [
            path
            for path in map(Path, subject.inspector.open_files(member.process.pid))
            if _ROLLOUT.fullmatch(path.name)
        ]
        # Threads that were left with /new stay open. So do those of sub-agents, whose source is an object.
        for path in sorted(rollouts, key=os.path.getmtime, reverse=True):
            header = read_header(path, _CodexHeader)
            if header and isinstance(header.payload.source, str) and ID.fullmatch(header.payload.id):
                return Conversation(header.payload.id, str(path))
        if rollouts:
            break
    return None
