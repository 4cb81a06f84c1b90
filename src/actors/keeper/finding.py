"""Finding an agent that runs although its record does not say so, and recording an agent that has begun to run."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from ...hosts.protocol import DIRECT, OWN, Processes
from ...messages.custody import Intent, Launch
from ...messages.health import Patrol
from ...messages.host import NO_PID, Pane, Process, ProcessInfo
from ...messages.screen import ScreenState
from ...messages.speech import Letter
from ...policy import adoption, discovery, programs
from ...policy.resume import is_one_shot
from ...screens import guess_kind
from .charge import Charge

AFTER_RESUME = "You were restarted in the middle of a turn. Please continue where you left off."


class Tenant(NamedTuple):
    """A pane, and what runs in it."""

    place: str
    pane: Pane
    root: Process | None
    program: ProcessInfo | None
    cwd: str


async def has_lost_its_pane(charge: Charge, launch: Launch) -> bool:
    """Whether that is certain. A server that lives on behind a deleted socket may still have it."""
    panes, was, machine = await charge.means.eyes.panes(launch.place), launch.pane, charge.means.machine
    if any(pane.pid in (was.pid, NO_PID) and pane.id == was.id and pane.server == was.server for pane in panes):
        return False
    if any(pane.server == was.server for pane in panes):
        return True
    return machine.processes.identify(was.server) is None or not machine.modified(was.tty)


async def find(charge: Charge) -> list[Tenant]:
    """Adopt the agent if it runs after all. Returns the panes that are its own or in its session."""
    means, name, agent, intent = charge.means, charge.name, charge.agent, charge.custody.intent
    place = intent.place if intent and means.settings.reachable(intent.place) else means.settings.place(name)
    if not means.settings.reachable(place):
        return []
    home, session = discovery.home_of(agent, charge.custody), None if charge.is_discovered else agent.session
    panes = [
        (place, pane)
        for pane in await means.eyes.panes(place)
        if name == pane.agent or session == pane.session or (agent.socket and (pane.server, pane.id) == home)
    ]
    if place == OWN:  # only the records would say that it was started without tmux, and they may have been lost
        panes += [(DIRECT, pane) for pane in await means.eyes.panes(DIRECT) if name == pane.agent]
    tenants = await means.machine.offload(partial(_tenants, means.machine.processes, panes)) if panes else []
    if not _take_up(charge, tenants) and not means.settings.dry_run:
        await _clear_up(charge, tenants)
    return [tenant for tenant in tenants if tenant.place == place]


def _tenants(processes: Processes, panes: Sequence[tuple[str, Pane]]) -> list[Tenant]:
    def tenant(place: str, pane: Pane) -> Tenant:
        root = None if pane.dead else processes.identify(pane.pid)
        program = processes.program(root) if root else None
        return Tenant(place, pane, root, program, processes.cwd(program.process) if program else "")

    return [tenant(*each) for each in panes]


def _take_up(charge: Charge, tenants: Sequence[Tenant]) -> bool:
    agent, intent, now = charge.agent, charge.custody.intent, charge.means.clock.now()
    for place, pane, root, program, _ in tenants:
        if intent and pane.run == intent.run:
            launched(charge, intent, pane)
            return True
        if pane.agent == charge.name and root and (program or programs.is_bare_shell(agent.command)):
            _adopted(charge, Launch(pane.run, place, pane, root, now))
            return True
    if found := _recognise(charge, tenants):
        pane, program = found
        charge.custody = replace(charge.custody, program=programs.name(program.argv))
        root = charge.means.machine.processes.identify(pane.pid)
        at_prompt = bool(root and charge.means.machine.processes.has_prompt(root))
        _adopted(charge, Launch("", tenants[0].place, pane, program.process, now, at_prompt=at_prompt))
    return found is not None


def _recognise(charge: Charge, tenants: Sequence[Tenant]) -> adoption.Candidate | None:
    """Which of the programs that somebody else started in the agent's session is the agent."""
    agent, custody = charge.agent, charge.custody
    if custody.want == "stopped":
        return None  # it was started by hand since, and to adopt it would be to end it
    known = agent.program or custody.program or programs.name(programs.argv(agent.command))

    def is_free(pane: Pane) -> bool:
        return pane.agent not in charge.config.agents if pane.agent else bool(agent.socket or not pane.our_session)

    def resembles(program: ProcessInfo) -> bool:
        same_kind = (
            agent.kind != "generic"
            and guess_kind(charge.means.settings.profiles, programs.command(program.argv)) == agent.kind
        )
        return same_kind or bool(
            known and known in (programs.name(program.argv), program.argv[0].rpartition("/")[2] if program.argv else "")
        )

    def may_be_it(tenant: Tenant, program: ProcessInfo) -> bool:
        if charge.is_discovered:  # with other flags or in another directory, it is discovered as a new agent
            return bool(custody.intent) or (programs.command(program.argv), tenant.cwd) == (agent.command, agent.cwd)
        at_home = (tenant.pane.server, tenant.pane.id) == discovery.home_of(agent, custody)
        return program.process not in others and (at_home or not agent.server or tenant.cwd == agent.cwd)

    edition, running = charge.means.settings.edition, charge.means.launches.running
    neighbours = (name for name, each in edition.config.agents.items() if each.socket) if agent.socket else ()
    others = {launch.process for name in neighbours if name not in edition.discovered and (launch := running(name))}
    strangers = list(
        {
            each.pane.id: (each.pane, each.program)  # once, though its window may be in several sessions
            for each in tenants
            if each.program and is_free(each.pane) and may_be_it(each, each.program)
        }.values()
    )
    alike = [each for each in strangers if resembles(each[1])]
    if not alike and agent.socket and not known and len(strangers) == 1:
        alike = strangers
    home = custody.launch.pane if custody.launch else custody.grave
    same_server = not agent.server or any(pane.server == agent.server for pane, _ in alike)
    if not home and not same_server:  # the id that was named means nothing here
        return alike[0] if len(alike) == 1 else None
    return adoption.choose(alike, home, agent.pane, charge.means.clock.now() - custody.since)


