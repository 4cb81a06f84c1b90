"""The steps of the Daemon's tick, other than Boot."""

import contextlib
import re
from collections.abc import Awaitable, Callable

from ..messages.config import HOUR, Role
from ..messages.custody import Check, Restart, Stop
from ..messages.dance import FileWarrant
from ..messages.errors import TownError
from ..messages.speech import Alert, Deliver
from ..messages.town import LIFECYCLE, Revive
from ..policy.durations import show_duration
from ..policy.timestamps import parse_stamp
from ..policy.triage import fallback
from . import deacons
from .deacons import MONITOR
from .world import World

Step = Callable[[], Awaitable[object]]
STALE_REQUEST = 6 * HOUR


async def check_deacons(world: World, monitor_alive: bool) -> None:
    """For when Boot has failed too: recover once, then tell a person."""
    subjects = {MONITOR: deacons.monitor(world, monitor_alive)}
    if name := world.ai_deacon():
        subjects[name] = deacons.agent(world, name)
    for subject, facts in subjects.items():
        dance = 0 if subject == MONITOR else sum(world.config.dogs.timeouts)
        if (action := fallback(facts, world.config.heartbeat, world.config.daemon.tick + dance)) == "nothing":
            continue
        deacons.tried(world, subject, action)
        why = f"no heartbeat for {show_duration(facts.age)}"
        world.record(f"fallback.{action}", "deacon" if subject == MONITOR else subject, reason=why)
        launch = world.running(subject)
        if action == "recover" and subject == MONITOR:
            world.daemon.tell(Revive(why))
        elif action == "recover" and launch and world.agent(subject).on_stall == "recover":
            world.kennel.tell(FileWarrant(subject, why, "daemon", launch.process, own=True))
        elif action == "alert":
            who = "The Deacon monitor" if subject == MONITOR else subject
            news = f"{who} has had {why}, despite an attempt to bring it back"
            world.alert(Alert(f"deacon:{subject}", "critical", news, subject if launch else ""))


async def ensure(world: World, role: Role) -> None:
    for name, agent in world.config.agents.items():
        if agent.role == role:
            world.keeper.tell(Check(name, doubt=True))


async def pending_spawns(world: World) -> None:
    """Agents that should be running, and prompts that wait for one to be ready."""
    for name in world.config.agents:
        if (custody := world.custody(name)).ending or (custody.want == "running" and not custody.launch):
            world.keeper.tell(Check(name))
    for letter in world.store.letters.values():
        world.courier.tell_in(0, Deliver(letter.agent))


async def lifecycle_requests(world: World) -> None:
    """Mail to the Deacon in which an agent asks to be cycled, restarted or shut down."""
    while mail := next((mail for mail in world.store.unread(LIFECYCLE) if mail.to == "deacon"), None):
        world.store.mark_read(mail.id)  # first, so that it is never acted on twice
        name, by, launch = mail.sender, f"agent:{mail.sender}", world.running(mail.sender)
        asked = re.search(r"\b(cycle|restart|shutdown|stop)\b", f"{mail.body} {mail.subject}".lower())
        sent = parse_stamp(mail.timestamp) or 0
        if not asked or name not in world.config.agents:
            world.record("lifecycle.ignored", name, reason="it names no known agent and action")
        elif world.clock.wall() - sent > STALE_REQUEST or (
            launch and launch.run and sent < world.clock.to_wall(launch.at) - 1
        ):
            world.record("lifecycle.ignored", name, reason="it is old, or from an earlier launch")
        else:
            world.record("lifecycle.requested", name, by=by, action=asked[1])
            request = Stop(name, by) if asked[1] in ("shutdown", "stop") else Restart(name, by, asked[1] == "cycle")
            with contextlib.suppress(TownError):  # the Keeper records why it has to wait
                await world.keeper.ask(request, within=60 + world.config.dogs.kill_grace)
