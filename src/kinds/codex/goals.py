"""The state of a thread's goal.

A rollout records only what a person does to a goal. That it was met or stopped, or that a resumed thread still has one,
is in a database that all of Codex's processes share.
"""

from pathlib import Path

from ...messages.records import Goal
from ..files import Unreadable
from ..sqlite import read_only
from ..track import Track

_DATABASE = "goals_1.sqlite"
_SAME_MOMENT = 5
"""Seconds between the record of an error and the change that it makes to the goal."""
STATES: dict[str, Goal] = {"active": "active", "paused": "paused", "usage_limited": "stopped"}


def goal_of(track: Track, home: Path) -> Goal:
    """Where the database cannot be read, the rollout's last word holds."""
    try:
        with read_only(str(home / _DATABASE)) as database:
            query = "SELECT status, updated_at_ms / 1000.0 FROM thread_goals WHERE thread_id = ?"
            row = database.execute(query, (track.id,)).fetchone()
    except Unreadable:
        return track.goal
    match row:
        case ("blocked", float(since)):
            # An error blocks a goal, but so does the model when it needs a person.
            return "stopped" if abs(since - track.notes.get("failed_at", 0)) < _SAME_MOMENT else "paused"
        case (status, _):
            return STATES.get(status, "")
    return ""
