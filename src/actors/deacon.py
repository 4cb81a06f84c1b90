"""The Deacon monitor: it patrols the agents. All that it knows is stored, so a fresh self loses nothing."""

import contextlib
import math
from typing import assert_never

import msgspec
import trio
from msgspec.structs import replace

from ..hosts.protocol import OWN
from ..messages.custody import Check, Kill, Launch
from ..messages.dance import FileWarrant
from ..messages.health import Note, Patrol, Rounds, Sight, Unseen, Watch
from ..messages.speech import Alert, ChooseWait, Deliver, Interrupt, Letter
from ..policy.health import assess
from ..policy.review import Action, Review
from ..policy.timestamps import stamp
from ..store.heartbeats import DEACON, write_deacon
from .housekeeping import follow_mute
from .observer import Observer
from .world import World

MONITOR_BEAT = "deacon/monitor-heartbeat.json"
"""Where the monitor beats when an AI Deacon owns `deacon/heartbeat.json`."""
HEALTH_STATE = "deacon/health-check-state.json"
_OLD_LOOK = 0.5
"""A sweep waits for its slowest tmux server. After this long, an agent is looked at again before it is disturbed."""
_NEVER = "0001-01-01T00:00:00Z"
_UNHEALTHY = frozenset({"down", "stalled", "unknown", "shell", "api-error", "auth-error", "context-full"})


