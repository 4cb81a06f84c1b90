"""Events know an agent only by its name, and a name may pass from one agent to another. This tells them apart."""

from collections.abc import Iterable

from ..messages.town import Event

REMOVED = "agent.removed"
LAUNCHES = ("agent.started", "agent.adopted")


def lives(events: Iterable[Event], *, runs: bool) -> tuple[list[list[Event]], list[Event]]:
    """The events of one name: those of each agent that has been removed, and those that came after the last.

    One whose very process is watched again is the same agent, since its records count its tokens from the start.
    """
    gone: list[list[Event]] = []
    life: list[Event] = []
    removed, pid = False, None
    for event in events:
        kind = event.event_type
        if kind in (*LAUNCHES, "agent.start_failed"):
            if removed and (pid is None or event.payload.get("pid") != pid):
                gone.append(life)
                life = []
            removed, pid = False, event.payload.get("pid")
        elif kind in (REMOVED, "agent.state"):
            removed = kind == REMOVED
        life.append(event)
    if removed and runs:  # it was put back, and has not changed since
        return gone, [event for event in life if event.event_type != REMOVED]
    return ([*gone, life], []) if removed else (gone, life)
