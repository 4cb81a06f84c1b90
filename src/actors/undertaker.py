"""The Keeper's work at the end of a launch: ending its processes, and recording what its death means."""

import contextlib
import re
import signal
from typing import Any, assert_never

import trio

from ..hosts.protocol import DIRECT, HostError
from ..messages.custody import Launch, LoginHold
from ..messages.health import Watch
from ..messages.heartbeat import Conversation
from ..messages.host import Exit, Pane, Process, Screen
from ..messages.speech import Alert
from ..policy import death, guard
from ..policy.durations import show_duration
from ..policy.outages import login_alert
from ..policy.resume import resumed
from ..screens import Profile, excerpt, parting, plain, read, reset_time
from ..store.heartbeats import read_beat
from .world import World

LAST_SCREEN = "daemon/screens/{}.txt"
_NO_TERMINAL = re.compile(r"\b(tty|terminal|termios|stdin)\b|ioctl|raw mode", re.IGNORECASE)
_MID_TURN = ("working", "stalled", "approval", "api-error", "auth-error", "rate-limited")


async def terminate(world: World, process: Process | None, run: str, *, spare: Process | None = None) -> bool:
    """TERM, a grace period, KILL. True once nothing of the launch is left."""
    processes, family = world.machine.processes, dict[Process, None]()
    grace = world.config.dogs.kill_grace
    for number, patience in ((signal.SIGTERM, grace), (signal.SIGKILL, 1), (signal.SIGKILL, 1), (0, 0)):
        # Those seen earlier are kept, because a parent's death hides a child that has scrubbed its environment.
        seen = (*family, *processes.family(process, run))
        family = dict.fromkeys(member for member in seen if member != spare and processes.alive(member))
        if not family or not number:
            break
        for member in family:
            processes.signal(member, number)
            processes.signal(member, signal.SIGCONT)  # a stopped process would never see the TERM
        with trio.move_on_after(patience):
            for member in family:
                await processes.wait(member)
    return not family


async def end(world: World, name: str, launch: Launch) -> bool:
    ending = world.custody(name).ending
    if world.only_pretend("kill", name, ending.reason if ending else ""):
        return False
    if world.machine.processes.alive(launch.process):
        world.machine.processes.discard_input(launch.pane.tty)
    if not (ended := await terminate(world, launch.process, launch.run)):
        world.alert(Alert(f"immortal:{name}", "critical", f"{name} survived SIGKILL, and cannot be replaced", name))
    return ended


async def bury(world: World, name: str, launch: Launch, exit: Exit) -> tuple[Pane | None, Screen]:
    """Returns the pane, if it is ours to reuse at once, and its last screen."""
    processes, agent = world.machine.processes, world.agent(name)
    zombie, leader = processes.alive(launch.process), launch.process if launch.run else None
    # First, because tmux is still busy with the death. If we ended it, `end` has left none.
    survivors = () if world.custody(name).ending else processes.family(leader, launch.run)
    exit, screen, lost = await _remains(world, name, launch, exit, zombie=zombie)
    custody, profile, watch = world.custody(name), world.profile(name), world.watch(name)
    last_words = parting(profile, screen)
    facts = death.Death(
        exit,
        forced=bool(custody.ending) or lost,
        last_state=last_words.state,
        lived=world.clock.now() - launch.at,
        resumed=launch.resumed and (profile.by_lines or not watch or watch.state == "starting"),
        wanted_terminal=launch.place == DIRECT
        and (profile.needs_terminal or bool(exit.code and _NO_TERMINAL.search(screen.text[-1000:]))),
    )
    fate = death.fate(facts, agent.restart)
    if survivors and fate != "done" and not world.dry_run:
        # A surviving shell stays until its pane is needed: a person may yet start the agent in it.
        await terminate(world, leader, launch.run, spare=launch.process)
    why = "its tmux pane is gone" if lost else "its shell outlived it" if zombie else death.describe(exit)
    with world.store.transaction():
        _record(world, name, launch, facts, fate, screen, last_words.banner, why)
    if world.custody(name).want in ("done", "stopped"):
        world.store.keep_spare()
        if launch.run and world.reachable(launch.place) and not world.dry_run:
            with contextlib.suppress(HostError):  # the next look at the panes tidies up
                await world.machine.host(launch.place).close(launch.pane)
    return launch.pane if launch.run and not (lost or zombie) and screen.cursor else None, screen


def keep_last_screen(world: World, name: str, screen: Screen) -> None:
    if screen.text.strip():
        with contextlib.suppress(OSError):
            world.store.files.write(LAST_SCREEN.format(name), plain(screen.text).rstrip().encode() + b"\n")


async def _remains(world: World, name: str, launch: Launch, exit: Exit, *, zombie: bool) -> tuple[Exit, Screen, bool]:
    """The exit status, the last screen, and whether it died of losing its pane."""
    processes, host = world.machine.processes, world.machine.host(launch.place)
    if exit == Exit() and not zombie:
        exit = await processes.wait(launch.process)
    try:
        if not world.reachable(launch.place):
            raise HostError("tmux is not answering")
        if zombie or launch.process.pid != launch.pane.pid:
            if seen := await host.look(launch.pane):
                return exit, seen[1], False
        elif remains := await host.remains(launch.pane):
            return exit if remains.exit == Exit() else remains.exit, remains.screen, False
    except HostError:
        if processes.identify(launch.pane.server):
            if exit == Exit() and not world.custody(name).ending:
                raise  # it may have finished, and only tmux knows
            return exit, Screen(""), False
    # A pane that we did not make closes with its program, so there only a dead server is a loss.
    return (
        exit,
        Screen(""),
        bool(launch.pane.server) and (bool(launch.run) or not processes.identify(launch.pane.server)),
    )


