"""An agent's status in words and colours, the same for `status`, `why` and the dashboard."""

import shlex
import time
from collections import Counter
from typing import TYPE_CHECKING, Any

from .output import safe

if TYPE_CHECKING:
    from rich.text import Text

Json = dict[str, Any]

NO_AGENTS = "No agents yet. `townwatch adopt --all` watches those in your tmux, and `townwatch add` starts one."
_LOOKS = {
    "● green": "working",
    "○ cyan": "idle draft",
    "◌ blue": "starting",
    "◆ yellow": "approval question startup-dialog context-full paused",
    "◔ magenta": "rate-limited api-error",
    "? yellow": "unknown shell",
    "↻ red": "looping",
    "▲ red": "warrant",
    "✖ red": "stalled dead quarantined auth-error",
    "✔ dim": "done",
    "■ dim": "stopped",
}
_STYLES = {state: look.split() for look, states in _LOOKS.items() for state in states.split()}
_AT_EASE = ("working", "starting", "draft", "idle", "done", "stopped")
"""In the order of the dashboard. Any other state comes before these."""
_STEPS = {
    "start it": "it restarts by itself",
    "nudge": "it is nudged",
    "interrupt": "it is interrupted",
    "warrant": "it gets a warrant",
    "execution": "it is ended",
    "tell a person": "you are told",
    "look again: a person is in the session": "you are told, if you have left its session by then,",
    "the ladder resets": "its stall is forgotten",
}
"""A rule names its next step in a few words, which would read as an order."""


def distance(stamp: str | None) -> str:
    """How far a time is from now, either way."""
    from ..policy.durations import show_duration
    from ..policy.timestamps import parse_stamp

    return show_duration(max(round(abs((parse_stamp(stamp) or 0) - time.time())), 1)) if stamp else ""


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def shown_state(agent: Json) -> str:
    return "warrant" if agent.get("warrant") is not None else str(agent["state"])


def _look(state: str) -> list[str]:
    return _STYLES.get(state, ["·", ""])


def badge(state: str) -> "Text":
    from rich.text import Text

    glyph, style = _look(state)
    return Text(f"{glyph} {safe(state)}", style)


def urgency(agent: Json) -> tuple[bool, int]:
    """Sorts those who need a person first, then those in trouble."""
    state = shown_state(agent)
    return not agent.get("needs"), _AT_EASE.index(state) if state in _AT_EASE and not agent.get("needs") else -1


def tally(report: Json) -> list[tuple[str, str]]:
    """Each count in words, with its colour. An agent that needs a person is counted only as that."""
    agents = sorted(report["agents"], key=lambda agent: (urgency(agent)[1] < 0, urgency(agent), shown_state(agent)))
    states = Counter(shown_state(agent) for agent in agents if not agent.get("needs"))
    parts = [(f"{number} {safe(state)}", _look(state)[1]) for state, number in states.items()]
    if waiting := len(agents) - states.total():
        parts.append((f"{waiting} need{'s' * (waiting == 1)} you", "bold yellow"))
    return parts


def doing(agent: Json) -> "Text":
    """Why it is in its state, and its own words."""
    from rich.text import Text

    said = safe(agent.get("said") or "")
    return Text.assemble(safe(agent["why"]), (f": “{said}”" if said else "", "italic"))


def open_task(agent: Json) -> Json | None:
    task: Json | None = agent.get("task")
    return task if task and task["state"] == "open" else None


def task_words(agent: Json, longest: int = 60) -> str:
    """Its open task and how far that has come. Empty if it has none."""
    if not (task := open_task(agent)):
        return ""
    text = safe(task["text"])
    text = text if len(text) <= longest else text[: longest - 1] + "…"
    return f"Task “{text}”" + (f", round {task['round']} of {task['rounds']}" if task["until"] else "")


def upcoming(agent: Json) -> str:
    """What townwatch does next, as a statement. Empty if nothing is due."""
    if not agent["next"]:
        return ""
    step, comma, condition = safe(agent["next"]).partition(", ")
    if step.startswith("health check"):
        step = f"it gets {step}"
    elif step in _STEPS or not step.startswith(("it ", "its ", "the ")):
        step = _STEPS.get(step, f"townwatch will {step}")
    return f"{step} in {distance(agent['next_at'])}{comma}{condition}"


def next_steps(agent: Json, *, watched: bool) -> str:
    """Whole sentences: what a person has to do, and what townwatch does."""
    due = upcoming(agent) if watched else "nothing is watching it, until `townwatch up`"
    if steps := [step for step in (safe(agent.get("needs") or ""), due) if step]:
        return " ".join(f"{step if step.startswith('townwatch') else step[0].upper() + step[1:]}." for step in steps)
    name = shlex.quote(safe(agent["name"]))
    if agent["state"] in ("stopped", "done") and not agent["adopted"]:
        return (
            "Nothing, until `townwatch up --agents`."
            if agent.get("parked")
            else f"Nothing, until `townwatch start {name}`."
        )
    if (task := open_task(agent)) and agent["state"] != "draft":
        check = f", until `{safe(task['until'])}` passes" if task["until"] else ""
        return f"Its task goes on{check}." + (f" For now, {safe(task['why'])}." if task["why"] else "")
    if agent["state"] == "draft":
        return f"Nothing is typed to it until its draft is sent or cleared: `townwatch attach {name}`."
    return "Nothing, until it gets a message." if agent["state"] == "idle" else "Nothing, unless it changes."
