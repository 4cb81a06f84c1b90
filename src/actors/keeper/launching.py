"""An agent that should be running and is not: what may hold its start back, and the start itself."""

import os
from functools import partial

import trio
from msgspec.structs import replace

from ...hosts.protocol import DIRECT, OWN, CannotStart, HostError
from ...messages.config import Agent, Command
from ...messages.custody import AskTurn, Intent, Pace, ReturnTurn
from ...messages.host import Pane, Spawn
from ...messages.speech import Alert
from ...messages.town import Probe
from ...policy import guard, programs, resuming
from ...policy.durations import show_duration
from ...policy.resume import CHOSEN, attached, choosing_flags, pinned, resumed, takes_the_latest
from ...runtime.mailbox import NoAnswer
from ..shared.steward import RateLimited
from . import finding, returning
from .charge import Charge

_MOST_REFUSALS = 3
_LONGEST_RETRY = 600.0
_PROMPT_WITHIN = 3.0
_NOT_INHERITED = ("GT_ROLE", "GT_DEGRADED", "TMUX", "TMUX_PANE", "TOWNWATCH_TYPED_MAIL")


async def bring_up(charge: Charge, grave: Pane | None) -> None:
    """`grave` is the pane in which it was buried a moment ago, which spares the fast path a second look."""
    agent, want = charge.agent, charge.custody.want
    if want == "stopped" or (want == "done" and not agent.socket):
        return
    shell = None
    if not grave:
        tenants = await finding.find(charge)
        if charge.custody.launch:
            return
        foreign = not agent.socket and not any(each.pane.our_session or each.pane.agent for each in tenants)
        if foreign and any(each.program for each in tenants):
            charge.block(f"tmux session {agent.session} runs another program; set `session`")
            return
        was = charge.custody.grave and (charge.custody.grave.server, charge.custody.grave.id)
        free = (each.pane for each in tenants if not each.program)
        grave = next((pane for pane in free if pane.agent == charge.name or (pane.server, pane.id) == was), None)
        if returning.applies(charge) and charge.means.settings.reachable(agent.socket):
            theirs = (each.pane for each in tenants if not (each.pane.dead or each.pane.agent))
            shell = next((pane for pane in theirs if (pane.server, pane.id) == was), None)
            if charge.is_discovered and not (grave or shell) and charge.custody.due != "asked":
                _give_up(charge)
                return
    if not await _last_try_is_over(charge) or not _is_ours_to_start(charge):
        return
    if shell and not await _shell_is_free(charge, shell):
        return
    if charge.custody.due == "first" and charge.steward.name:
        charge.custody = replace(charge.custody, due="restart")  # it has run before, only not under our eyes
    async with charge.means.at_once:
        admitted = await _place_suits(charge) and _limit_is_over(charge) and _budget_allows(charge)
        if not admitted or not await _gets_its_turn(charge):
            return
        if not charge.means.events.skip_if_dry_run("start", charge.name, charge.custody.why or "configured"):
            await (_have_started(charge) if charge.steward.name else _start(charge, grave, shell))


def _give_up(charge: Charge) -> None:
    """A discovered agent belongs to its pane. We open none for it unasked, and start no server of the person's."""
    custody = charge.custody
    if custody.want == "running" and custody.grave:
        news = (
            f"{charge.name} is not started again, because its pane is gone; `townwatch start {charge.name}` opens one"
        )
        with charge.means.events.transaction():
            charge.custody = replace(custody, want="dead", obstacle="", intent=None)
            charge.means.events.record(
                "agent.start_failed", charge.name, label="status:dead", reason="its pane is gone"
            )
            charge.means.alerts.tell(Alert(f"blocked:{charge.name}", "high", news, charge.name))
    elif custody.want == "running":  # it ended before it was adopted
        charge.custody = replace(custody, want="done")


async def _shell_is_free(charge: Charge, pane: Pane) -> bool:
    """A shell takes a moment to draw its prompt, so the person is not told at once."""
    await returning.end_orphans(charge, pane, charge.custody.since)
    deadline = trio.current_time() + (0 if charge.custody.obstacle else _PROMPT_WITHIN)
    while (obstacle := await returning.obstacle(charge, pane)) and trio.current_time() < deadline:  # noqa: ASYNC110
        await trio.sleep(0.2)
    if obstacle:
        charge.block(obstacle)
    return not obstacle


