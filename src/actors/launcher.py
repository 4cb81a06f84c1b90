"""The Keeper's work for an agent that should be running and is not."""

import trio
from msgspec.structs import replace

from ..hosts.protocol import DIRECT, CannotStart
from ..messages.custody import Check, Intent, LoginHold
from ..messages.host import Pane, Spawn
from ..policy import guard, programs
from ..policy.resume import pinned, resumed
from . import admission, arrival
from .steward import RateLimited
from .survey import Survey
from .undertaker import terminate
from .world import World


class Launcher:
    def __init__(self, world: World, survey: Survey) -> None:
        self._world, self._survey = world, survey
        self._at_once = trio.Semaphore(8)  # more would only queue in tmux, towards their deadlines

    async def bring_up(self, name: str, grave: Pane | None) -> None:
        """`grave` is the pane in which it was buried a moment ago, which spares the fast path a second look."""
        world, agent, steward = self._world, self._world.agent(name), self._world.steward(name)
        custody = world.custody(name)
        if custody.want == "stopped" or (custody.want == "done" and not agent.socket):
            return None
        if not grave:
            panes = await self._survey.find(name)
            if (custody := world.custody(name)).launch:
                return None
            foreign = not agent.socket and not any(pane.our_session or pane.agent for pane in panes)
            if foreign and any(self._occupied(pane) for pane in panes):
                return admission.block(world, name, f"tmux session {agent.session} runs another program; set `session`")
            was = custody.grave and (custody.grave.server, custody.grave.id)
            free = (p for p in panes if (p.agent == name or (p.server, p.id) == was) and not self._occupied(p))
            grave = next(free, None)
        if custody.intent and not await self._abandon(name, custody.intent):
            return admission.wait(world, name, 1, "a start that tmux has not confirmed")
        held = steward.hands_off(name) or steward.holds_start(name)
        if agent.socket and (custody.want != "running" or not self._may_start(name)):
            held = f"its program is not running in tmux session {agent.session}"
        if held:  # somebody else may start it, so we keep looking
            world.amend(name, obstacle=held if custody.want == "running" else "", next_start=0)
            return world.keeper.tell_in(world.config.patrol.every, Check(name))
        if custody.due == "first" and steward.name:
            world.amend(name, due="restart")  # it has run before, only not under our eyes
        if custody.want == "running":
            async with self._at_once:
                if admission.admits(world, name) and not world.only_pretend("start", name, custody.why or "configured"):
                    await (self._have_started(name) if steward.name else self._start(name, grave))
        return None

    def _occupied(self, pane: Pane) -> bool:
        processes = self._world.machine.processes
        return bool(not pane.dead and (root := processes.identify(pane.pid)) and processes.program(root))

    def _may_start(self, name: str) -> bool:
        agent, asked = self._world.agent(name), self._world.custody(name).due == "asked"
        able = agent.command or self._world.steward(name).name
        return bool(able) and (asked or agent.restart != "never") and self._world.reachable(agent.socket)

    async def _abandon(self, name: str, intent: Intent) -> bool:
        """Give up a launch of which there is no pane, once it can no longer happen."""
        world = self._world
        if world.clock.now() < intent.at + world.config.tmux.timeout + 2:
            return False
        if world.machine.processes.family(None, intent.run) and (world.dry_run or not world.reachable(intent.place)):
            return False
        await terminate(world, None, intent.run)
        world.amend(name, intent=None)
        return True

    def _intend(self, name: str, *, resumed: bool) -> Intent:
        """Spend the budget and store the intent: before the launch, and with no `await` since it was admitted."""
        world, store, custody, now = self._world, self._world.store, self._world.custody(name), self._world.clock.now()
        intent = Intent(world.machine.token(), world.place(name), now, resumed)
        with store.transaction():
            budget, store.pace.value = guard.spend(
                custody.due, custody.budget, store.pace.value, now, world.config.restart
            )
            world.amend(name, intent=intent, budget=budget, due="retry" if custody.due == "restart" else custody.due)
            if hold := admission.login_hold(world, name):
                wait = guard.backoff(world.config.limits.backoff, hold.tries + 1)
                store.login_holds[world.agent(name).kind] = LoginHold(now + wait, hold.tries + 1, name)
        return intent

    async def _start(self, name: str, grave: Pane | None) -> None:
        world, agent, store = self._world, self._world.agent(name), self._world.store
        was, last_restart = world.custody(name), store.pace.value.last_restart
        resume = resumed(agent, was.conversation.id) if was.conversation else None
        intent = self._intend(name, resumed=resume is not None)
        argv = programs.argv(resume or pinned(agent, intent.run) or agent.command)
        spawn = Spawn(name, intent.run, agent.session, argv, agent.cwd, self._environment(name, intent))
        fits = grave and bool(grave.server) == (intent.place != DIRECT)
        try:
            pane = await world.machine.host(intent.place).launch(spawn, replacing=grave if fits else None)
        except CannotStart as error:
            with store.transaction():
                if store.pace.value.last_restart == intent.at:
                    store.pace.value = replace(store.pace.value, last_restart=last_restart)
                world.amend(name, intent=None, budget=was.budget, due=was.due)
                admission.block(world, name, str(error))
        else:
            arrival.launched(world, name, intent, pane)

    async def _have_started(self, name: str) -> None:
        """A steward chooses the pane and the environment, so the agent is then found like any other of its own."""
        world, steward, was = self._world, self._world.steward(name), self._world.custody(name)
        self._intend(name, resumed=False)
        world.amend(name, due="restart")  # its refusals cost something too, so no try is free
        try:
            await steward.start(name, was.why)
        except RateLimited as error:
            until = world.clock.wall() + guard.backoff(3 * world.config.limits.backoff, was.limit_tries)
            world.amend(name, intent=None, budget=was.budget, limit_until=until, limit_tries=was.limit_tries + 1)
            admission.block(world, name, f"its restart met a rate limit: {error}")
        except CannotStart as error:
            world.amend(name, intent=None)
            admission.block(world, name, str(error))
        else:
            world.amend(name, restarts=was.restarts + 1)
            world.record("agent.started", name, session_id=world.agent(name).session, reason=f"through {steward.name}")
            world.keeper.tell_in(0.5, Check(name))

    def _environment(self, name: str, intent: Intent) -> dict[str, str]:
        world, agent = self._world, self._world.agent(name)
        env = {key: value for key, value in world.machine.environ.items() if key not in ("GT_ROLE", "GT_DEGRADED")}
        env |= {"GT_ROLE": "deacon"} if agent.role == "deacon" else {}
        env |= {"GT_DEGRADED": "true"} if intent.place == DIRECT else {}
        env |= agent.env
        env |= {"TOWNWATCH_TOWN": world.town, "TOWNWATCH_AGENT": name}
        return env | {"TOWNWATCH_RUN": intent.run, "GT_SESSION": agent.session}
