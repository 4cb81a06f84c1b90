"""The facts about a Deacon that both Boot and the Daemon's fallback go by. No single store is trusted."""

from ..hosts.protocol import DIRECT
from ..messages.town import LIFECYCLE, Rousing
from ..policy.dance import EXCUSES
from ..policy.triage import Facts
from ..store.heartbeats import read_beat, read_deacon
from .world import World

MONITOR = "(monitor)"


def monitor(world: World, alive: bool) -> Facts:
    beat = world.store.rounds.value.at
    return Facts(
        alive=alive,
        age=max(world.clock.now() - max(beat + world.config.patrol.every, world.clock.watching_since()), 0),
        mail=_has_mail(world, "deacon") and not world.ai_deacon(),
        muted=world.muted(),
        busy=True,
        tried=_tried_since(world, MONITOR, beat),
    )


def agent(world: World, name: str) -> Facts:
    config, store, now = world.config, world.store, world.clock.now()
    launch, watch = world.running(name), world.watch(name)
    if launch is None or not world.machine.processes.alive(launch.process):
        custody = world.custody(name)
        # One that was stopped, is on its way, or is held back by the guard is not Boot's to start.
        on_its_way = not launch and (custody.intent or custody.due == "first")
        return Facts(alive=bool(custody.want != "running" or on_its_way or custody.obstacle), muted=world.muted())
    label = store.labels("agent:deacon").get("agent:deacon", {}).get("heartbeat", "")
    beats = (read_deacon(world.heartbeats(name)), read_beat(world.heartbeats(name), config.agents[name].session))
    labelled = int(label) if label.isdecimal() and int(label) <= world.clock.wall() + 60 else 0
    beat = max(labelled, *(beat.at if beat else 0 for beat in beats))
    age = min(world.clock.wall() - beat, now - max(launch.at, world.clock.watching_since()))
    return Facts(
        age=0 if now - launch.at < config.patrol.startup_grace else age,
        mail=_has_mail(world, "deacon") or _has_mail(world, name) or world.steward(name).has_mail(name),
        muted=world.muted() or bool(world.steward(name).hands_off(name)),
        waiting=not world.reachable(launch.place) or bool(watch and watch.state in EXCUSES),
        progress=bool(watch and watch.progress and now - watch.progress_at < config.heartbeat.stale),
        busy=bool(watch and watch.busy),
        reachable=launch.place != DIRECT,
        tried=_tried_since(world, name, max(beat, launch.at)),
    )


def tried(world: World, subject: str, action: str) -> None:
    rousing = world.store.rousings.get(subject, Rousing(0))
    if action not in rousing.tried:
        world.store.rousings[subject] = Rousing(rousing.beat, (*rousing.tried, action))


def _tried_since(world: World, subject: str, beat: float) -> tuple[str, ...]:
    """Each remedy is tried once for each silence."""
    if (rousing := world.store.rousings.get(subject)) is None or rousing.beat != beat:
        world.store.rousings[subject] = rousing = Rousing(beat)
    return rousing.tried


def _has_mail(world: World, to: str) -> bool:
    return any(not mail.subject.upper().startswith(LIFECYCLE) for mail in world.store.inbox(to))