async def _last_try_is_over(charge: Charge) -> bool:
    """Give up a launch of which there is no pane, once it can no longer happen."""
    means, intent = charge.means, charge.custody.intent
    if not intent:
        return True
    may_yet_happen = means.clock.now() < intent.at + charge.config.tmux.timeout + 2
    cannot_end_it = means.settings.dry_run or not means.settings.reachable(intent.place)
    family = partial(means.machine.processes.family, None, intent.run)
    if may_yet_happen or (cannot_end_it and len(await means.machine.offload(family)) > 0):
        charge.wait(1, "a start that tmux has not confirmed")
        return False
    await charge.terminate(None, intent.run)
    charge.custody = replace(charge.custody, intent=None)
    return True


def _is_ours_to_start(charge: Charge) -> bool:
    agent, custody, steward = charge.agent, charge.custody, charge.steward
    held = steward.hands_off(charge.name) or steward.holds_start(charge.name)
    allowed = (agent.command or steward.name) and (custody.due == "asked" or agent.restart != "never")
    if agent.socket and not (custody.want == "running" and allowed and charge.means.settings.reachable(agent.socket)):
        held = f"its program is not running in tmux session {agent.session}"
    if held:  # somebody else may start it, so we keep looking
        charge.custody = replace(custody, obstacle=held if custody.want == "running" else "", next_start=0)
        charge.check_in(charge.config.patrol.every)
    return not held and custody.want == "running"


async def _place_suits(charge: Charge) -> bool:
    means, custody = charge.means, charge.custody
    if means.settings.place(charge.name) != DIRECT:
        return True
    marks = {"TOWNWATCH_TOWN": means.settings.town, "TOWNWATCH_AGENT": charge.name}
    if custody.needs_terminal:
        charge.block("it needs a terminal, and tmux is not available")
    elif custody.due == "first" and await means.machine.offload(partial(means.machine.processes.matching, "", marks)):
        charge.block("it seems to run already, in a tmux server that does not answer")
    else:
        return True
    return False


def _limit_is_over(charge: Charge) -> bool:
    if (left := charge.custody.limit_until - charge.means.clock.wall()) > 0:
        charge.wait(left, "its usage limit to reset")
    return left <= 0


def _budget_allows(charge: Charge) -> bool:
    means, name, custody, now = charge.means, charge.name, charge.custody, charge.means.clock.now()
    ruling = guard.rule(custody.due, custody.budget, Pace(), now, charge.config.restart)
    if ruling.verdict == "quarantine":
        news = f"{ruling.why}; next try in {show_duration(ruling.until - now)}, or at `townwatch start {name}`"
        with means.events.transaction():
            charge.custody = replace(custody, budget=guard.quarantine(custody.budget, ruling.until), since=now)
            means.events.record("agent.quarantined", name, label="status:quarantined", reason=news)
            news = f"{name} is quarantined: {news}"
            means.alerts.tell(Alert(f"quarantine:{name}:{now}", "high", news, name, charge.last_output(), unique=True))
        means.writer.keep_spare()
        return _budget_allows(charge)
    if ruling.verdict == "wait":
        charge.wait(ruling.until - now, ruling.why)
    return ruling.verdict == "go"


async def _gets_its_turn(charge: Charge) -> bool:
    custody = charge.custody
    try:
        ruling = await charge.means.pacer.ask(
            AskTurn(charge.name, charge.agent.kind, custody.due, custody.logged_out), within=10
        )
    except NoAnswer:
        charge.check_in(1)
        return False
    if ruling.verdict == "wait":
        seconds = ruling.until - charge.means.clock.now()
        charge.wait(seconds, ruling.why, look_every=max(seconds / 2, 60))
    return ruling.verdict == "go"


def _intend(charge: Charge, *, resumed: bool) -> Intent:
    """Spend the budget and store the intent, before the launch."""
    means, was, now = charge.means, charge.custody, charge.means.clock.now()
    intent = Intent(means.machine.token(), means.settings.place(charge.name), now, resumed)
    budget = guard.spend(was.due, was.budget, Pace(), now, charge.config.restart)[0]
    charge.custody = replace(was, intent=intent, budget=budget, due="retry" if was.due == "restart" else was.due)
    return intent


async def _way_back(charge: Charge) -> Command | None:
    """The command that returns to its conversation. None for a fresh start."""
    machine, profile, agent, custody = charge.means.machine, charge.profile, charge.agent, charge.custody
    if not (conversation := custody.conversation) or (custody.doubt and custody.doubt.on_trial):
        return None
    if profile.resume.attach and conversation.transcript:
        held_as = await machine.offload(partial(machine.held_as, profile, conversation))
        if command := attached(profile, agent, held_as):
            charge.custody = replace(charge.custody, mid_turn=False)  # its turn went on without the pane
            return command
    command = resumed(profile, agent, conversation.id)
    if command and takes_the_latest(profile, agent) and (neighbour := await _neighbour(charge)):
        note, alert = resuming.not_guessed(charge.name, neighbour, charge.means.clock.now())
        with charge.means.events.transaction():
            charge.custody = replace(charge.custody, conversation=None, doubt=None)
            charge.means.events.record(note.event_type, charge.name, reason=note.reason)
            charge.means.alerts.tell(alert)
        return None
    return command