async def _clear_up(charge: Charge, tenants: Sequence[Tenant]) -> None:
    """Close the dead panes of an agent that is over, or end what is left of launches that were never buried."""
    grave = charge.custody.grave
    for place, pane, *_ in tenants:
        if pane.agent != charge.name or not pane.dead:
            continue
        host, unburied = charge.means.machine.host(place), pane.run and not (grave and grave.run == pane.run)
        if charge.custody.want in ("stopped", "done"):
            await host.close(pane)
        elif unburied and (remains := await host.remains(pane)) and remains.exit.code != 0:
            await charge.terminate(None, pane.run)


def launched(charge: Charge, intent: Intent, pane: Pane, job: Process | None = None) -> None:
    """`job` is the agent's process if the pane's shell has started it, which gives it none of our marks."""
    means, was = charge.means, charge.custody
    process = job or means.machine.processes.identify(pane.pid) or Process(pane.pid, "")
    launch = Launch("" if job else intent.run, intent.place, pane, process, intent.at, intent.resumed, bool(job))
    conversation = was.conversation if intent.resumed else None
    why = {"first": "it is configured", "asked": "a person asked"}.get(was.due, f"restarted after: {was.why}")
    with means.events.transaction():
        _begin(charge, launch, why)
        restarts = was.restarts + (was.due in ("retry", "trial"))
        charge.custody = replace(
            charge.custody, restarts=restarts, conversation=conversation, logged_out=False, needs_terminal=False
        )
        details = {"session_id": pane.session, "reason": why} | (
            {"conversation": conversation.id} if conversation else {}
        )
        means.events.record(
            "agent.started", charge.name, label="status:starting", pid=process.pid, resumed=intent.resumed, **details
        )
        _greet(charge, process, resumed=intent.resumed, mid_turn=was.mid_turn)
    means.deacon.tell_in(0.5, Patrol())


def _adopted(charge: Charge, launch: Launch) -> None:
    means, was = charge.means, charge.custody
    with means.events.transaction():
        _begin(charge, launch, "adopted")
        charge.custody = replace(charge.custody, want="stopped" if was.want == "stopped" else "running")
        means.events.record("agent.adopted", charge.name, label="status:starting", pid=launch.process.pid)
        if was.intent and was.mid_turn and (charge.steward.name or launch.at_prompt):
            _greet(charge, launch.process, resumed=True, mid_turn=True)
    means.deacon.tell_in(0.1, Patrol())


def _begin(charge: Charge, launch: Launch, why: str) -> None:
    charge.custody = replace(
        charge.custody, launch=launch, intent=None, why=why, obstacle="", since=launch.at, refusals=0, limit_until=0
    )
    charge.means.alerts.clear(f"blocked:{charge.name}")


def _greet(charge: Charge, process: Process, *, resumed: bool, mid_turn: bool) -> None:
    """What the agent is told first."""
    means, name = charge.means, charge.name
    if not (agent := charge.config.agents.get(name)) or is_one_shot(charge.profile, agent):
        return
    # A resumed conversation shows the error that it ended on, which is no reason to wait.
    ready: tuple[ScreenState, ...] = (
        ("idle", "question", "api-error", "rate-limited", "auth-error") if resumed else ("idle", "question", "unknown")
    )

    def post(topic: str, text: str, mail: int = 0) -> None:
        letter = Letter(name, topic, text, process, ready, means.clock.now(), patient=True, owed=True, mail=mail)
        means.letters.post(letter, delay=1)

    if note := charge.note_for_successor():
        post("handoff", f"A note from your predecessor. {note.subject}. {note.body}", note.id)
    if resumed and mid_turn:
        post("resume", AFTER_RESUME)
    elif not resumed and agent.prompt:
        post("prompt", agent.prompt)
