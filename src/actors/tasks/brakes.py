"""The brakes on a runaway: its owner's ceilings, and the pause that they lead to. Nothing here ever kills."""

import contextlib
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from ...hosts.protocol import Machine
from ...messages.host import Process
from ...messages.speech import A_PERSON_IS_THERE, Alert, Deliver, Halt, ToCourier
from ...messages.tasks import Pause, Spending
from ...policy import spending
from ...policy.amounts import show_amount
from ...policy.review import ATTENDED
from ...runtime.clock import Clock
from ...runtime.mailbox import Mailbox, NoAnswer
from ...store.state import Table
from ..shared.addresses import Alerts
from ..shared.events import Events
from ..shared.views import Launches, Settings, Watches

MOST_HALTS = 5
_TOO_MUCH_MEMORY = 0.5


@dataclass(kw_only=True)
class Brakes:
    pauses: Table[Pause]
    spent: Table[Spending]
    courier: Mailbox[ToCourier]
    alerts: Alerts
    settings: Settings
    launches: Launches
    watches: Watches
    machine: Machine
    events: Events
    clock: Clock

    def __post_init__(self) -> None:
        self._hogs: set[Process] = set()
        """The launches that a person has been told of."""

    def tokens(self, name: str) -> int | None:
        return spending.total(self.launches.custody(name), self.watches.of(name))

    def apply(self, name: str) -> None:
        """Count what it has spent, and pause it at a ceiling of its own."""
        agent, watch, wall = self.settings.agent(name), self.watches.of(name), self.clock.wall()
        tokens, was = self.tokens(name) or 0, self.spent.get(name) or Spending()
        if (now := replace(spending.mark(was, tokens, wall), directory=agent.cwd)) != was:
            self.spent[name] = now
        if self.launches.custody(name).want != "running":
            self.pauses.discard(name)
        elif agent.max_tokens and (used := spending.toward_the_ceiling(now, tokens, wall)) >= agent.max_tokens:
            ceiling = show_amount(agent.max_tokens)
            self.pause(name, f"it has spent {show_amount(used)} tokens in 24 hours, and its ceiling is {ceiling}")
        elif watch and watch.state == "looping" and agent.on_loop == "pause":
            self.pause(name, f"it is in a loop: {watch.why}")

    def pause(self, name: str, why: str, *, tell: bool = True) -> None:
        if name in self.pauses or self.events.skip_if_dry_run("pause", name, why):
            return
        with self.events.transaction():
            self.pauses[name] = Pause(why, self.clock.now())
            self.events.record("agent.paused", name, reason=why)
            if tell:
                news = f"{name} is paused: {why}. `townwatch start {name}` or a nudge lets it go on"
                self.alerts.tell(Alert(f"paused:{name}:{self.clock.now()}", "high", news, name, unique=True))

    def lift(self, name: str) -> bool:
        """Its ceiling then counts afresh, or it would be paused again at once."""
        if name not in self.pauses:
            return False
        with self.events.transaction():
            self.pauses.discard(name)
            self.spent[name] = replace(self.spent.get(name) or Spending(), forgiven=self.tokens(name) or 0)
            self.events.record("agent.unpaused", name, reason="a person has let it go on")
        self.courier.tell_in(0, Deliver(name))  # its letters have been held
        return True

    async def hold(self, name: str) -> None:
        """Interrupt a paused agent for as long as it runs. A person at its keyboard may do as they like."""
        pause, launch, watch, now = (
            self.pauses.get(name),
            self.launches.running(name),
            self.watches.of(name),
            self.clock.now(),
        )
        if not (pause and launch and watch):
            return
        runs = watch.activity.busy or watch.state == "working"
        if pause.tries and not runs and now - pause.tried_at > ATTENDED:
            self.pauses[name] = replace(pause, tries=0)
        due = not pause.tried_at or (runs and now - pause.tried_at >= self.settings.config.patrol.every)
        if not due or pause.tries > MOST_HALTS:
            return
        self.pauses[name] = replace(pause, tries=pause.tries + 1, tried_at=now)
        if pause.tries == MOST_HALTS:
            news = f"{name} should be paused ({pause.why}), but it goes on; `townwatch stop {name}` ends it"
            self.alerts.tell(Alert(f"unpausable:{name}:{now}", "critical", news, name, unique=True))
            return
        with contextlib.suppress(NoAnswer):
            if await self.courier.ask(Halt(name, launch.process, not pause.tried_at), within=100) is A_PERSON_IS_THERE:
                self.pauses[name] = replace(pause, tries=0, tried_at=now)

    async def weigh_memory(self) -> None:
        running = {name: launch.process for name in self.launches.names() if (launch := self.launches.running(name))}
        shares = await self.machine.offload(partial(self.machine.processes.hogs, running, _TOO_MUCH_MEMORY))
        for name, share in shares.items():
            if running[name] not in self._hogs:
                news = f"{name} and its processes hold {share:.0%} of this machine's memory"
                self.alerts.tell(Alert(f"memory:{name}:{self.clock.now()}", "high", news, name, unique=True))
        self._hogs = self._hogs.intersection(running.values()) | {running[name] for name in shares}

    def forget(self, name: str) -> None:
        """What the report needs of it goes into its last event."""
        if spent := self.spent.get(name):
            tokens = max(self.tokens(name) or 0, spending.latest(spent))
            marks = spending.mark(spent, tokens, self.clock.wall()).marks
            self.events.record("agent.removed", name, directory=spent.directory, marks=marks)
        self.pauses.discard(name)
        self.spent.discard(name)