async def _neighbour(charge: Charge) -> str:
    """Another agent whose conversations are kept with its own. One that has stopped may have had the latest."""
    own, variables = charge.agent, ("HOME", charge.profile.home_variable)
    kin = {name: each for name, each in charge.config.agents.items() if each.kind == own.kind and name != charge.name}

    def place(agent: Agent) -> tuple[str | None, ...]:
        env = {**charge.means.machine.environ, **agent.env}
        return os.path.realpath(agent.cwd), *map(env.get, variables)

    return await charge.means.machine.offload(lambda: next((n for n in kin if place(kin[n]) == place(own)), ""))


async def _start(charge: Charge, grave: Pane | None, shell: Pane | None) -> None:
    resume = await _way_back(charge)
    means, agent, was = charge.means, charge.agent, charge.custody
    intent = _intend(charge, resumed=resume is not None)
    env = _environment(charge, intent)
    command = resume or pinned(charge.profile, agent, intent.run, env) or agent.command
    env |= {CHOSEN: choosing_flags(charge.profile, command)} if charge.profile.resume.by_file else {}
    spawn = Spawn(charge.name, intent.run, agent.session, programs.argv(command), agent.cwd, env)
    fits = grave and bool(grave.server) == (intent.place != DIRECT)
    try:
        job = await returning.start_in_shell(charge, shell, spawn) if shell else None
        pane = shell or await means.machine.host(intent.place).launch(spawn, replacing=grave if fits else None)
    except CannotStart as error:
        means.pacer.tell(ReturnTurn())
        with means.events.transaction():
            charge.custody = replace(charge.custody, intent=None, budget=was.budget, due=was.due)
            charge.block(str(error))
    except HostError as error:
        charge.custody = replace(charge.custody, refusals=was.refusals + 1)
        if charge.custody.refusals < _MOST_REFUSALS:
            raise
        if intent.place == OWN:
            means.daemon.tell_in(0, Probe())
        charge.block(str(error), retry_in=min(guard.backoff(5, was.refusals), _LONGEST_RETRY))
    else:
        if shell and not job:  # it may have died at once, and the next try must not be free
            charge.custody = replace(charge.custody, due="restart")
            charge.check_in(0.5)
        else:
            finding.launched(charge, intent, pane, job)


async def _have_started(charge: Charge) -> None:
    """A steward chooses the pane and the environment, so the agent is then found like any other of its own."""
    means, steward, was = charge.means, charge.steward, charge.custody
    _intend(charge, resumed=False)
    charge.custody = replace(charge.custody, due="restart")  # its refusals cost something too, so no try is free
    try:
        await steward.start(charge.name, was.why)
    except RateLimited as error:
        until = means.clock.wall() + guard.backoff(3 * charge.config.limits.backoff, was.limit_tries)
        charge.custody = replace(
            charge.custody, intent=None, budget=was.budget, limit_until=until, limit_tries=was.limit_tries + 1
        )
        charge.block(f"its restart met a rate limit: {error}")
    except CannotStart as error:
        charge.custody = replace(charge.custody, intent=None)
        charge.block(str(error))
    else:
        charge.custody = replace(charge.custody, restarts=was.restarts + 1)
        means.events.record(
            "agent.started", charge.name, session_id=charge.agent.session, reason=f"through {steward.name}"
        )
        charge.check_in(0.5)


def _environment(charge: Charge, intent: Intent) -> dict[str, str]:
    agent, inherited = charge.agent, charge.means.machine.environ
    inherited = (agent.socket and returning.environment(charge)) or inherited
    env = {key: value for key, value in inherited.items() if key not in _NOT_INHERITED}
    # A note that a hook injects begins no turn. So where no prompt follows, the hook leaves it to be typed.
    if (intent.resumed or not agent.prompt) and intent.place != DIRECT and (note := charge.note_for_successor()):
        env["TOWNWATCH_TYPED_MAIL"] = str(note.id)
    env |= {"GT_ROLE": "deacon"} if agent.role == "deacon" else {}
    env |= {"GT_DEGRADED": "true"} if intent.place == DIRECT else {}
    env |= agent.env
    env |= {"TOWNWATCH_TOWN": charge.means.settings.town, "TOWNWATCH_AGENT": charge.name}
    return env | {"TOWNWATCH_RUN": intent.run, "GT_SESSION": agent.session}
