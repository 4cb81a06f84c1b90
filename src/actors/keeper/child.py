"""The Keeper's child for one agent: its launch, its death, its burial.

Each message changes what is wanted of the agent, in its stored `Custody`, and then `_reconcile` closes the distance
between that and what runs. So nothing depends on a message arriving, and a successor picks up at any point.
"""

from collections.abc import Callable
from typing import assert_never

import trio
from msgspec.structs import replace

from ...hosts.protocol import OWN, HostError
from ...messages.base import HUMAN
from ...messages.custody import (
    Budget,
    Check,
    Custody,
    Ending,
    Exited,
    Forget,
    Kill,
    Launch,
    Restart,
    Start,
    Stop,
    ToKeeper,
)
from ...messages.errors import NotNow, TownError
from ...messages.host import Exit, Process, Screen
from ...messages.speech import Alert
from ...messages.town import HANDOFF, Probe
from ...policy import guard
from ...runtime.mailbox import Mailbox
from ..shared.views import Removed
from . import burying, exits, finding, launching, returning
from .charge import Charge, Means

VERDICT_KEEPS = 2.0


class Minder(Charge):
    def __init__(
        self, name: str, mailbox: Mailbox[ToKeeper], means: Means, is_well: Callable[[], None], *, starts: bool
    ) -> None:
        super().__init__(name, mailbox, means)
        self._is_well, self._starts = is_well, starts
        self._awaited: Process | None = None
        self._awaiting = trio.CancelScope()
        self._prepared: object = None

    async def run(self) -> None:
        """Returns when the agent has left the configuration."""
        patience = 120 + 2 * self.config.dogs.kill_grace + 6 * self.config.tmux.timeout
        async with trio.open_nursery() as self._nursery:
            await self._mailbox.serve(self.handle, within=patience)
            self._nursery.cancel_scope.cancel()

    async def handle(self, message: ToKeeper) -> str | bool | None:
        if self.name not in self.config.agents:
            await self._forget(entirely=isinstance(message, Forget))
            return None
        match message:
            case Check():
                await self._reconcile(doubt=message.doubt)
            case Exited():
                if (launch := self.custody.launch) and launch.process == message.process:
                    await self._reconcile(exit=message.exit)
            case Start():
                return await self._start(fresh=message.fresh)
            case Stop():
                return await self._stop(message.by, park=message.park)
            case Restart():
                return await self._restart(message)
            case Kill():
                return await self._kill(message)
            case Forget():
                pass
            case _:
                assert_never(message)
        return None

    async def _forget(self, *, entirely: bool) -> None:
        """An agent that has only dropped out of the configuration may be back, so "stopped" and the like are kept."""
        means, custody = self.means, self.custody
        lives = custody.launch and means.machine.processes.alive(custody.launch.process)
        returning.discard_environment(self)
        if custody.launch:
            await returning.release_pane(self, custody.launch)
        if entirely or (custody.want in ("running", "dead") and not lives and not custody.budget.quarantines):
            with means.events.transaction():
                means.custody.discard(self.name)
                means.labels.unlabel(f"agent:{self.name}")
                means.alerts.clear(f"blocked:{self.name}")
            means.writer.keep_spare()
        self._mailbox.finish()

    async def _start(self, *, fresh: bool) -> str:
        name, running = self.name, self.means.launches.running
        if (launch := running(name)) and self.means.machine.processes.alive(launch.process):
            return f"{name} is already running (pid {launch.process.pid})"
        await self._reconcile(start=False)
        custody = replace(self.custody, conversation=None, mid_turn=False) if fresh else self.custody
        custody = replace(custody, want="running", why="", due="asked", budget=Budget(), doubt=None)
        self.custody = replace(custody, limit_until=0, needs_terminal=False, parked=False)
        self.means.writer.keep_spare()
        await self._see_through()
        if not (launch := running(name)):
            raise TownError(f"{name} did not start: {self.custody.obstacle or self.custody.why}")
        return f"{name} started (pid {launch.process.pid})"

    async def _stop(self, by: str, *, park: bool) -> str:
        name, means = self.name, self.means
        why = "stopped by a person" if by == HUMAN else f"stopped at the request of {by}"
        if not self.custody.launch and self.custody.want != "stopped":
            await self._reconcile(doubt=True, start=False)
        if park and not self.custody.launch and self.custody.want in ("done", "dead"):
            await self._end_leftovers(self.custody)
            return f"{name} is already {self.custody.want}"
        was = replace(self.custody, parked=park and (self.custody.parked or self.custody.want == "running"))
        with means.events.transaction():
            self.custody = replace(was, want="stopped", ending=was.launch and Ending(why, by), obstacle="")
            if not was.launch and was.want != "stopped":
                self.custody = replace(self.custody, why=why, since=means.clock.now())
                means.events.record("agent.stopped", name, by=by, label="status:stopped", reason=why)
        means.writer.keep_spare()
        await self._reconcile(doubt=not was.launch)
        await self._end_leftovers(was)
        if self.custody.launch and not means.settings.dry_run:
            raise TownError(f"{name} survived SIGKILL, so it may be stuck in the kernel; townwatch keeps trying")
        if failure := await means.writer.failure():
            fix = "end the program that holds it" if "locked" in failure else "free some space"
            raise TownError(f"{name} is stopped, but that is not in the database yet ({failure}); {fix}")
        return f"{name} stopped"

    async def _end_leftovers(self, was: Custody) -> None:
        """What it left running when it finished or died."""
        if was.launch or not was.grave or self.means.settings.dry_run:
            return
        if was.grave.run:
            await self.terminate(None, was.grave.run)
        elif was.want == "dead" and returning.applies(self):
            await returning.end_orphans(self, was.grave, was.since)

    async def _restart(self, request: Restart) -> str:
        name, by_hand, running = self.name, request.by == HUMAN, self.means.launches.running
        if not self.agent.command and not self.steward.name:
            raise TownError(f"{name} was adopted without a command, so it cannot be started again; set its `command`")
        if not by_hand and self.custody.want != "running":
            raise NotNow(f"{name} is {self.custody.want}")
        if not running(name):
            return await self._start(fresh=request.fresh) if by_hand else f"{name} is about to start"
        if self.means.settings.mode == "degraded" and self.profile.needs_terminal:
            raise NotNow(f"{name} could not be started again while tmux is not available, so it was left running")
        why = "a person asked for a restart" if by_hand else f"{request.by} asked for a restart"
        ending = Ending(why, request.by, "asked" if by_hand else "retry", request.fresh)
        self.custody = replace(self.custody, ending=ending, budget=self.custody.budget if by_hand else self._spend())
        await self._see_through()
        if not (launch := running(name)):
            raise TownError(f"{name} was ended, and has not started again yet: {self.custody.obstacle}")
        return f"{name} restarted (pid {launch.process.pid})"

    def _spend(self) -> Budget:
        """On a restart that the agent asks for itself. Raises `NotNow`."""
        if budget := guard.request(self.custody.budget, self.means.clock.now()):
            return budget
        news = f"{self.name} has asked for {guard.MOST_REQUESTS} restarts within an hour, so it is left as it is"
        self.means.events.record("lifecycle.ignored", self.name, reason=news)
        self.means.alerts.tell(Alert(f"requests:{self.name}", "high", news, self.name))
        raise NotNow(news)

    async def _see_through(self) -> None:
        """For a person who waits. A steward is asked first, and what it starts has to be found."""
        await self._reconcile()
        if self.steward.name and not self.means.launches.running(self.name) and not self.custody.intent:
            await self.steward.refresh()
            await self._reconcile()
        deadline = trio.current_time() + self.config.tmux.timeout
        while self.steward.name and self.custody.intent and trio.current_time() < deadline:
            await trio.sleep(0.1)
            await self._reconcile(start=False)

    async def _kill(self, request: Kill) -> bool:
        clock, now = self.means.clock, self.means.clock.now()
        if (launch := self.custody.launch) and launch.process == request.process:
            self._drop_old_verdict(launch)
            if not (was := self.custody).ending:
                if now - request.judged_at > VERDICT_KEEPS or clock.watching_since() > request.judged_at:
                    return False
                ending = Ending(request.reason, "", expires=now + VERDICT_KEEPS + self.config.dogs.kill_grace)
                if request.hand_off:
                    was, ending = replace(was, budget=self._spend()), replace(ending, then="retry", fresh=True)
                    self._leave_note(request.text)
                elif request.for_sidecar:
                    was = replace(was, sidecar_restart=now)
                else:
                    was = replace(was, kills=was.kills + 1, killed_at=now)
                self.custody = replace(was, ending=ending)
            await self._reconcile()
        return self.means.settings.dry_run or not self.means.machine.processes.alive(request.process)

    def _leave_note(self, text: str) -> None:
        if not self.note_for_successor():
            self.means.mail.send_mail("townwatch", self.name, f"{HANDOFF}: Routine cycle", text)

    async def _reconcile(self, *, doubt: bool = False, exit: Exit | None = None, start: bool = True) -> None:
        grave, last_screen = None, Screen("")
        try:
            if not self.custody.launch and (doubt or self.custody.intent):
                await finding.find(self)
            if (launch := self.custody.launch) and await self._is_over(launch, doubt=doubt):
                if self.custody.ending and not await burying.end(self, launch):
                    self.check_in(self.config.patrol.every)
                    return
                grave, last_screen = await burying.bury(self, launch, exit or Exit())
                self.last_screen = last_screen
            if start and self._starts and not self.custody.launch:
                await launching.bring_up(self, grave)
            if launch := self.custody.launch:
                self._await_exit(launch)
                await self._prepare_return(launch)
                if self.custody.doubt:
                    burying.settle_doubt(self, launch, self.custody.doubt)
        except Removed:
            await self._forget(entirely=False)
        except HostError as error:
            self._try_again(error, doubt=doubt)
        finally:
            burying.keep_last_screen(self, last_screen)  # the replacement does not wait for the disk
        self._is_well()

    async def _prepare_return(self, launch: Launch) -> None:
        """Of an agent that is only watched, nothing is saved and no option is changed."""
        if not returning.applies(self) or self._prepared == (wanted := (launch.process, self.agent.restart)):
            return
        if self.agent.restart == "never":
            returning.discard_environment(self)
            await returning.release_pane(self, launch)
        else:
            await returning.prepare(self, launch, keep_pane=True)
        self._prepared = wanted

    def _try_again(self, error: HostError, *, doubt: bool) -> None:
        if not self.custody.launch and self.custody.want == "running":
            self.custody = replace(self.custody, obstacle=str(error), next_start=0)
        if not (agent := self.config.agents.get(self.name)) or agent.socket == OWN:
            self.means.daemon.tell_in(0, Probe())
        self.check_in(min(self.config.patrol.every, 5), doubt=doubt)

    async def _is_over(self, launch: Launch, *, doubt: bool) -> bool:
        """Whether the launch has ended or is to be ended, and has no successor."""
        if self.custody.want == "stopped" and not self.custody.ending:
            self.custody = replace(self.custody, ending=Ending("stopped by a person", HUMAN))
        self._drop_old_verdict(launch)
        if self.custody.ending:
            return True
        if not self.means.machine.processes.alive(launch.process) or await exits.only_its_shell_lives(self, launch):
            return not await self._handed_over(launch)
        in_tmux = launch.run and launch.pane.server and self.means.settings.reachable(launch.place)
        if doubt and in_tmux and await finding.has_lost_its_pane(self, launch):
            # It ignored the hang-up, and nobody can ever see it or type to it again.
            self.custody = replace(self.custody, ending=Ending("its tmux pane is gone", ""))
        return self.custody.ending is not None

    def _drop_old_verdict(self, launch: Launch) -> None:
        """A kill that was cut short is not finished much later on the same look: the agent may have recovered."""
        means, ending = self.means, self.custody.ending
        if ending and 0 < ending.expires < means.clock.now() and means.machine.processes.alive(launch.process):
            self.custody = replace(self.custody, ending=None)
            reason = f"it outlived the verdict ({ending.reason})"
            means.events.record("kill.dropped", self.name, reason=reason, pid=launch.process.pid)

    async def _handed_over(self, launch: Launch) -> bool:
        """Whether its steward puts a successor in its place in time."""
        if not (steward := self.steward).name:
            return False
        await steward.refresh()  # if it ended the agent on purpose, the agent now drops out
        deadline = trio.current_time() + steward.handover
        while trio.current_time() < deadline:
            await finding.find(self)
            if self.custody.launch != launch:
                return True
            await trio.sleep(0.25)
        await steward.refresh()
        return False

    def _await_exit(self, launch: Launch) -> None:
        async def wait(scope: trio.CancelScope) -> None:
            with scope:
                exit = await exits.wait(self, launch)
                self._awaited = None
                self._mailbox.tell(Exited(self.name, launch.process, exit))

        if self._awaited != launch.process:
            self._awaiting.cancel()
            self._awaited, self._awaiting = launch.process, trio.CancelScope()
            self._nursery.start_soon(wait, self._awaiting)
