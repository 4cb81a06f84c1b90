"""One agent in the charge of one of the Keeper's children."""

import contextlib
from dataclasses import dataclass, field

import trio
from msgspec.structs import replace

from ...hosts.protocol import Machine
from ...messages.config import Agent, Config
from ...messages.custody import Check, Custody, ToKeeper, ToPacer
from ...messages.health import ToDeacon
from ...messages.host import Process, Screen
from ...messages.speech import Alert
from ...messages.tasks import Task
from ...messages.town import HANDOFF, Mail, ToDaemon
from ...runtime.clock import Clock
from ...runtime.mailbox import Mailbox
from ...screens import Profile, excerpt
from ...store.files import Files
from ...store.journal import Labels, Mailroom
from ...store.state import Table
from ...store.town import LAST_SCREEN
from ..shared.addresses import Alerts, Eyes, Letters
from ..shared.ending import terminate
from ..shared.events import Events
from ..shared.secrets import Secrets
from ..shared.steward import Steward
from ..shared.views import Counted, Launches, Settings, Watches
from ..shared.writer import Writer


@dataclass(frozen=True, kw_only=True)
class Means:
    """What the Keeper's children are given. Each writes only its own agent's row of `custody`."""

    custody: Table[Custody]
    pacer: Mailbox[ToPacer]
    daemon: Mailbox[ToDaemon]
    deacon: Mailbox[ToDeacon]
    eyes: Eyes
    alerts: Alerts
    letters: Letters
    settings: Settings
    launches: Launches
    watches: Watches
    tasks: Counted[Task]
    secrets: Secrets
    mail: Mailroom
    labels: Labels
    files: Files
    writer: Writer
    machine: Machine
    events: Events
    clock: Clock
    at_once: trio.Semaphore = field(default_factory=lambda: trio.Semaphore(8))
    """More launches would only queue in tmux, towards their deadlines."""


class Charge:
    def __init__(self, name: str, mailbox: Mailbox[ToKeeper], means: Means) -> None:
        self.name, self._mailbox, self.means = name, mailbox, means
        self.last_screen: Screen | None = None
        self.redrawn_for: float | None = None
        """The time of the death after which its shell was last asked to redraw."""

    @property
    def custody(self) -> Custody:
        return self.means.launches.custody(self.name)

    @custody.setter
    def custody(self, custody: Custody) -> None:
        self.means.custody[self.name] = custody

    @property
    def config(self) -> Config:
        return self.means.settings.config

    @property
    def agent(self) -> Agent:
        """Raises `Removed`."""
        return self.means.settings.agent(self.name)

    @property
    def profile(self) -> Profile:
        return self.means.settings.profile(self.name)

    @property
    def steward(self) -> Steward:
        return self.means.settings.steward(self.name)

    @property
    def is_discovered(self) -> bool:
        return self.name in self.means.settings.edition.discovered

    def last_output(self) -> str:
        """For an alert. The file is written only after a restart, so it serves only a daemon that has just begun."""
        if not self.config.notify.excerpts:
            return ""
        with contextlib.suppress(OSError):
            kept = (self.means.files.read(LAST_SCREEN.format(self.name)) or b"").decode(errors="replace")
            return excerpt(self.last_screen or Screen(kept), secrets=self.means.secrets.of(self.name))
        return ""

    def note_for_successor(self) -> Mail | None:
        notes = (mail for mail in reversed(self.means.mail.inbox(self.name)) if mail.subject.startswith(HANDOFF))
        return next(notes, None)

    def check_in(self, seconds: float, *, doubt: bool = False) -> None:
        self._mailbox.tell_in(seconds, Check(self.name, doubt))

    def wait(self, seconds: float, what: str, *, look_every: float = 60) -> None:
        """Hold the start back. A limit is on the wall clock, which a suspend moves, so it is looked at meanwhile."""
        obstacle, events = f"waiting for {what}", self.means.events
        with events.transaction():
            if self.custody.obstacle != obstacle:
                events.record("restart.delayed", self.name, reason=obstacle, seconds=round(seconds, 1))
            next_start = round(self.means.clock.now() + seconds, 3)
            self.custody = replace(self.custody, obstacle=obstacle, next_start=next_start)
        self.check_in(min(seconds, look_every))

    def block(self, obstacle: str, *, retry_in: float = 0) -> None:
        """Hold the start back for what only a person can clear."""
        name, events = self.name, self.means.events
        with events.transaction():
            if self.custody.obstacle != obstacle:
                events.record("agent.start_failed", name, label="status:dead", reason=obstacle)
                self.means.alerts.tell(Alert(f"blocked:{name}", "high", f"{name} cannot start: {obstacle}", name))
            next_start = self.means.clock.now() + retry_in if retry_in else 0
            self.custody = replace(self.custody, obstacle=obstacle, next_start=next_start)
        self.check_in(retry_in or self.config.patrol.every)

    async def terminate(self, process: Process | None, run: str, *, spare: Process | None = None) -> bool:
        return await terminate(self.means.machine, process, run, grace=self.config.dogs.kill_grace, spare=spare)
