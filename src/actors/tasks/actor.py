"""The Tasks actor. Each agent has a lane, and each message ends in `_attend`, which makes the next moves."""

from dataclasses import dataclass
from typing import assert_never

import trio
from msgspec.structs import replace

from ...hosts.protocol import DIRECT, Machine
from ...messages.base import HUMAN
from ...messages.errors import BadInput, NotNow, TownError
from ...messages.health import Patrol, ToDeacon
from ...messages.screen import ScreenState
from ...messages.sight import Sight
from ...messages.speech import MAX_TEXT, TASK, Alert, Letter, Receipt, Severity
from ...messages.tasks import (
    Attend,
    CancelTask,
    CheckEnded,
    GiveTask,
    Lift,
    Task,
    TaskState,
    TaskStatus,
    ToTasks,
    WeighMemory,
)
from ...messages.town import ToDaemon, Warn
from ...policy import keyboard
from ...policy import tasks as rules
from ...policy.resume import is_one_shot
from ...runtime.clock import Clock
from ...runtime.mailbox import Mailbox
from ...store.state import Table
from ..shared.addresses import Alerts, Eyes, Faults, Letters
from ..shared.events import Events
from ..shared.secrets import Secrets
from ..shared.views import Counted, Launches, Settings, Typing, Watches
from .brakes import Brakes
from .checker import Checker

_MOST_ROUNDS = 1000
_SEVERITIES: dict[TaskState, Severity] = {"passed": "low", "failed": "high"}
_CANNOT_STAY_AWAKE = "a task is open, but this machine cannot be kept awake; see that it does not go to sleep"


