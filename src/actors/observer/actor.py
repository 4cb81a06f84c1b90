"""The Observer's children. Each has one place to itself, so a tmux server that hangs blinds us to no other."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, assert_never

import trio

from ...hosts.protocol import OWN, HostError, Machine
from ...messages.custody import Launch
from ...messages.health import Rounds
from ...messages.host import Pane, Screen
from ...messages.sight import Capture, ListPanes, Look, Purpose, Sight, Sights, Sweep, ToObserver, Unseen
from ...messages.town import Probe, ToDaemon
from ...policy.resume import is_one_shot
from ...runtime.clock import Clock
from ...runtime.group import Group
from ...runtime.mailbox import Mailbox
from ...store.files import Files
from ...store.heartbeats import SESSIONS
from ..shared.addresses import Faults, OnCrash
from ..shared.views import Launches, Settings, Typing, Value, Watches
from . import frames, signs
from .dossier import Dossier
from .frames import Frame

_SIGNS_KEEP = 0.45
"""However often a Kennel sweeps, it searches behind an unchanged screen no more often than this."""
_SLOWEST_SIGNS = 10.0
"""An agent whose files take longer than this to read, as on a dead network share, cannot be watched."""


@dataclass(kw_only=True)
class Observer:
    children: Group[ToObserver]
    turns: Iterator[int]
    daemon: Mailbox[ToDaemon]
    settings: Settings
    launches: Launches
    watches: Watches
    typing: Typing
    rounds: Value[Rounds]
    files: Files
    machine: Machine
    faults: Faults
    clock: Clock
    on_crash: OnCrash

    async def run(self) -> None:
        await self.children.run(lambda place, mailbox: _Lookout(self, place).run(mailbox), self.on_crash)


class _Still(NamedTuple):
    """A sweep in which nothing needed a look. Its result holds for as long as these two do not change."""

    circumstances: object
    panes: list[Pane]
    sights: dict[str, Sight | Unseen]


class _Lookout:
    def __init__(self, observer: Observer, place: str) -> None:
        self._of, self._place, self._host = observer, place, observer.machine.host(place)
        self._frames: dict[Purpose, dict[str, Frame]] = {"patrol": {}, "verdict": {}}
        self._still: dict[Purpose, _Still] = {}
        self._listing: tuple[int, tuple[Pane, ...] | str] = (-1, "")
        self._config = observer.settings.config
        self._stuck: set[str] = set()
        self._dossiers: dict[str, Dossier] = {}

    async def run(self, mailbox: Mailbox[ToObserver]) -> None:
        await mailbox.serve(self.handle, lane=_lane, within=120 + 3 * self._of.settings.config.tmux.timeout)

    async def handle(self, message: ToObserver) -> Sight | Unseen | Sights | Screen | tuple[Pane, ...] | str | None:
        match message:
            case Look():
                return await self._look(message.agent, message.purpose)
            case Sweep():
                return Sights(self._of.clock.now(), await self._sweep(message))
            case Capture():
                with contextlib.suppress(HostError):
                    return (await self._host.capture([message.pane])).get(message.pane.id)
                return None
            case ListPanes():
                return await self._list(message.turn)
            case _:
                assert_never(message)

    async def _list(self, asked: int) -> tuple[Pane, ...] | str:
        if self._listing[0] < asked:
            began = next(self._of.turns)
            try:
                self._listing = began, tuple(await self._host.panes())
            except HostError as error:
                self._listing = began, str(error)
        return self._listing[1]

    async def _look(self, name: str, purpose: Purpose) -> Sight | Unseen:
        launch = self._of.launches.running(name)
        if not launch or launch.place != self._place or not self._of.machine.processes.alive(launch.process):
            return "gone"
        if not self._of.settings.reachable(self._place):
            return "unknown"
        try:
            seen = await self._host.look(launch.pane)
        except HostError:
            return self._doubt()
        if seen is None or seen[0].dead:
            return "gone"
        frame = await self._frame(name, launch, purpose, *seen, None)
        return frame if isinstance(frame, str) else frame.sight

    async def _sweep(self, sweep: Sweep) -> dict[str, Sight | Unseen]:
        try:
            if self._of.settings.reachable(self._place):
                return await self._if_still(sweep) or await self._look_at_all(sweep)
        except HostError:
            self._doubt()
        return dict.fromkeys(sweep.agents, "unknown")

    def _circumstances(self, sweep: Sweep) -> object:
        """Changes with all that a sweep reads from the daemon's own memory."""
        return sweep.agents, self._of.settings.edition, self._of.launches.changes, self._of.typing.changes

    async def _if_still(self, sweep: Sweep) -> dict[str, Sight | Unseen] | None:
        """Most sweeps end here, at half the cost to the tmux server."""
        still = self._still.pop(sweep.purpose, None)
        if not still or self._of.files.names(SESSIONS) or not await self._host.still(still.panes):
            return None
        if still.circumstances != self._circumstances(sweep):
            return None
        self._still[sweep.purpose] = still
        return still.sights

    async def _look_at_all(self, sweep: Sweep) -> dict[str, Sight | Unseen]:
        of, purpose, asked = self._of, sweep.purpose, trio.current_time()
        circumstances, beats = self._circumstances(sweep), bool(of.files.names(SESSIONS))
        if self._config is not of.settings.config:
            self._config, self._frames = of.settings.config, {"patrol": {}, "verdict": {}}
            self._dossiers = {}
        old, new = self._frames[purpose], dict[str, Frame]()
        launches = {name: launch for name in sweep.agents if (launch := of.launches.running(name))}
        listing = await self._host.panes([launch.pane for launch in launches.values()])
        listed = {(pane.id, pane.pid): pane for pane in listing if not pane.dead}
        panes = {
            name: pane for name, launch in launches.items() if (pane := listed.get((launch.pane.id, launch.pane.pid)))
        }
        changed = [pane for name, pane in panes.items() if frames.compare(old.get(name), pane) == "changed"]
        screens, answered = await self._host.capture(changed) if changed else {}, trio.current_time()

        sights: dict[str, Sight | Unseen] = {}
        stirred = bool(changed) or beats
        for name in sweep.agents:
            before, pane = old.get(name), panes.get(name)
            found: Frame | Unseen = "unknown"
            if pane is None or of.launches.running(name) is not launches[name]:
                found = "gone"
            elif screen := screens.get(pane.id):
                settles = frames.settles(before, pane, asked=asked, answered=answered)
                # Records may lag behind the screen, so the capture that settles it is followed by a full look.
                waiting = settles and before and (before.sight.pane, before.sight.screen) == (pane, screen)
                if before and waiting and not self._may_differ(name, launches[name], before, purpose, beats=beats):
                    found = before
                elif isinstance(found := await self._frame(name, launches[name], purpose, pane, screen, before), Frame):
                    found = replace(found, settles=settles)
            elif before and frames.compare(before, pane) == "unchanged":
                found = before
                if self._may_differ(name, launches[name], before, purpose, beats=beats):
                    found = await self._frame(name, launches[name], purpose, pane, before.sight.screen, before)
                    stirred = True
            if isinstance(found, Frame):
                new[name] = found
            sights[name] = found.sight if isinstance(found, Frame) else found
        self._frames[purpose] = new
        self._dossiers = {name: each for name, each in self._dossiers.items() if of.launches.running(name)}
        elsewhere = any(of.settings.steward(name).files for name in new)
        if not (stirred or elsewhere) and len(new) == len(sights):
            self._still[purpose] = _Still(circumstances, list(panes.values()), sights)
        return sights

    def _may_differ(self, name: str, launch: Launch, frame: Frame, purpose: Purpose, *, beats: bool) -> bool:
        settings, agent = self._of.settings, self._of.settings.agent(name)
        if frames.may_change_unseen(frame, for_verdict=purpose == "verdict") or agent.sidecar:
            return True
        if frame.typed is not self._of.typing.of(name):
            return True
        beats = beats or settings.steward(name).files is not None
        return beats and frame.beat_changed != signs.beat_file(settings.heartbeats(name), agent, launch)[1]

    async def _frame(
        self, name: str, launch: Launch, purpose: Purpose, pane: Pane, screen: Screen, before: Frame | None
    ) -> Frame | Unseen:
        of, now = self._of, self._of.clock.now()
        recent = before and purpose == "verdict" and now - before.at < _SIGNS_KEEP
        if before and recent and (before.sight.pane, before.sight.screen) == (pane, screen):
            return before
        if of.launches.running(name) != launch:
            return "gone"
        if name in self._stuck:
            return "faulty"
        with of.faults.contain(name):
            dossier = self._dossier(name, launch)
            subject = signs.Subject(
                purpose=purpose,
                agent=of.settings.agent(name),
                profiles=of.settings.profiles,
                patrol=of.settings.config.patrol,
                launch=launch,
                watch=of.watches.of(name),
                typed=of.typing.of(name),
                heartbeats=of.settings.heartbeats(name),
                pane=pane,
                screen=screen,
                raw=dossier.reading_of(of.settings.profile(name), screen),
                dossier=dossier,
                now=now,
                wall_offset=of.clock.offset,
                last_round=of.rounds.value.at,
            )
            frame = await self._off_the_loop(name, subject)
            return frame if of.launches.running(name) == launch else "gone"
        return "faulty"

    def _dossier(self, name: str, launch: Launch) -> Dossier:
        if (known := self._dossiers.get(name)) and known.process == launch.process:
            return known
        of, machine, watch = self._of, self._of.machine, self._of.watches.of(name)
        agent, profile = of.settings.agent(name), of.settings.profile(name)
        environment, cursor = {**machine.environ, **agent.env}, watch.cursor if watch else ""
        follower = machine.follow(profile, launch.process, agent.cwd, environment, cursor)
        self._dossiers[name] = Dossier(launch.process, follower, one_shot=is_one_shot(profile, agent))
        return self._dossiers[name]

    async def _off_the_loop(self, name: str, subject: signs.Subject) -> Frame:
        done = False

        def work() -> Frame:
            nonlocal done
            try:
                return signs.frame_of(self._of.machine, subject)
            finally:
                done = True
                self._stuck.discard(name)

        with trio.move_on_after(_SLOWEST_SIGNS):
            return await self._of.machine.offload(work)
        if not done:
            self._stuck.add(name)  # so that it does not get another thread on every patrol
        raise TimeoutError(f"reading its processes and files took over {_SLOWEST_SIGNS:g} s")

    def _doubt(self) -> Unseen:
        if self._place == OWN:
            self._of.daemon.tell_in(0, Probe())
        return "unknown"


def _lane(message: ToObserver) -> str:
    match message:
        case Look():
            return f"{message.purpose} {message.agent}"
        case Sweep():
            return message.purpose
        case Capture():
            return "capture"
        case ListPanes():
            return ""
