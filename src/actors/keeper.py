"""The Keeper: the only actor that starts or kills an agent.

Each message changes what is wanted of one agent, in its stored `Custody`, and then `_reconcile` closes the distance
between that and what runs. So nothing depends on a message arriving, and a successor picks up at any point.
"""

from typing import assert_never

import trio

from ..hosts.protocol import OWN, HostError
from ..messages.base import HUMAN
from ..messages.custody import Budget, Check, Ending, Exited, Forget, Kill, Launch, Restart, Start, Stop, ToKeeper
from ..messages.errors import NotNow, TownError
from ..messages.host import Exit, Process, Screen
from ..messages.town import Probe
from ..policy import programs
from .launcher import Launcher
from .survey import Survey
from .undertaker import bury, end, keep_last_screen
from .world import Removed, World

VERDICT_KEEPS = 2.0


class Keeper:
    def __init__(self, world: World) -> None:
        self._world = world
        self._survey = Survey(world)
        self._launcher = Launcher(world, self._survey)
        self._watched: set[Process] = set()
        self._nursery: trio.Nursery | None = None

    async def run(self) -> None:
        world = self._world
        async with trio.open_nursery() as self._nursery:
            for name in world.config.agents:
                world.keeper.tell(Check(name, doubt=True))
            patience = 120 + 2 * world.config.dogs.kill_grace + 6 * world.config.tmux.timeout
            await world.keeper.serve(self.handle, lane=lambda message: message.agent, within=patience)

    async def handle(self, message: ToKeeper) -> object:
        world, name = self._world, message.agent
        if name not in world.config.agents:
            return self._forget(name, entirely=isinstance(message, Forget))
        match message:
            case Check():
                return await self._reconcile(name, doubt=message.doubt)
            case Exited():
                launch = world.custody(name).launch
                current = launch and launch.process == message.process
                return await self._reconcile(name, exit=message.exit) if current else None
            case Start():
                return await self._start(message)
            case Stop():
                return await self._stop(message)
            case Restart():
                return await self._restart(message)
            case Kill():
                return await self._kill(message)
            case Forget():
                return None
            case _:
                assert_never(message)

    async def take_stock(self, name: str) -> None:
        """Find out whether an agent runs, and start nothing."""
        await self._reconcile(name, doubt=True, start=False)

    def _forget(self, name: str, *, entirely: bool) -> None:
        """An agent that has only dropped out of the configuration may be back, so "stopped" and the like are kept."""
        store, custody = self._world.store, self._world.custody(name)
        lives = custody.launch and self._world.machine.processes.alive(custody.launch.process)
        if entirely or (custody.want in ("running", "dead") and not lives and not custody.budget.quarantines):
            with store.transaction():
                for table in (store.custody, store.watches, store.typed):
                    table.discard(name)
                store.unlabel(f"agent:{name}")
            store.keep_spare()

    async def _start(self, request: Start | Restart) -> str:
        world, name = self._world, request.agent
        if (launch := world.running(name)) and world.machine.processes.alive(launch.process):
            return f"{name} is already running (pid {launch.process.pid})"
        await self._reconcile(name, start=False)
        world.amend(name, want="running", why="", due="asked", budget=Budget(), limit_until=0, needs_terminal=False)
        if request.fresh:
            world.amend(name, conversation=None, mid_turn=False)
        world.store.keep_spare()
        await self._see_through(name)
        if not (launch := world.running(name)):
            raise TownError(f"{name} did not start: {world.custody(name).obstacle or world.custody(name).why}")
        return f"{name} started (pid {launch.process.pid})"

    async def _stop(self, request: Stop) -> str:
        world, name = self._world, request.agent
        why = "stopped by a person" if request.by == HUMAN else f"stopped at the request of {request.by}"
        if not world.custody(name).launch and world.custody(name).want != "stopped":
            await self.take_stock(name)
        was = world.custody(name)
        with world.store.transaction():
            world.amend(name, want="stopped", ending=was.launch and Ending(why, request.by), obstacle="")
            if not was.launch and was.want != "stopped":
                world.amend(name, why=why, since=world.clock.now())
                world.record("agent.stopped", name, by=request.by, label="status:stopped", reason=why)
        world.store.keep_spare()
        await self._reconcile(name, doubt=not was.launch)
        if world.custody(name).launch and not world.dry_run:
            raise TownError(f"{name} survived SIGKILL, so it may be stuck in the kernel; townwatch keeps trying")
        if world.store.error:
            raise TownError(f"{name} is stopped, but that could not be stored ({world.store.error}); free some space")
        return f"{name} stopped"

    async def _restart(self, request: Restart) -> str:
        world, name, by_hand = self._world, request.agent, request.by == HUMAN
        if not world.agent(name).command and not world.steward(name).name:
            raise TownError(f"{name} was adopted without a command, so it cannot be started again; set its `command`")
        if not by_hand and world.custody(name).want != "running":
            raise NotNow(f"{name} is {world.custody(name).want}")
        if not world.running(name):
            return await self._start(request) if by_hand else f"{name} is about to start"
        if world.mode.value == "degraded" and world.profile(name).needs_terminal:
            raise NotNow(f"{name} could not be started again while tmux is not available, so it was left running")
        why = "a person asked for a restart" if by_hand else f"{request.by} asked for a restart"
        world.amend(name, ending=Ending(why, request.by, "asked" if by_hand else "retry", request.fresh))
        await self._see_through(name)
        if not (launch := world.running(name)):
            raise TownError(f"{name} was ended, and has not started again yet: {world.custody(name).obstacle}")
        return f"{name} restarted (pid {launch.process.pid})"

    async def _see_through(self, name: str) -> None:
        """For a person who waits. A steward is asked first, and what it starts has to be found."""
        world, steward = self._world, self._world.steward(name)
        await self._reconcile(name)
        if steward.name and not world.running(name) and not world.custody(name).intent:
            await steward.refresh()
            await self._reconcile(name)
        deadline = trio.current_time() + world.config.tmux.timeout
        while steward.name and world.custody(name).intent and trio.current_time() < deadline:
            await trio.sleep(0.1)
            await self._reconcile(name, start=False)

    async def _kill(self, request: Kill) -> bool:
        world, name, now = self._world, request.agent, self._world.clock.now()
        custody = world.custody(name)
        if custody.launch and custody.launch.process == request.process:
            self._drop_old_verdict(name, custody.launch)
            if not world.custody(name).ending:
                if now - request.judged_at > VERDICT_KEEPS or world.clock.watching_since() > request.judged_at:
                    return False
                tally = (
                    {"sidecar_restart": now} if request.for_sidecar else {"kills": custody.kills + 1, "killed_at": now}
                )
                expires = now + VERDICT_KEEPS + world.config.dogs.kill_grace
                world.amend(name, ending=Ending(request.reason, "", expires=expires), **tally)
            await self._reconcile(name)
        return world.dry_run or not world.machine.processes.alive(request.process)

    async def _reconcile(self, name: str, *, doubt: bool = False, exit: Exit | None = None, start: bool = True) -> None:
        world, last_screen = self._world, Screen("")
        try:
            if not world.custody(name).launch and (doubt or world.custody(name).intent):
                await self._survey.find(name)
            grave = None
            if launch := world.custody(name).launch:
                if await self._goes_on(name, launch, doubt):
                    return self._watch(name, launch)
                if successor := await self._handed_over(name, launch):
                    return self._watch(name, successor)
                if world.custody(name).ending and not await end(world, name, launch):
                    return world.keeper.tell_in(world.config.patrol.every, Check(name))
                grave, last_screen = await bury(world, name, launch, exit or Exit())
            if start:
                await self._launcher.bring_up(name, grave)
            if launch := world.custody(name).launch:
                self._watch(name, launch)
        except Removed:
            self._forget(name, entirely=False)
        except HostError as error:
            if not world.custody(name).launch and world.custody(name).want == "running":
                world.amend(name, obstacle=str(error), next_start=0)
            if not (agent := world.config.agents.get(name)) or agent.socket == OWN:
                world.daemon.tell_in(0, Probe())
            world.keeper.tell_in(min(world.config.patrol.every, 5), Check(name, doubt))
        finally:
            keep_last_screen(world, name, last_screen)  # the replacement does not wait for the disk
        return None

    async def _goes_on(self, name: str, launch: Launch, doubt: bool) -> bool:
        world, processes = self._world, self._world.machine.processes
        if world.custody(name).want == "stopped" and not world.custody(name).ending:
            world.amend(name, ending=Ending("stopped by a person", HUMAN))
        self._drop_old_verdict(name, launch)
        if world.custody(name).ending or not processes.alive(launch.process) or self._is_zombie(name, launch):
            return False
        in_tmux = launch.run and launch.pane.server and world.reachable(launch.place)
        if doubt and in_tmux and await self._survey.lost(launch):
            # It ignored the hang-up, and nobody can ever see it or type to it again.
            world.amend(name, ending=Ending("its tmux pane is gone", ""))
        return not world.custody(name).ending

    def _drop_old_verdict(self, name: str, launch: Launch) -> None:
        """A kill that was cut short is not finished much later on the same look: the agent may have recovered."""
        world, ending = self._world, self._world.custody(name).ending
        if ending and 0 < ending.expires < world.clock.now() and world.machine.processes.alive(launch.process):
            world.amend(name, ending=None)
            world.record(
                "kill.dropped", name, reason=f"it outlived the verdict ({ending.reason})", pid=launch.process.pid
            )

    async def _handed_over(self, name: str, launch: Launch) -> Launch | None:
        """The successor that its steward puts in its place, if one turns up in time."""
        world, steward = self._world, self._world.steward(name)
        if world.custody(name).ending or not steward.name:
            return None
        await steward.refresh()  # if it ended the agent on purpose, the agent now drops out
        deadline = trio.current_time() + steward.handover
        while trio.current_time() < deadline:
            await self._survey.find(name)
            if (successor := world.custody(name).launch) != launch:
                return successor
            await trio.sleep(0.25)
        await steward.refresh()
        return None

    def _is_zombie(self, name: str, launch: Launch) -> bool:
        processes, agent = self._world.machine.processes, self._world.config.agents.get(name)
        if not agent or not launch.run or programs.is_bare_shell(agent.command):
            return False
        return processes.is_shell(launch.process) and processes.program(launch.process) is None

    def _watch(self, name: str, launch: Launch) -> None:
        if self._nursery and launch.process not in self._watched:
            self._watched.add(launch.process)
            self._nursery.start_soon(self._await_exit, name, launch)

    async def _await_exit(self, name: str, launch: Launch) -> None:
        world, processes, root = self._world, self._world.machine.processes, launch.process
        pause, exit = 0.25, None
        try:
            while exit is None:
                with trio.move_on_after(pause):
                    exit = await processes.wait(root)
                if exit is not None or not processes.is_shell(root):
                    exit = exit or await processes.wait(root)
                elif self._is_zombie(name, launch):
                    break
                elif (program := processes.program(root)) and program.process != root and program.age > 1:
                    await self._either(root, program.process)
                    pause = 0.05
                else:
                    pause = min(2 * pause, world.config.patrol.every)
            world.keeper.tell(Exited(name, root, exit or Exit()))
        finally:
            self._watched.discard(root)

    async def _either(self, *processes: Process) -> None:
        async def wait(process: Process) -> None:
            await self._world.machine.processes.wait(process)
            nursery.cancel_scope.cancel()

        async with trio.open_nursery() as nursery:
            for process in processes:
                nursery.start_soon(wait, process)