def _record(
    world: World, name: str, launch: Launch, facts: death.Death, fate: death.Fate, screen: Screen, banner: str, why: str
) -> None:
    custody, watch, config, now = world.custody(name), world.watch(name), world.config, world.clock.now()
    agent, ending = world.agent(name), custody.ending
    why = ending.reason if ending else why
    healthy_for = watch.progress_at - launch.at if watch and watch.rung else facts.lived
    changes: dict[str, Any] = {
        "due": "restart",
        "budget": guard.credit(custody.budget, healthy_for),
        "conversation": _conversation(world, name, launch, watch),
        "mid_turn": f"{name}/resume" in world.store.letters or _was_in_a_turn(world.profile(name), screen, watch),
        "limit_tries": 0 if healthy_for >= guard.HEALTHY else custody.limit_tries,
    }

    def tell(topic: str, news: str) -> None:
        shown = excerpt(screen, secrets=world.secrets(name)) if config.notify.excerpts else ""
        world.alert(Alert(f"{topic}:{name}", "medium", f"{name} {news}", name, shown))

    hold = world.store.login_holds.get(agent.kind)
    if (
        hold
        and hold.scout == name
        and facts.lived >= (guard.HEALTHY if fate == "logged-out" else config.limits.backoff)
    ):
        world.store.login_holds.discard(agent.kind)  # it had logged in, and nobody was waiting to notice

    outcome: str = fate
    if custody.want == "stopped":
        outcome = "stopped"
    elif ending and ending.then != "policy":
        outcome, changes["due"] = "restarting", ending.then
        changes |= {"conversation": None} if ending.fresh else {}
    else:
        match fate:
            case "done":
                changes |= {"want": "done", "conversation": None}
            case "left":
                changes["want"] = "dead"
                tell(f"left:{now}", f"is dead ({why}), and its policy is not to restart it")
            case "no-terminal":
                changes |= {"due": "retry", "needs_terminal": True}
            case "limited":
                wall, reset = world.clock.wall(), reset_time(banner, world.local_time())
                until = wall + guard.backoff(config.limits.backoff, changes["limit_tries"])
                if reset and (reset.timestamp() > wall or not changes["limit_tries"]):
                    until = reset.timestamp() + config.limits.grace
                changes |= {"due": "retry", "limit_until": until, "limit_tries": changes["limit_tries"] + 1}
                changes["mid_turn"], why = True, f"{why} at a usage limit"
                tell("limit", f"{why}; it restarts in {show_duration(max(until - wall, 0))}")
            case "logged-out":
                changes |= {"due": "retry", "logged_out": True}
                why = f"{why} on a failed login"
                world.alert(login_alert(agent.kind, name), anew=world.alone_logged_out(name))
                if agent.kind not in world.store.login_holds:
                    world.store.login_holds[agent.kind] = LoginHold(now + config.limits.backoff)
            case "resume-failed":
                which = custody.conversation.id if custody.conversation else ""
                changes["conversation"] = None
                world.record("resume.failed", name, reason=why, conversation=which)
                tell("resume", f"could not resume its conversation {which} ({why}), so it starts fresh")
            case "crashed":
                if facts.exit.code == 0 and not facts.forced:
                    changes["conversation"] = None
                else:
                    _count_death(world, name)
                    lost = agent.kind != "generic" and agent.resume and not resumed(agent, changes["conversation"].id)
                    if lost and watch and watch.progress:
                        tell("resume", "died, and its conversation cannot be resumed, so it starts fresh")
            case _:
                assert_never(fate)
    if f"{name}/prompt" in world.store.letters:
        changes["conversation"] = None  # it never got its prompt, which only a fresh start is given
    want = world.amend(name, launch=None, ending=None, grave=launch.pane, why=why, since=now, **changes).want
    world.record(
        "agent.stopped",
        name,
        by=ending.by if ending else "",
        label=f"status:{'dead' if want == 'running' else want}",
        reason=why,
        outcome=outcome,
        pid=launch.process.pid,
        exit_code=facts.exit.code,
        signal=facts.exit.signal,
    )


def _was_in_a_turn(profile: Profile, screen: Screen, watch: Watch | None) -> bool:
    """The last screen is fresher than the last patrol, where it can be read."""
    if not profile.by_lines and (seen := read(profile, screen)).state not in ("unknown", "shell"):
        return seen.busy or seen.state in _MID_TURN
    return bool(watch and (watch.busy or watch.state in _MID_TURN))


def _conversation(world: World, name: str, launch: Launch, watch: Watch | None) -> Conversation:
    """One with no id still lets a `resume` command of the user's take over."""
    agent, machine = world.agent(name), world.machine
    beat = read_beat(world.store.files, agent.session)
    return (
        (beat.conversation if beat and launch.run and beat.run == launch.run else None)
        or machine.conversation(agent.kind, launch.process, agent.cwd, {**machine.environ, **agent.env})
        or (watch.conversation if watch else None)
        or world.custody(name).conversation
        or Conversation("")
    )


def _count_death(world: World, name: str) -> None:
    world.store.pace.value, fallen = guard.count_death(world.store.pace.value, name, world.clock.now())
    if fallen:
        news = f"{', '.join(fallen)} died within {guard.MASS_DEATH_WITHIN:g} s; they are brought back one at a time"
        world.record("town.mass_death", reason=news)
        world.alert(Alert("mass-death", "high", f"Mass death: {news}"))
