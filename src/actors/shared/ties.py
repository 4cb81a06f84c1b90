"""What a bridge is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from ...hosts.protocol import Machine
from ...messages.health import Mute
from ...messages.town import Roster, ToDaemon
from ...runtime.clock import Clock
from ...runtime.mailbox import Mailbox, Post
from ...store.journal import Journal
from ...store.state import Cell, T, Table
from .addresses import Alerts, Keepers
from .events import Events
from .views import Launches, Settings


class Shelf(Protocol):
    """Where a bridge gets tables of its own."""

    def table(self, kind: str, type: type[T]) -> Table[T]: ...

    def cell(self, kind: str, default: T) -> Cell[T]: ...


@dataclass(frozen=True, kw_only=True)
class Ties:
    shelf: Shelf
    journal: Journal
    daemon: Mailbox[ToDaemon]
    keepers: Keepers
    alerts: Alerts
    post: Post
    settings: Settings
    launches: Launches
    rosters: Mapping[str, Roster]
    mutes: Mapping[str, Mute]
    machine: Machine
    events: Events
    clock: Clock