class Deacon:
    def __init__(self, world: World) -> None:
        self._world = world
        self._observer = Observer(world, "patrol")
        self._assessed: dict[str, tuple[Sight, float]] = {}
        """The last sight of each agent, and until when the verdict on it stands."""
        self._circumstances: object = None
        self._cycles = 0
        self._news = True
        self._running = self._healthy = self._unhealthy = 0

    async def run(self) -> None:
        self._world.deacon.tell_in(0, Patrol())
        await self._world.deacon.serve(self.handle)

    async def handle(self, message: Patrol) -> None:
        follow_mute(self._world)
        world, began = self._world, self._world.clock.now()
        launches = {name: launch for name in world.config.agents if (launch := world.running(name))}
        sights = await self._observer.sweep(launches)
        now, since, muted = world.clock.now(), world.clock.watching_since(), world.muted()
        if self._circumstances != (circumstances := (id(world.config), since, muted)):
            self._circumstances, self._assessed = circumstances, {}
        pause, running = world.config.patrol.every, sum(sight != "gone" for sight in sights.values())
        self._news |= running != self._running
        self._running = running
        for name, sight in sights.items():
            last, launch = self._assessed.get(name), launches[name]
            held = world.steward(name).hands_off(name)
            if (last and last[0] is sight and now < last[1] and not held) or world.running(name) is not launch:
                continue
            seen_at = began
            if world.clock.now() - began > _OLD_LOOK and self._would_disturb(name, launch, sight, since):
                seen_at, sight = world.clock.now(), await self._observer.look(name)
                if world.running(name) is not launch:
                    continue
            with world.store.transaction():
                if held:
                    self._assessed.pop(name, None)
                    world.store.watches[name] = replace(self._watch(name, launch), why=held, progress_at=now, next="")
                elif isinstance(sight, str):
                    self._unseen(name, launch, sight)
                elif sight.reading.state == "shell" and not world.machine.processes.alive(launch.process):
                    self._unseen(name, launch, "gone")
                elif world.clock.watching_since() <= began:
                    watch = self._assess(name, launch, sight, seen_at, since, muted or bool(world.store.mutes))
                    if watch.state == "starting" and now - launch.at < 30:
                        pause = min(pause, 1)
            await trio.lowlevel.checkpoint()  # others go between two verdicts, so all is checked again above
        world.store.rounds.value = Rounds(began, world.store.rounds.value.cycle + 1)
        with contextlib.suppress(OSError):  # Boot reads the stored rounds too, and the Daemon reports a full disk
            self._publish(muted)
        world.deacon.tell_in(pause, Patrol())
        self._cycles += 1
        if self._cycles >= world.config.patrol.handoff_cycles:
            world.record("deacon.handoff", "deacon", reason=f"{self._cycles} cycles done")
            world.deacon.finish()

    def _watch(self, name: str, launch: Launch) -> Watch:
        return self._world.watch(name) or Watch(launch.process, launch.process.pid, launch.at, launch.at, 0)

    def _would_disturb(self, name: str, launch: Launch, sight: Sight | Unseen, since: float) -> bool:
        if isinstance(sight, str):
            return False
        actions = self._review(name, launch, sight, 0, since, self._world.muted()).actions
        return any(isinstance(action, Kill | Interrupt) for action in actions)

    def _review(self, name: str, launch: Launch, sight: Sight, seen_at: float, since: float, muted: bool) -> Review:
        world, agent, before = self._world, self._world.agent(name), self._watch(name, launch)
        review = Review(
            *(name, agent, world.config, world.profile(name), world.custody(name), sight, world.typed(name), before),
            parent=world.watch(agent.parent),
            now=world.clock.now(),
            seen_at=seen_at,
            wall=world.local_time(),
            started=launch.at,
            watched_since=since,
            muted=muted,
            secrets=lambda: world.secrets(name),
        )
        assess(review)
        return review

    def _assess(self, name: str, launch: Launch, sight: Sight, seen_at: float, since: float, muted: bool) -> Watch:
        world, before = self._world, self._watch(name, launch)
        review = self._review(name, launch, sight, seen_at, since, muted)
        self._keep(name, before, review.watch)
        # Time alone changes a verdict only at a moment that a rule has named.
        self._assessed[name] = sight, 0 if review.actions else review.watch.next_at or math.inf
        for action in review.actions:
            self._perform(name, action)
        if sight.reading.state == "shell":
            world.keeper.tell(Check(name))
        return review.watch

    def _unseen(self, name: str, launch: Launch, sight: Unseen) -> None:
        """Time that we could not watch counts against nobody."""
        world, before, now = self._world, self._watch(name, launch), self._world.clock.now()
        self._assessed.pop(name, None)
        if sight == "gone":
            world.keeper.tell(Check(name, doubt=True))
            if not world.machine.processes.alive(launch.process):
                return
        if before.state == "starting" and now < launch.at + world.config.patrol.startup_grace:
            return
        why = "its pane cannot be found" if sight == "gone" else "tmux is not answering"
        if sight == "gone" and world.machine.processes.identify(server := launch.pane.server):
            why += f"; if its tmux server has lost its socket, `kill -USR1 {server}` makes a new one"
        since = before.since if before.state == "unknown" else now
        watch = replace(before, state="unknown", why=why, since=since, progress_at=now, next="", next_at=0)
        # The town's own server has an alert of its own, for all its agents together.
        covered = world.mode.value == "degraded" or (sight == "unknown" and launch.place == OWN)
        if not covered and "unknown" not in watch.told and now - since >= 2 * world.config.patrol.every:
            watch = replace(watch, told=(*watch.told, "unknown"))
            world.alert(Alert(f"unseen:{launch.place}", "high", f"{name} cannot be watched: {why}", name))
        self._keep(name, before, watch)

    def _keep(self, name: str, before: Watch, watch: Watch) -> None:
        self._world.store.watches[name] = watch
        self._news |= (watch.state, watch.rung) != (before.state, before.rung)
        if watch.state != before.state:
            self._world.record("agent.state", name, label=f"status:{watch.state}", state=watch.state, reason=watch.why)

    def _perform(self, name: str, action: Action) -> None:
        world = self._world
        match action:
            case Note():
                world.record(action.event_type, name, reason=action.reason)
            case Alert():
                world.alert(action, anew=action.key.startswith("login:") and world.alone_logged_out(name))
            case Letter():
                world.send(action)
            case Deliver() | Interrupt() | ChooseWait():
                world.courier.tell(action)
            case FileWarrant():
                world.kennel.tell(action)
            case Kill():
                world.keeper.tell(action)
            case _:
                assert_never(action)

    def _publish(self, muted: bool) -> None:
        """The files that people and other tools read."""
        world, files, wall = self._world, self._world.store.files, self._world.clock.wall()
        if self._news:
            self._news = False
            rows = {name: self._health(name) for name in world.config.agents}
            self._healthy = sum(row["state"] not in _UNHEALTHY for row in rows.values())
            self._unhealthy = sum(world.custody(name).want in ("running", "dead") for name in rows) - self._healthy
            files.write(HEALTH_STATE, msgspec.json.encode({"agents": rows, "last_updated": stamp(wall)}))
        path, action = MONITOR_BEAT if world.ai_deacon() else DEACON, "muted" if muted else "health-scan"
        write_deacon(files, wall, action=action, healthy=self._healthy, unhealthy=self._unhealthy, path=path)
        if path == DEACON:
            labelled = world.store.labels("agent:deacon").get("agent:deacon", {}).get("heartbeat", "")
            if not labelled.isdecimal() or abs(wall - int(labelled)) >= world.config.heartbeat.stale / 2:
                world.store.label("agent:deacon", f"heartbeat:{wall:.0f}")

    def _health(self, name: str) -> dict[str, object]:
        world, custody, watch = self._world, self._world.custody(name), self._world.watch(name)

        def when(moment: float) -> str:
            return stamp(world.clock.to_wall(moment)) if moment else _NEVER

        return {
            "agent_id": name,
            "state": watch.state if watch else "starting" if custody.launch else "down",
            "last_ping_time": when(watch.rung_at if watch else 0),
            "last_response_time": when(watch.progress_at if watch else 0),
            "consecutive_failures": watch.rung if watch else 0,
            "last_force_kill_time": when(custody.killed_at),
            "force_kill_count": custody.kills,
        }
