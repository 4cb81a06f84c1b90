"""The demo's script: who does what, and what to say when the daemon's events show that it has happened."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ...messages.town import Event


class Cue(NamedTuple):
    event_type: str
    line: str
    """Filled in from the event's payload."""
    payload: Mapping[str, str] = {}
    """Text that these fields must contain."""

    def fits(self, event: Event) -> bool:
        found = (text in str(event.payload.get(key)) for key, text in self.payload.items())
        return event.event_type == self.event_type and all(found)


@dataclass
class Act:
    title: str
    agent: str
    part: str
    """What `agent.py` plays."""
    after: float
    cues: tuple[Cue, ...]
    """All must come, in this order."""
    deaths: int = 0
    """One more than this spoils the act."""
    task: str = ""
    """It is given this late in the night, with a check that passes in round three."""
    said: list[str] = field(default_factory=list)
    spoiled: str = ""

    @property
    def done(self) -> bool:
        return len(self.said) == len(self.cues) and not self.spoiled

    def follow(self, event: Event) -> str:
        """The narration for an event. Empty if it is not this act's next."""
        if event.target != f"agent:{self.agent}" or self.spoiled:
            return ""
        self.deaths -= event.event_type == "agent.stopped"
        if self.deaths < 0:
            self.spoiled = f"was not meant to end: {event.payload.get('reason')}"
            return self.spoiled
        if self.done or not (cue := self.cues[len(self.said)]).fits(event):
            return ""
        self.said.append(cue.line.format_map(event.payload))
        return self.said[-1]


_CRASHED = Cue("agent.stopped", "crashed in the middle of a turn ({reason})")
_STALLED = Cue("agent.stalled", "spins, but shows no progress: first, a nudge")
_WARRANT = Cue("dance.started", "ignored a nudge and an Escape: a warrant is filed")
_DIALOG = (
    Cue("agent.state", "asks whether it may force-push", {"state": "approval"}),
    Cue("escalation.sent", "waits for you: one alert, and not one key pressed", {"message": "approval"}),
)


def _check(attempt: int) -> Cue:
    return Cue("dance.interrogated", "is asked to answer ALIVE: health check {attempt} of 3", {"attempt": str(attempt)})


def script(*, tmux: bool) -> list[Act]:
    """Without tmux nothing can be typed, so there are no dances and no tasks."""
    dialog = Act("Dialog", "deploy", "ask", 7, _DIALOG)
    if not tmux:
        back = Cue("agent.started", "crashed, and is back as pid {pid}")
        told = Cue("escalation.sent", "hangs, and cannot be questioned: you get an alert", {"message": "stalled"})
        return [
            Act("Crash", "api", "crash", 3, (_CRASHED, back), deaths=1),
            dialog,
            Act("Hang", "web", "hang", 5, (told,)),
        ]
    crash = (
        _CRASHED,
        Cue("agent.started", "is back as pid {pid}, through its resume command", {"resumed": "True"}),
        Cue("agent.nudged", "crashed, was resumed, and was told to carry on", {"outcome": "submitted"}),
    )
    slow = (_STALLED, _WARRANT, _check(1), _check(2), Cue("dance.pardoned", "was only slow, and is pardoned: {reason}"))
    hang = (
        *(_STALLED, _WARRANT, _check(1), _check(2), _check(3)),
        Cue("agent.stopped", "answered none of them, and is executed", {"reason": "executed"}),
        Cue("agent.started", "hung, was executed, and is back as pid {pid}"),
    )
    task = (
        Cue("task.opened", "gets a task, with a check: {reason}"),
        Cue("task.checked", "says that it is done, but its check fails: round 2", {"round": "1"}),
        Cue("task.checked", "says so again, and its check still fails: round 3", {"round": "2"}),
        Cue("task.passed", "was kept at its task until its check passed, in round {round}"),
    )
    return [
        Act("Crash", "api", "crash", 3, crash, deaths=1),
        dialog,
        Act("Slow", "tests", "dawdle", 5, slow),
        Act("Hang", "web", "hang", 14, hang, deaths=1),
        Act("Task", "cart", "mend", 4, task, task="Make the checkout tests pass"),
    ]
