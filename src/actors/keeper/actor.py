"""The Keeper itself sets the town's pace: restarts go one at a time, first in, first out, and wait for a login."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import assert_never

import trio
from msgspec.structs import replace

from ...messages.custody import (
    AskTurn,
    Budget,
    Check,
    Died,
    LoginFailed,
    LoginHold,
    LoginWorked,
    Pace,
    ReturnTurn,
    Ruling,
    Slot,
    ToPacer,
)
from ...messages.speech import Alert
from ...policy import guard
from ...runtime.mailbox import Mailbox
from ...store.state import Cell, Table
from ..shared.addresses import Faults, Keepers, OnCrash
from .charge import Means
from .child import Minder


@dataclass(kw_only=True)
class Keeper:
    mailbox: Mailbox[ToPacer]
    children: Keepers
    pace: Cell[Pace]
    turns: Table[Slot]
    login_holds: Table[LoginHold]
    means: Means
    """What each child works with."""
    faults: Faults
    on_crash: OnCrash

    def __post_init__(self) -> None:
        self.failing: set[str] = set()
        """The agents whose child crashes again and again."""
        self._crashed_once: set[str] = set()
        self._before_last = self.pace.value.last_restart
        self._last_turn = max(self.turns.values(), key=lambda turn: turn.at, default=Slot(0, 0))

    async def run(self, *, starts: bool = True) -> None:
        """Without `starts`, it stands in for a daemon that is down: it acts only when asked, and starts nothing."""
        for name in self.means.settings.config.agents if starts else ():
            self.children[name].tell(Check(name, doubt=True))

        async with trio.open_nursery() as nursery:
            nursery.start_soon(
                self.children.run,
                lambda name, mailbox: Minder(name, mailbox, self.means, self._is_well(name), starts=starts).run(),
                self._child_crashed,
            )
            await self.mailbox.serve(self.handle, within=60)

    def _is_well(self, name: str) -> Callable[[], None]:
        def note() -> None:
            self._crashed_once.discard(name)
            self.failing.discard(name)

        return note

    def _child_crashed(self, child: str, error: Exception) -> None:
        name = child.partition(":")[2]
        if name in self._crashed_once:
            self.failing.add(name)
            self.faults.report(name, error)
        else:
            self.on_crash(child, error)
        self._crashed_once.add(name)
        self.children[name].tell_in(0, Check(name, doubt=True))

    async def handle(self, message: ToPacer) -> Ruling | None:
        match message:
            case AskTurn():
                with self.means.events.transaction():
                    return self._rule(message)
            case ReturnTurn():
                self.pace.value = replace(self.pace.value, last_restart=self._before_last)
            case Died():
                self._count_death(message.agent)
            case LoginFailed():
                if message.kind not in self.login_holds:
                    wait = self.means.settings.config.limits.backoff
                    self.login_holds[message.kind] = LoginHold(self.means.clock.now() + wait)
            case LoginWorked():
                if (hold := self.login_holds.get(message.kind)) and hold.scout == message.agent:
                    self.login_holds.discard(message.kind)  # nobody was waiting to notice
            case _:
                assert_never(message)
        return None

    def _rule(self, asking: AskTurn) -> Ruling:
        config, now = self.means.settings.config, self.means.clock.now()
        if ruling := self._wait_for_login(asking) or self._wait_in_line(asking):
            return ruling
        self._before_last = self.pace.value.last_restart
        self.pace.value = guard.spend(asking.due, Budget(), self.pace.value, now, config.restart)[1]
        if hold := self._hold(asking):
            wait = guard.backoff(config.limits.backoff, hold.tries + 1)
            self.login_holds[asking.kind] = LoginHold(now + wait, hold.tries + 1, asking.agent)
        return Ruling("go")

    def _hold(self, asking: AskTurn) -> LoginHold | None:
        """Programs of no known kind share no login, so each is held only by its own failure."""
        affected = asking.logged_out or (asking.kind != "generic" and asking.due != "first")
        return self.login_holds.get(asking.kind) if affected else None

    def _wait_for_login(self, asking: AskTurn) -> Ruling | None:
        means, hold, now = self.means, self._hold(asking), self.means.clock.now()
        if hold is None or asking.due == "asked":
            return None
        scout, watch = means.launches.running(hold.scout), means.watches.of(hold.scout)
        up_for = now - scout.at if scout and not (watch and watch.state == "auth-error") else 0
        if (seconds := guard.login_wait(hold, up_for, now, means.settings.config.limits.backoff)) is None:
            self.login_holds.discard(asking.kind)
            means.events.record("login.restored", asking.agent, reason=f"{hold.scout} has stayed up")
        return Ruling("wait", now + seconds, f"a login to {asking.kind}") if seconds else None

    def _wait_in_line(self, asking: AskTurn) -> Ruling | None:
        """Each agent that has to wait is given a time of its own, so that they do not all wake for one gap."""
        gap, now = self.means.settings.config.restart.gap, self.means.clock.now()
        free, turn = self.pace.value.last_restart + gap, self.turns.get(asking.agent)
        end_of_line = self._last_turn.at + gap if self._last_turn.gap == gap else 0
        if turn is None or turn.gap != gap or turn.at + gap < now:
            turn = Slot(max(free, now, end_of_line), gap)
        if asking.due in guard.AT_ONCE or max(turn.at, free) <= now:
            self.turns.discard(asking.agent)
            return None
        self.turns[asking.agent] = turn
        if turn.at >= end_of_line:
            self._last_turn = turn
        return Ruling("wait", max(turn.at, free), "the gap between restarts")

    def _count_death(self, name: str) -> None:
        self.pace.value, fallen = guard.count_death(self.pace.value, name, self.means.clock.now())
        if fallen:
            news = f"{', '.join(fallen)} died within {guard.MASS_DEATH_WITHIN:g} s; they are brought back one at a time"
            self.means.events.record("town.mass_death", reason=news)
            self.means.alerts.tell_anew(Alert("mass-death", "high", f"Mass death: {news}"))
