"""Writing the three heartbeat stores. Agents run this on every tool call, so it imports nothing slow."""

import os

from ..messages.errors import BadInput
from ..policy.timestamps import stamp
from .disk import DiskFiles
from .flatjson import dump_object, load_object, text_of
from .text import decode

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .files import Files

SESSIONS = ".runtime/heartbeats"
DEACON = "deacon/heartbeat.json"
LEGACY_DEACON = "deacon/.deacon-heartbeat"
MONITOR_BEAT = "deacon/monitor-heartbeat.json"
"""Where the monitor beats when an AI Deacon owns `deacon/heartbeat.json`."""
STATES = ("working", "idle", "exiting", "stuck")
DEFAULT_STALE = 300.0
MAX_PATH = 4096
MAX_WORDS = 500
_STALE_CACHE = ".runtime/stale.json"


def session_path(session: str) -> str:
    return f"{SESSIONS}/{session.replace('/', '%2F')}.json"


def pane_session(server: int, pane_id: str) -> str:
    """The name under which an agent that we did not start writes: all that it knows is its tmux server and pane."""
    return f"pane-{server}-{pane_id.removeprefix('%')}"


def is_conversation_id(text: str) -> bool:
    """An id ends up in a resume command, so it must be neither an option nor shell syntax."""
    return 0 < len(text) <= 128 and text[0].isalnum() and all(c.isascii() and (c.isalnum() or c in "-_.") for c in text)


def read_object(files: "Files", path: str) -> dict[str, object]:
    """Empty if the file is missing, unreadable or torn."""
    try:
        members, whole = load_object(files.read(path) or b"")
    except OSError:
        return {}
    return members if whole else {}


def earlier_beat(files: "Files", session: str, run: str) -> dict[str, object]:
    """The session's last heartbeat, if the same launch wrote it."""
    earlier = read_object(files, session_path(session))
    return earlier if text_of(earlier, "run") == run else {}


def write_beat(
    files: "Files",
    session: str,
    now: float,
    *,
    state: str,
    context: str = "",
    run: str = "",
    prompted: bool = False,
    conversation: str = "",
    transcript: str = "",
    owner: str = "",
) -> None:
    """Without a `conversation`, keep the same run's earlier one and its `owner` process. Raises `OSError`."""
    if not conversation:
        earlier = earlier_beat(files, session, run)
        conversation, transcript, owner = (
            text_of(earlier, name, MAX_PATH) for name in ("conversation", "transcript", "owner")
        )
    beat = dump_object(
        timestamp=stamp(now),
        state=state,
        context=context[:MAX_WORDS],
        run=run,
        prompted=prompted,
        conversation=conversation,
        transcript=transcript,
        owner=owner,
    )
    files.write(session_path(session), beat)


def cycle_of(beat: dict[str, object]) -> int:
    return _count(beat.get("cycle"))


def _count(value: object) -> int:
    return value if type(value) is int and 0 <= value < 1 << 62 else 0


def last_count(files: "Files") -> tuple[int, int]:
    """The healthy and the unhealthy agents, as the monitor last counted them."""
    beat = read_object(files, MONITOR_BEAT) or read_object(files, DEACON)
    return _count(beat.get("healthy_agents")), _count(beat.get("unhealthy_agents"))


def write_deacon(
    files: "Files", now: float, *, action: str, healthy: int = 0, unhealthy: int = 0, path: str = DEACON
) -> int:
    """Returns the new cycle. Raises `OSError`."""
    cycle = cycle_of(read_object(files, path)) + 1
    beat = dump_object(
        timestamp=stamp(now),
        cycle=cycle,
        last_action=action[:MAX_WORDS],
        healthy_agents=healthy,
        unhealthy_agents=unhealthy,
    )
    files.write(path, beat)
    if path == DEACON:
        files.write(LEGACY_DEACON, b"")
    return cycle


def refresh_label(town: str, now: float) -> None:
    """Set `heartbeat:EPOCH` on the Deacon once it is half way to stale. A busy database can wait for the next beat."""
    if not os.path.isfile(database := os.path.join(town, "daemon/state.db")):
        return
    import sqlite3

    label = ("agent:deacon", "heartbeat")
    try:
        db = sqlite3.connect(database, timeout=0.1, isolation_level=None)
        try:
            rows = db.execute("SELECT CAST(value AS REAL) FROM labels WHERE target = ? AND dimension = ?", label)
            if not any(0 <= now - (epoch or 0) < _stale(town) / 2 for (epoch,) in rows.fetchall()):
                db.execute("REPLACE INTO labels (target, dimension, value) VALUES (?, ?, ?)", (*label, str(int(now))))
        finally:
            db.close()
    except sqlite3.Error:
        return


def _stale(town: str) -> float:
    """`[heartbeat] stale`, remembered until the file changes: importing a TOML parser would double our time."""
    files = DiskFiles(town)
    try:
        text = decode(files.read("townwatch.toml") or b"", "")
        if "stale" not in text:
            return DEFAULT_STALE
        version = f"{files.modified('townwatch.toml')} {len(text)}"
        if (known := read_object(files, _STALE_CACHE)).get("version") == version:
            return float(text_of(known, "seconds"))
        from ..policy import toml
        from ..policy.durations import parse_duration

        seconds = parse_duration(toml.parse(text).get("heartbeat", {}).get("stale", DEFAULT_STALE))
        files.write(_STALE_CACHE, dump_object(version=version, seconds=str(seconds)))
    except (OSError, BadInput, ValueError, AttributeError):
        return DEFAULT_STALE
    return seconds