@dataclass(kw_only=True)
class Tasks:
    mailbox: Mailbox[ToTasks]
    tasks: Table[Task]
    brakes: Brakes
    checker: Checker
    daemon: Mailbox[ToDaemon]
    deacon: Mailbox[ToDeacon]
    letters: Letters
    alerts: Alerts
    eyes: Eyes
    faults: Faults
    settings: Settings
    launches: Launches
    watches: Watches
    typing: Typing
    receipts: Counted[Receipt]
    secrets: Secrets
    machine: Machine
    events: Events
    clock: Clock

    async def run(self) -> None:
        self._checks: dict[str, trio.CancelScope] = {}
        self._awake: trio.CancelScope | None = None
        for name in dict.fromkeys((*self.tasks, *self.brakes.pauses, *self.brakes.spent)):
            self.mailbox.tell_in(0, Attend(name))
        self.mailbox.tell_in(6 * self.settings.config.patrol.every, WeighMemory())
        async with trio.open_nursery() as self._nursery:
            await self.mailbox.serve(self.handle, lane=lambda message: getattr(message, "agent", ""), within=150)

    async def handle(self, message: ToTasks) -> TaskStatus | bool | None:
        if isinstance(message, WeighMemory):
            self.mailbox.tell_in(6 * self.settings.config.patrol.every, WeighMemory())
            await self.brakes.weigh_memory()
            return None
        name, lifted = message.agent, False
        if name not in self.settings.config.agents:
            await self._forget(name)
            return None
        match message:
            case GiveTask():
                await self._accept(message)
            case CancelTask():
                if not (task := self._open(name)):
                    raise TownError(f"{name} has no open task")
                await self._end(name, task, "cancelled", "a person cancelled it", tell=False)
            case Lift():
                lifted = self._lift(name)
            case CheckEnded():
                await self._checked(message)
            case Attend():
                pass
            case _:
                assert_never(message)
        with self.faults.contain(name):
            await self._attend(name)
        return self._status(name) if isinstance(message, GiveTask | CancelTask) else lifted

    def _status(self, name: str) -> TaskStatus:
        return rules.task_status(self.tasks[name], self.brakes.tokens(name))

    def _open(self, name: str) -> Task | None:
        task = self.tasks.get(name)
        return task if task and task.state == "open" else None

    async def _accept(self, request: GiveTask) -> None:
        name, profile = request.agent, self.settings.profile(request.agent)
        if not keyboard.clean(request.text, one_line=True).strip() or len(request.text) > MAX_TEXT:
            raise BadInput(f"a task needs a text of up to {MAX_TEXT:,} characters; a longer one goes in a file")
        if not 1 <= request.rounds <= _MOST_ROUNDS:
            raise BadInput(f"a task takes 1 to {_MOST_ROUNDS:,} rounds")
        if request.max_tokens and not profile.counts_tokens:
            raise BadInput(f"--max-tokens cannot be kept for {name}: its kind, {profile.name}, records no tokens")
        if is_one_shot(profile, self.settings.agent(name)):
            raise BadInput(f"{name} has its one prompt from its command line, so it cannot be given a task")
        if task := self._open(name):
            raise NotNow(f"{name} has an open task, in round {task.round}; `townwatch task {name} --cancel` ends it")
        if (want := self.launches.custody(name).want) != "running":
            raise NotNow(f"{name} is {want}; `townwatch start {name}` starts it")
        if self.settings.place(name) == DIRECT or self.settings.dry_run:
            raise NotNow("nothing can be typed in a dry run, or while tmux is not available")
        if command := request.command.strip():
            await self.checker.vet(name, command)
        with self.events.transaction():
            self.brakes.lift(name)
            self.tasks[name] = Task(
                id=self.machine.token(),
                text=request.text,
                until=command,
                title=self.secrets.tidy(request.text, 200, name),
                until_shown=self.secrets.tidy(command, 200, name),
                rounds=request.rounds if command else 1,
                stop_at=request.stop_at,
                max_tokens=request.max_tokens,
                began=self.clock.wall(),
                tokens_before=self.brakes.tokens(name) or 0,
            )
            self.events.record("task.opened", name, by=HUMAN, reason=self.tasks[name].title)

    def _lift(self, name: str) -> bool:
        if (task := self.tasks.get(name)) and task.state != "open" and not task.superseded:
            self.tasks[name] = replace(task, superseded=True)
        if lifted := self.brakes.lift(name):
            self.deacon.tell_in(0, Patrol())
        return lifted

    async def _attend(self, name: str) -> None:
        was_paused = name in self.brakes.pauses
        self.brakes.apply(name)
        while (task := self._open(name)) and await self._move(name, task):
            pass
        await self.brakes.hold(name)
        if (name in self.brakes.pauses) != was_paused:
            self.deacon.tell_in(0, Patrol())
        if task or name in self.brakes.pauses:
            self.mailbox.tell_in(self._next_look(task), Attend(name))
        self._stay_awake()

    def _next_look(self, task: Task | None) -> float:
        """The monitor says when the agent's state changes. This is for all that only time brings."""
        every = self.settings.config.patrol.every
        if task is None:
            return every
        soon = task.step == "sending" and task.posts and self.clock.now() - task.sent_at < every
        soon = soon or self.clock.now() - task.sent_at < 2 * rules.TURN_SHOWS
        return min(1 if soon else every, every, max(task.stop_at - self.clock.wall(), 0.1) if task.stop_at else every)

    async def _move(self, name: str, task: Task) -> bool:
        """True if another move may follow at once."""
        move = rules.next_move(task, self._facts(name, task))
        match move.do:
            case "wait":
                if move.why == rules.BLOCKED != task.why:
                    news = f"{name} has had an unsent draft in round {task.round} of its task, and waits for you"
                    self.alerts.tell(Alert(f"draft:{task.id}:{task.round}", "medium", news, name, unique=True))
                self._note(name, task, move.why)
            case "send":
                self._send(name, task)
            case "sent":
                receipt = self.receipts.get(name)
                assert receipt
                with self.events.transaction():
                    self.tasks[name] = replace(task, step="working", process=receipt.process, sent_at=receipt.at)
                    self.events.record(
                        "task.round", name, round=task.round, reason=f"round {task.round} of {task.rounds}"
                    )
            case "check":
                await self._check(name, task)
            case "fail":
                await self._end(name, task, "failed", move.why)
            case "cancel":
                await self._end(name, task, "cancelled", move.why, tell=False)
            case "stop":
                self.brakes.pause(name, f"its task was stopped, because {move.why}", tell=False)
                await self._end(name, task, "failed", f"{move.why}, so it is paused")
            case _:
                assert_never(move.do)
        return move.do == "sent"

    def _facts(self, name: str, task: Task) -> rules.Facts:
        typed, wall, topics = self.typing.of(name), self.clock.wall(), self.letters.topics(name)
        typing = typed is not None and (bool(typed.unsent) or 0 <= wall - typed.ended < rules.TURN_SHOWS)
        patrol = self.settings.config.patrol
        return rules.Facts(
            custody=self.launches.custody(name),
            watch=self.watches.of(name),
            receipt=self.receipts.get(name),
            posted=TASK in topics or bool(typed and typed.unsent and typed.ticket == task.ticket != ""),
            owed=bool(topics - {TASK}) or typing,
            paused=name in self.brakes.pauses,
            tokens=(self.brakes.tokens(name) or 0) - task.tokens_before,
            now=self.clock.now(),
            wall=wall,
            patience=patrol.stalled_after,
            settle=5 * patrol.every if self.settings.profile(name).by_lines else 0,
        )

    def _note(self, name: str, task: Task, why: str) -> None:
        if task.why != why:
            self.tasks[name] = replace(task, why=why)

    def _send(self, name: str, task: Task) -> None:
        """The letter is stored with the task, and the Courier stores its receipt with the Enter, so it goes once."""
        launch, now, ticket = self.launches.running(name), self.clock.now(), self.machine.token()
        if launch is None:
            return
        anew = launch.process != task.process and not launch.resumed
        text = rules.message(task, one_line=self.settings.profile(name).by_lines, anew=anew)
        states: tuple[ScreenState, ...] = ("idle", "question", "api-error") if task.round == 1 else ("idle",)
        with self.events.transaction():
            why = "its message waits for a safe moment"
            self.tasks[name] = replace(task, step="sending", posts=task.posts + 1, ticket=ticket, sent_at=now, why=why)
            self.letters.post(Letter(name, TASK, text, launch.process, states, now, True, True, ticket=ticket))

    async def _check(self, name: str, task: Task) -> None:
        if name in self._checks or (task.step == "working" and not await self._has_ended(name, task)):
            return None
        if not task.until:
            return await self._end(name, task, "passed", "its turn has ended")
        if task.run:
            await self.checker.clean_up(task.run)
        self.tasks[name] = task = replace(task, step="checking", run=self.machine.token(), why="its check is running")
        self._checks[name] = scope = trio.CancelScope()

        async def check() -> None:
            with scope:
                try:
                    self.mailbox.tell(await self.checker.run(name, task.until, task.run))
                except TownError:  # the agent has been removed
                    self.mailbox.tell(Attend(name))

        return self._nursery.start_soon(check)

    async def _has_ended(self, name: str, task: Task) -> bool:
        """By a look of its own: the monitor's may be a patrol old."""
        if self.launches.custody(name).want == "done":
            return True
        sight = await self.eyes.look(name, "patrol")
        if not isinstance(sight, Sight) or sight.reading.state != "idle" or sight.busy or sight.disputed:
            return False
        patience = self.settings.config.patrol.stalled_after
        if rules.is_yet_to_begin(sight.recorded, self.typing.of(name), self.clock.wall(), patience):
            return False
        if not (sight.recorded and sight.recorded.state == "interrupted"):
            return True
        if task.why != rules.INTERRUPTED and not sight.pane.touched:
            news = f"{name} was interrupted in round {task.round} of its task, and waits for you"
            self.alerts.tell(Alert(f"interrupted:{task.id}:{task.round}", "medium", news, name, unique=True))
        self._note(name, task, rules.INTERRUPTED)
        return False

    async def _checked(self, ended: CheckEnded) -> None:
        name = ended.agent
        if not (task := self._open(name)) or task.run != ended.run:
            return
        self._checks.pop(name, None)
        files, last = (ended.files_before, ended.files_after), self.launches.custody(name).want == "done"
        after = rules.after_check(task, ended.result, files, self.secrets.of(name), last=last)
        with self.events.transaction():
            self.events.record("task.checked", name, round=task.round, exit_code=ended.result.code, reason=after.why)
            self.tasks[name] = after
            if after.state != "open":
                self._close(name, after, tell=True)

    async def _end(self, name: str, task: Task, state: TaskState, why: str, *, tell: bool = True) -> None:
        self._close(name, replace(task, state=state, why=why), tell=tell)
        await self._drop_check(name, task)

    def _close(self, name: str, task: Task, *, tell: bool) -> None:
        with self.events.transaction():
            self.tasks[name] = task = replace(task, ended=self.clock.wall())
            self.events.record(f"task.{task.state}", name, round=task.round, reason=task.why)
            if tell:
                failed = task.state == "failed" and self.settings.config.notify.excerpts
                output = "\n".join(task.feedback.split("\n")[1:][-12:]) if failed else ""
                news, severity = rules.ending(name, task), _SEVERITIES[task.state]
                self.alerts.tell(Alert(f"task:{task.id}", severity, news, name, output, unique=True))

    async def _drop_check(self, name: str, task: Task | None) -> None:
        if scope := self._checks.pop(name, None):
            scope.cancel()
        if task and task.run:
            await self.checker.clean_up(task.run)

    async def _forget(self, name: str) -> None:
        with self.events.transaction():
            if task := self._open(name):
                self._close(name, replace(task, state="cancelled", why="its agent has left the list"), tell=False)
            self.brakes.forget(name)
        await self._drop_check(name, self.tasks.get(name))
        self.tasks.discard(name)
        self._stay_awake()

    def _stay_awake(self) -> None:
        wanted = self.settings.config.tasks.keep_awake and any(task.state == "open" for task in self.tasks.values())
        if wanted and not self._awake:
            self._awake = trio.CancelScope()
            self._nursery.start_soon(self._keep_awake, self._awake)
        elif self._awake and not wanted:
            self._awake.cancel()
            self._awake = None
            self.daemon.tell(Warn("awake"))

    async def _keep_awake(self, scope: trio.CancelScope) -> None:
        with scope:
            await self.machine.keep_awake(lambda: self.daemon.tell(Warn("awake", _CANNOT_STAY_AWAKE)))
