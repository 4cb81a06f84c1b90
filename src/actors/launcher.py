"""The Keeper's work for an agent that is not running: find it, or start it when the guard allows."""

import trio
from msgspec.structs import replace

from ..hosts.protocol import DIRECT, CannotStart
from ..messages.custody import Check, Intent, Launch, LoginHold
from ..messages.health import Patrol
from ..messages.host import Pane, Process, ProcessInfo, Spawn
from ..messages.speech import Alert, Letter
from ..messages.town import HANDOFF
from ..policy import guard, programs
from ..policy.durations import show_duration
from ..policy.resume import pinned, resumed
from ..screens import guess_kind
from .steward import RateLimited
from .survey import Survey
from .undertaker import terminate
from .world import World

AFTER_RESUME = "You were restarted in the middle of a turn. Please continue where you left off."


class Launcher:
    def __init__(self, world: World, survey: Survey) -> None:
        self._world, self._survey = world, survey
        self._at_once = trio.Semaphore(8)  # more would only queue in tmux, towards their deadlines

    def _place(self, name: str) -> str:
        socket = self._world.agent(name).socket
        return socket if socket or self._world.mode.value == "normal" else DIRECT

    async def find(self, name: str) -> list[Pane]:
        """Adopt the agent if it runs after all. Returns the panes that are its own or in its session."""
        world, processes = self._world, self._world.machine.processes
        agent, intent = world.agent(name), world.custody(name).intent
        place = intent.place if intent and world.reachable(intent.place) else self._place(name)
        if not world.reachable(place):
            return []
        panes = [
            pane for pane in await self._survey.panes(place) if name == pane.agent or agent.session == pane.session
        ]
        running: list[tuple[Pane, ProcessInfo]] = []
        for pane in panes:
            root = None if pane.dead else processes.identify(pane.pid)
            program = processes.program(root) if root else None
            if intent and pane.run == intent.run:
                self._launched(name, intent, pane)
                return panes
            if pane.agent == name and root and (program or programs.is_bare_shell(agent.command)):
                self._adopt(name, Launch(pane.run, place, pane, root, world.clock.now()))
                return panes
            renamed = pane.agent and pane.agent not in world.config.agents
            if program and (renamed or (not pane.agent and (agent.socket or not pane.our_session))):
                running.append((pane, program))
        if found := self._recognise(name, running):
            world.amend(name, program=programs.name(found[1].argv))
            self._adopt(name, Launch("", place, found[0], found[1].process, world.clock.now()))
        elif world.custody(name).want in ("stopped", "done") and not world.dry_run:
            for pane in panes:
                if pane.agent == name and pane.dead:
                    await world.machine.host(place).close(pane)
        return panes

    def _recognise(self, name: str, running: list[tuple[Pane, ProcessInfo]]) -> tuple[Pane, ProcessInfo] | None:
        """Which of the programs that somebody else started in the agent's session is the agent."""
        world, agent = self._world, self._world.agent(name)
        if world.custody(name).want == "stopped" and world.custody(name).program:
            return None  # we ended ours, so this one was started by hand
        known = agent.program or world.custody(name).program or programs.name(programs.argv(agent.command))
        matches = [
            (pane, program)
            for pane, program in running
            if (known and programs.name(program.argv) == known)
            or (agent.kind != "generic" and guess_kind(world.profiles, program.argv) == agent.kind)
        ]
        return matches[0] if matches else running[0] if agent.socket and not known and len(running) == 1 else None

    def _adopt(self, name: str, launch: Launch) -> None:
        world = self._world
        with world.store.transaction():
            was = world.custody(name)
            want = "stopped" if was.want == "stopped" else "running"
            world.amend(name, want=want, launch=launch, intent=None, why="adopted", obstacle="", since=launch.at)
            world.record("agent.adopted", name, label="status:starting", pid=launch.process.pid)
            if was.intent and was.mid_turn and world.steward(name).name:
                self._greet(name, launch.process, resumed=True, mid_turn=True)
        world.deacon.tell_in(0.1, Patrol())

    async def bring_up(self, name: str, grave: Pane | None) -> None:
        """`grave` is the pane in which it was buried a moment ago, which spares the fast path a second look."""
        world, agent = self._world, self._world.agent(name)
        custody, every = world.custody(name), world.config.patrol.every
        if custody.want in ("stopped", "done") and not (agent.socket and custody.want == "done"):
            return None
        if not grave:
            panes = await self.find(name)
            if (custody := world.custody(name)).launch:
                return None
            foreign = not agent.socket and not any(pane.our_session or pane.agent for pane in panes)
            if foreign and any(self._occupied(pane) for pane in panes):
                return self._blocked(name, f"tmux session {agent.session} runs another program; set `session`")
            was = custody.grave and (custody.grave.server, custody.grave.id)
            free = (p for p in panes if (p.agent == name or (p.server, p.id) == was) and not self._occupied(p))
            grave = next(free, None)
        if custody.intent and not await self._abandon(name, custody.intent):
            return self._wait(name, 1, "a start that tmux has not confirmed")
        if agent.socket and (custody.want != "running" or not self._may_start(name)):
            if custody.want == "running":
                world.amend(name, obstacle=f"its program is not running in tmux session {agent.session}")
            return world.keeper.tell_in(every, Check(name))
        if held := world.steward(name).hands_off(name) or world.steward(name).holds_start(name):
            world.amend(name, obstacle=held, next_start=0)
            return world.keeper.tell_in(every, Check(name))
        if custody.due == "first" and world.steward(name).name:
            world.amend(name, due="restart")  # it has run before, only not under our eyes
        if custody.want == "running" and self._place_suits(name):
            async with self._at_once:
                await self._launch(name, grave)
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

    def _wait(self, name: str, seconds: float, what: str) -> None:
        world, obstacle = self._world, f"waiting for {what}"
        with world.store.transaction():
            if world.custody(name).obstacle != obstacle:
                world.record("restart.delayed", name, reason=obstacle, seconds=round(seconds, 1))
            world.amend(name, obstacle=obstacle, next_start=round(world.clock.now() + seconds, 3))
        # Never long at a stretch: a limit is on the wall clock, which a suspend or a jump moves.
        world.keeper.tell_in(min(seconds, 60), Check(name))

    def _blocked(self, name: str, obstacle: str) -> None:
        world = self._world
        with world.store.transaction():
            if world.custody(name).obstacle != obstacle:
                world.record("agent.start_failed", name, label="status:dead", reason=obstacle)
                world.alert(Alert(f"blocked:{name}", "high", f"{name} cannot start: {obstacle}", name))
            world.amend(name, obstacle=obstacle, next_start=0)
        world.keeper.tell_in(world.config.patrol.every, Check(name))

    def _place_suits(self, name: str) -> bool:
        world, custody = self._world, self._world.custody(name)
        if self._place(name) != DIRECT:
            return True
        marks = {"TOWNWATCH_TOWN": world.town, "TOWNWATCH_AGENT": name}
        if custody.needs_terminal:
            self._blocked(name, "it needs a terminal, and tmux is not available")
        elif custody.due == "first" and world.machine.processes.matching("", marks):
            self._blocked(name, "it seems to run already, in a tmux server that does not answer")
        else:
            return True
        return False

    def _outages_over(self, name: str) -> bool:
        world, custody, now = self._world, self._world.custody(name), self._world.clock.now()
        if (left := custody.limit_until - world.clock.wall()) > 0:
            self._wait(name, left, "its usage limit to reset")
            return False
        kind = world.agent(name).kind
        if (hold := self._login_hold(name)) and custody.due != "asked":
            scout, watch = world.running(hold.scout), world.watch(hold.scout)
            up_for = now - scout.at if scout and not (watch and watch.state == "auth-error") else 0
            wait = guard.login_wait(hold, up_for, now, world.config.limits.backoff)
            if wait is None:
                world.store.login_holds.discard(kind)
                world.record("login.restored", name, reason=f"{hold.scout} has stayed up")
            elif wait:
                self._wait(name, wait, f"a login to {kind}")
                return False
        return True

    def _login_hold(self, name: str) -> LoginHold | None:
        """Programs of no known kind share no login, so each is held only by its own failure."""
        kind, custody = self._world.agent(name).kind, self._world.custody(name)
        affected = custody.logged_out or (kind != "generic" and custody.due != "first")
        return self._world.store.login_holds.get(kind) if affected else None

    def _guard_allows(self, name: str) -> bool:
        world, custody, now = self._world, self._world.custody(name), self._world.clock.now()
        ruling = guard.rule(custody.due, custody.budget, world.store.pace.value, now, world.config.restart)
        if ruling.verdict == "quarantine":
            news = f"{ruling.why}; next try in {show_duration(ruling.until - now)}, or at `townwatch start {name}`"
            with world.store.transaction():
                world.amend(name, budget=guard.quarantine(custody.budget, ruling.until), since=now)
                world.record("agent.quarantined", name, label="status:quarantined", reason=news)
                world.alert(Alert(f"quarantine:{name}:{now}", "high", f"{name} is quarantined: {news}", name))
            world.store.keep_spare()
            return self._guard_allows(name)
        if ruling.verdict == "wait":
            self._wait(name, ruling.until - now, ruling.why)
        return ruling.verdict == "go"

    async def _launch(self, name: str, grave: Pane | None) -> None:
        world, store, now = self._world, self._world.store, self._world.clock.now()
        if not self._outages_over(name) or not self._guard_allows(name):
            return None
        agent, custody, pace, place = world.agent(name), world.custody(name), store.pace.value, self._place(name)
        if world.only_pretend("start", name, custody.why or "it is configured"):
            return None
        run = world.machine.token()
        resume = resumed(agent, custody.conversation.id) if custody.conversation else None
        intent = Intent(run, place, now, resumed=resume is not None)
        argv = programs.argv(resume or pinned(agent, run) or agent.command)
        # Spent and stored before the launch, and with no `await` since the ruling.
        with store.transaction():
            budget, store.pace.value = guard.spend(custody.due, custody.budget, pace, now, world.config.restart)
            world.amend(name, intent=intent, budget=budget, due="retry" if custody.due == "restart" else custody.due)
            if hold := self._login_hold(name):
                wait = guard.backoff(world.config.limits.backoff, hold.tries + 1)
                store.login_holds[agent.kind] = LoginHold(now + wait, hold.tries + 1, name)
        spawn = Spawn(name, run, agent.session, argv, agent.cwd, self._environment(name, run, place))
        fits = grave and bool(grave.server) == (place != DIRECT)
        try:
            if (steward := world.steward(name)).name:
                # It chooses the pane and the environment, so the agent is then found like any other of its own.
                world.amend(name, due="restart", restarts=custody.restarts + 1)
                await steward.start(name, custody.why)
                world.record("agent.started", name, session_id=agent.session, reason=f"through {steward.name}")
                return world.keeper.tell_in(0.5, Check(name))
            pane = await world.machine.host(place).launch(spawn, replacing=grave if fits else None)
        except RateLimited as error:
            wait = guard.backoff(3 * world.config.limits.backoff, custody.limit_tries)
            until, tries = world.clock.wall() + wait, custody.limit_tries + 1
            world.amend(
                name,
                intent=None,
                budget=custody.budget,
                restarts=custody.restarts,
                limit_until=until,
                limit_tries=tries,
            )
            self._blocked(name, f"its restart met a rate limit: {error}")
        except CannotStart as error:
            with store.transaction():
                if store.pace.value.last_restart == now:
                    store.pace.value = replace(store.pace.value, last_restart=pace.last_restart)
                # A steward's refusal has cost something, so it is not tried again for free.
                undone = {} if steward.name else {"budget": custody.budget, "due": custody.due}
                world.amend(name, intent=None, restarts=custody.restarts, **undone)
                self._blocked(name, str(error))
        else:
            self._launched(name, intent, pane)

    def _environment(self, name: str, run: str, place: str) -> dict[str, str]:
        world, agent = self._world, self._world.agent(name)
        env = {key: value for key, value in world.machine.environ.items() if key not in ("GT_ROLE", "GT_DEGRADED")}
        env |= {"GT_ROLE": "deacon"} if agent.role == "deacon" else {}
        env |= {"GT_DEGRADED": "true"} if place == DIRECT else {}
        ours = {
            "TOWNWATCH_TOWN": world.town,
            "TOWNWATCH_AGENT": name,
            "TOWNWATCH_RUN": run,
            "GT_SESSION": agent.session,
        }
        return env | agent.env | ours

    def _launched(self, name: str, intent: Intent, pane: Pane) -> None:
        world, was = self._world, self._world.custody(name)
        process = world.machine.processes.identify(pane.pid) or Process(pane.pid, "")
        conversation = was.conversation if intent.resumed else None
        why = {"first": "it is configured", "asked": "a person asked"}.get(was.due, f"restarted after: {was.why}")
        with world.store.transaction():
            world.amend(
                name,
                launch=Launch(intent.run, intent.place, pane, process, intent.at, intent.resumed),
                intent=None,
                why=why,
                obstacle="",
                since=intent.at,
                restarts=was.restarts + (was.due == "retry"),
                conversation=conversation,
                logged_out=False,
                needs_terminal=False,
            )
            details = {"conversation": conversation.id} if conversation else {}
            details |= {"session_id": pane.session, "reason": why}
            world.record(
                "agent.started", name, label="status:starting", pid=pane.pid, resumed=intent.resumed, **details
            )
            self._greet(name, process, resumed=intent.resumed, mid_turn=was.mid_turn)
        world.deacon.tell_in(0.5, Patrol())

    def _greet(self, name: str, process: Process, *, resumed: bool, mid_turn: bool) -> None:
        """What a new launch is told, once it is ready."""
        world, agent = self._world, self._world.config.agents.get(name)
        notes = [mail for mail in world.store.inbox(name) if mail.subject.startswith(HANDOFF)][-1:]
        letters = [("handoff", f"A note from your predecessor. {n.subject}. {n.body}", n.id) for n in notes]
        if resumed and mid_turn:
            letters.append(("resume", AFTER_RESUME, 0))
        elif agent and agent.prompt and not resumed:
            letters.append(("prompt", agent.prompt, 0))
        for topic, text, mail in letters:
            states = ("idle", "question", "api-error", "rate-limited") if resumed else ("idle", "question")
            letter = Letter(name, topic, text, process, states, world.clock.now(), patient=True, owed=True, mail=mail)  # type: ignore[arg-type]
            world.send(letter, delay=1)
