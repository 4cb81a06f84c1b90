"""The Observer's children. Each has one place to itself, so a tmux server that hangs blinds us to no other."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, assert_never

import trio

from ...hosts.protocol import OWN, HostError, Machine
from ...messages.custody import Launch
from ...messages.health import Rounds, Stirred, ToDeacon
from ...messages.host import Pane, Screen
from ...messages.sight import (
    Capture,
    ListPanes,
    Look,
    Purpose,
    Search,
    Sight,
    Sights,
    Sweep,
    ToObserver,
    ToScout,
    Unseen,
)
from ...messages.town import Probe, ToDaemon
from ...policy.resume import is_one_shot
from ...runtime.clock import Clock
from ...runtime.group import Group
from ...runtime.mailbox import Mailbox
from ...screens import read
from ...store.files import Files
from ...store.heartbeats import SESSIONS
from ..shared.addresses import Faults, OnCrash
from ..shared.views import Launches, Settings, Typing, Value, Watches
from . import frames, signs
from .dossier import Dossier
from .frames import Frame
from .sentry import Sentry

_SIGNS_KEEP = 0.45
"""However often a Kennel sweeps, it searches behind an unchanged screen no more often than this."""
_BATCH = 16
"""Agents for each trip to a thread, which costs as much as the work on one."""
_SLOWEST_SIGNS = 10.0
"""An agent whose files take longer than this to read, as on a dead network share, cannot be watched."""


@dataclass(kw_only=True)
class Observer:
    children: Group[ToObserver]
    turns: Iterator[int]
    daemon: Mailbox[ToDaemon]
    deacon: Mailbox[ToDeacon]
    scout: Mailbox[ToScout]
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


class _Shot(NamedTuple):
    """What tmux has shown of a launch."""

    launch: Launch
    pane: Pane
    screen: Screen
    settles: float = 0


class _Lookout:
    def __init__(self, observer: Observer, place: str) -> None:
        self._of, self._place, self._host = observer, place, observer.machine.host(place)
        self._frames: dict[Purpose, dict[str, Frame]] = {"patrol": {}, "verdict": {}}
        self._still: dict[Purpose, _Still] = {}
        self._listing: tuple[int, tuple[Pane, ...] | str] = (-1, "")
        self._config = observer.settings.config
        self._stuck: set[str] = set()
        self._dossiers: dict[str, Dossier] = {}
        self._latest: dict[str, Frame] = {}
        """Whatever its purpose, so that a screen is read once, however many look at it."""
        self._sentry = Sentry(observer.machine, self._host, lambda name: observer.deacon.tell_in(0, Stirred(name)))

    async def run(self, mailbox: Mailbox[ToObserver]) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._sentry.run)
            await mailbox.serve(self.handle, lane=_lane, within=120 + 3 * self._of.settings.config.tmux.timeout)

    async def handle(self, message: ToObserver) -> Sight | Unseen | Sights | Screen | tuple[Pane, ...] | str | None:
        if self._config is not self._of.settings.config:
            self._config, self._frames = self._of.settings.config, {"patrol": {}, "verdict": {}}
            self._dossiers, self._latest = {}, {}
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
        frame = (await self._examine(purpose, {name: _Shot(launch, *seen)}))[name]
        if purpose == "patrol":  # or the next sweep could answer with an older sight
            self._frames[purpose].pop(name, None)
            self._still.pop(purpose, None)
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
        old = self._frames[purpose]
        launches = {name: launch for name in sweep.agents if (launch := of.launches.running(name))}
        listing = await self._host.panes([launch.pane for launch in launches.values()])
        listed = {(pane.id, pane.pid): pane for pane in listing if not pane.dead}
        panes = {
            name: pane for name, launch in launches.items() if (pane := listed.get((launch.pane.id, launch.pane.pid)))
        }
        changed = [pane for name, pane in panes.items() if not frames.last_screen(old.get(name), pane)]
        screens, answered = await self._host.capture(changed) if changed else {}, trio.current_time()

        found: dict[str, Frame | Unseen] = dict.fromkeys(sweep.agents, "gone")
        shots: dict[str, _Shot] = {}
        stirred = bool(changed) or beats
        for name, pane in panes.items():
            launch, before = launches[name], old.get(name)
            if of.launches.running(name) is not launch:
                continue
            self._notice_move(name, before, pane)
            if not (screen := screens.get(pane.id) or frames.last_screen(before, pane)):
                found[name] = "unknown"
                continue
            settles = frames.settles(before, pane, asked=asked, answered=answered)
            if before and frames.holds(before, pane, screen, settles):
                found[name] = before
                if not self._may_differ(name, launch, before, purpose, beats=beats):
                    continue
                stirred = True
                if purpose == "verdict" and of.clock.now() - before.at < _SIGNS_KEEP:
                    continue
            shots[name] = _Shot(launch, pane, screen, settles)
        found |= await self._examine(purpose, shots)

        new = {name: each for name, each in found.items() if isinstance(each, Frame)}
        sights = {name: each.sight if isinstance(each, Frame) else each for name, each in found.items()}
        self._frames[purpose] = new
        self._dossiers = {name: each for name, each in self._dossiers.items() if of.launches.running(name)}
        self._latest = {name: each for name, each in self._latest.items() if name in self._dossiers}
        self._sentry.keep_only(self._dossiers)
        elsewhere = any(of.settings.steward(name).files for name in new)
        if not (stirred or elsewhere) and len(new) == len(sights):
            self._still[purpose] = _Still(circumstances, list(panes.values()), sights)
        return sights

    def _notice_move(self, name: str, before: Frame | None, pane: Pane) -> None:
        """The Scout keeps each discovered agent's session, but lists a server only when a new process shows."""
        settings = self._of.settings
        if name in settings.edition.discovered and pane.session != (
            before.sight.pane.session if before else settings.agent(name).session
        ):
            self._of.scout.tell(Search(thorough=True))

    def _may_differ(self, name: str, launch: Launch, frame: Frame, purpose: Purpose, *, beats: bool) -> bool:
        settings, agent = self._of.settings, self._of.settings.agent(name)
        if frames.may_change_unseen(frame, for_verdict=purpose == "verdict") or agent.sidecar:
            return True
        if frame.typed is not self._of.typing.of(name):
            return True
        beats = beats or settings.steward(name).files is not None
        return beats and frame.beat_changed != signs.beat_file(settings.heartbeats(name), agent, launch)[1]

    async def _examine(self, purpose: Purpose, shots: dict[str, _Shot]) -> dict[str, Frame | Unseen]:
        """Add what the processes and the files say. A fault or a hang in the work on one agent stops with it."""
        of, waiting = self._of, list(shots)
        found: dict[str, Frame | Unseen] = dict.fromkeys(shots, "faulty")
        while waiting:
            batch, waiting, subjects = waiting[:_BATCH], waiting[_BATCH:], {}
            for name in batch:
                if name not in self._stuck and of.launches.running(name) == shots[name].launch:
                    with of.faults.contain(name):
                        subjects[name] = self._subject(name, purpose, shots[name])
            results = await self._off_the_loop(subjects)
            for name in subjects:
                if (result := results.get(name)) is None:
                    waiting.append(name)
                elif isinstance(result, Frame):
                    found[name] = self._latest[name] = result._replace(settles=shots[name].settles)
                    if purpose == "patrol":
                        self._sentry.note(name, subjects[name].dossier, result.sight)
                else:
                    with of.faults.contain(name):
                        raise result
        for name, shot in shots.items():
            if of.launches.running(name) != shot.launch:
                found[name] = "gone"
        return found

    async def _off_the_loop(self, subjects: dict[str, signs.Subject]) -> dict[str, Frame | Exception]:
        """One thread takes them in turn. Those behind one that hangs are left out."""
        results: dict[str, Frame | Exception] = {}

        def work() -> None:
            for name, subject in subjects.items():
                try:
                    results[name] = signs.frame_of(self._of.machine, subject)
                except Exception as error:
                    results[name] = error
                self._stuck.discard(name)

        with trio.move_on_after(_SLOWEST_SIGNS):
            await self._of.machine.offload(work)
        done = dict(results)
        if slow := next((name for name in subjects if name not in done), None):
            done[slow] = TimeoutError(f"reading its processes and files took over {_SLOWEST_SIGNS:g} s")
            self._stuck.add(slow)  # so that it does not get another thread on every patrol
            self._stuck.difference_update(list(results))  # it may have finished in this instant
        return done

    def _subject(self, name: str, purpose: Purpose, shot: _Shot) -> signs.Subject:
        of, settings, last = self._of, self._of.settings, self._latest.get(name)
        return signs.Subject(
            purpose=purpose,
            agent=settings.agent(name),
            profiles=settings.profiles,
            patrol=settings.config.patrol,
            launch=shot.launch,
            watch=of.watches.of(name),
            typed=of.typing.of(name),
            heartbeats=settings.heartbeats(name),
            pane=shot.pane,
            screen=shot.screen,
            raw=last.raw if last and last.sight.screen == shot.screen else read(settings.profile(name), shot.screen),
            dossier=self._dossier(name, shot.launch),
            now=of.clock.now(),
            wall_offset=of.clock.offset,
            last_round=of.rounds.value.at,
        )

    def _dossier(self, name: str, launch: Launch) -> Dossier:
        if (known := self._dossiers.get(name)) and known.process == launch.process:
            return known
        of, machine, watch = self._of, self._of.machine, self._of.watches.of(name)
        agent, profile = of.settings.agent(name), of.settings.profile(name)
        environment, cursor = {**machine.environ, **agent.env}, watch.cursor if watch else ""
        follower = machine.follow(profile, launch.process, agent.cwd, environment, cursor)
        self._dossiers[name] = Dossier(launch.process, follower, one_shot=is_one_shot(profile, agent))
        return self._dossiers[name]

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
