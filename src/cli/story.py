"""Events as a table for people."""

import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..messages.town import Event
from .output import safe, table

if TYPE_CHECKING:
    from rich.console import RenderableType

_TONES = {
    "red": "agent.stopped agent.quarantined agent.start_failed dance.executed dance.failed mode.degraded actor.crashed",
    "green": "agent.started agent.recovered dance.pardoned mode.normal",
    "yellow": "agent.stalled agent.limited warrant.filed escalation.sent",
}
_COLOURS = {kind: colour for colour, kinds in _TONES.items() for kind in kinds.split()}


def _gist(event: Event, *, brief: bool) -> str:
    details = {key: value for key, value in event.payload.items() if value not in (None, "", False)}
    for key in ("dog", "warrant", "pid", "severity", "characters") * brief + ("session_id",):
        details.pop(key, None)
    lead = details.pop("reason", None) or details.pop("message", "")
    rest = ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in details.items())
    return f"{lead} ({rest})" if lead and rest else f"{lead}{rest}" or f"by {event.actor}"


def story(events: Iterable[Event], *, wrap: bool = True, target: bool = True) -> "RenderableType":
    from rich.text import Text

    from ..policy.timestamps import parse_stamp

    rows: list[list[str | Text]] = []
    for event in events:
        at = parse_stamp(event.created_at) or 0
        when = time.strftime("%H:%M:%S" if time.time() - at < 20 * 3600 else "%m-%d %H:%M", time.localtime(at))
        who = [event.target.removeprefix("agent:")] * target
        kind = Text(event.event_type, _COLOURS.get(event.event_type, ""))
        rows.append(
            [
                Text(when, "dim"),
                *who,
                kind,
                Text(safe(_gist(event, brief=not wrap)), no_wrap=not wrap, overflow="fold" if wrap else "ellipsis"),
            ]
        )
    return table([""] * (3 + target), rows)
