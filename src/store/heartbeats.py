"""Reading the heartbeat files, whoever wrote them and however badly. No reader raises."""

from typing import cast

from ..messages.heartbeat import Beat, BeatState, Conversation, DeaconBeat
from ..policy.timestamps import parse_stamp
from .beats import (
    DEACON,
    LEGACY_DEACON,
    MAX_PATH,
    SESSIONS,
    STATES,
    cycle_of,
    is_conversation_id,
    pane_session,
    read_object,
    session_path,
    write_beat,
    write_deacon,
)
from .files import Files
from .flatjson import text_of

__all__ = [
    "DEACON",
    "SESSIONS",
    "pane_session",
    "read_beat",
    "read_deacon",
    "session_path",
    "write_beat",
    "write_deacon",
]

_CLOCK_SKEW = 60
_ONE_WRITE = 1


def read_beat(files: Files, session: str) -> Beat | None:
    """None if the file is missing or torn: that is unknown, which is not the same as stale."""
    if not (beat := read_object(files, path := session_path(session))):
        return None
    # Old writers give no state, and beat only while they work.
    state = "working" if beat.get("state") in (None, "") else text_of(beat, "state").strip().lower()
    conversation, transcript = text_of(beat, "conversation"), text_of(beat, "transcript", MAX_PATH)
    return Beat(
        at=_time(beat, files.modified(path) or 0),
        state=cast(BeatState, state) if state in STATES else "unknown",
        context=text_of(beat, "context"),
        run=text_of(beat, "run"),
        prompted=beat.get("prompted") is True,
        conversation=Conversation(conversation, transcript.replace("\0", ""))
        if is_conversation_id(conversation)
        else None,
    )


def read_deacon(files: Files, path: str = DEACON) -> DeaconBeat | None:
    """None if no Deacon has written. A torn or legacy file is as old as its last change."""
    written = files.modified(path)
    touched = files.modified(LEGACY_DEACON) if path == DEACON else None
    if written is None:
        return None if touched is None else DeaconBeat(touched)
    beat = read_object(files, path)
    # The legacy file adds something only if an old script touched it alone, after the JSON was written.
    at = touched if touched and touched > written + _ONE_WRITE else _time(beat, written)
    return DeaconBeat(at, cycle_of(beat), text_of(beat, "last_action"))


def _time(beat: dict[str, object], written: float) -> float:
    """A time from the future would stay fresh for ever, so the file's own time stands in for it."""
    at = parse_stamp(text_of(beat, "timestamp"))
    return written if at is None or at > written + _CLOCK_SKEW else at
