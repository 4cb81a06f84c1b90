"""Requests to type, and stored letters. Each agent has a lane, so messages never interleave."""

import contextlib
from dataclasses import dataclass
from typing import assert_never

from msgspec.structs import replace

from ...hosts.protocol import HostError
from ...messages.base import HUMAN
from ...messages.errors import BadInput
from ...messages.records import Turn
from ...messages.speech import (
    MAX_TEXT,
    PAUSED,
    TASK,
    Alert,
    ChooseWait,
    Deliver,
    Delivery,
    Halt,
    Interrupt,
    Letter,
    Post,
    ToCourier,
    Type,
)
from ...messages.tasks import Pause, Task
from ...policy import keyboard
from ...runtime.mailbox import Mailbox
from ..shared.addresses import Alerts, Faults
from ..shared.views import Counted, Watches
from . import interrupting
from .keys import Desk, Keys, Refused
from .limit_menu import choose_wait
from .typist import NOT_READY, Typist

_NEVER_EXPIRE = ("prompt", "handoff", PAUSED)
_GREETINGS = ("prompt", "handoff", "resume")
_MOST_TRIES = 3


@dataclass(kw_only=True)
class Courier:
    mailbox: Mailbox[ToCourier]
    desk: Desk
    alerts: Alerts
    watches: Watches
    tasks: Counted[Task]
    pauses: Counted[Pause]
    faults: Faults

    async def run(self) -> None:
        desk, config = self.desk, self.desk.settings.config
        for letter in desk.letters.values():
            self.mailbox.tell_in(0, Deliver(letter.agent))
        for name in desk.typed:
            self._own_up(name, "the Courier was cut short")
            if name not in desk.launches.names():
                desk.typed.discard(name)
                desk.receipts.discard(name)
        patience = 60 + 10 * (config.courier.confirm + config.tmux.timeout)
        await self.mailbox.serve(self.handle, lane=lambda m: "" if isinstance(m, Post) else m.agent, within=patience)

    async def handle(self, message: ToCourier) -> Delivery | None:
        if isinstance(message, Post):
            self._post(message.letter, message.delay)
            return None
        desk, name = self.desk, message.agent
        process = None if isinstance(message, Deliver) else message.process
        keys = Keys(desk, name, process, message.within if isinstance(message, Type | Interrupt) else None)
        why = "townwatch failed while typing; see daemon/daemon.log"
        try:
            with self.faults.contain(name):
                try:
                    async with desk.settings.pane_work(), desk.settings.steward(name).keyboard(name):
                        return await self._visit(keys, message)
                except (Refused, HostError) as error:
                    why = str(error)
            self._own_up(name, why)
            return Delivery("unconfirmed" if keys.touched else "refused", why)
        finally:
            self._come_back(name)

    async def _visit(self, keys: Keys, message: Type | Interrupt | Halt | ChooseWait | Deliver) -> Delivery | None:
        match message:
            case Type():
                return await self._type(keys, message)
            case Interrupt():
                return await self._interrupt(keys, message)
            case Halt():
                return await self._halt(keys, message)
            case ChooseWait():
                return await self._choose_wait(keys)
            case Deliver():
                await self._deliver(keys, keys.name)
                return None
            case _:
                assert_never(message)

    def _post(self, letter: Letter, delay: float) -> None:
        self.desk.letters[f"{letter.agent}/{letter.topic}"] = letter
        self.mailbox.tell_in(delay, Deliver(letter.agent))

    def _record(self, event_type: str, name: str, delivery: Delivery, by: str = "", **payload: object) -> Delivery:
        desk, typed = self.desk, self.desk.typed.get(name)
        with desk.events.transaction():
            if typed:
                desk.typed[name], payload["pid"] = replace(typed, unrecorded=""), typed.process.pid
            desk.events.record(
                event_type, name, by=by, label="", outcome=delivery.outcome, reason=delivery.why, **payload
            )
            if delivery.outcome == "submitted":
                self.alerts.clear(f"letter:{name}")
                if typed and (receipt := desk.receipts.get(name)) and receipt.ticket == typed.ticket:
                    desk.receipts[name] = replace(receipt, confirmed=True)
        return delivery

    def _own_up(self, name: str, why: str) -> None:
        """Record a visit to the keyboard that did not reach its end."""
        if (typed := self.desk.typed.get(name)) and typed.unrecorded:
            self._record(typed.unrecorded, name, Delivery("unconfirmed", why))

    async def _type(self, keys: Keys, request: Type) -> Delivery:
        if len(request.text) > MAX_TEXT:
            raise BadInput(f"the text is longer than {MAX_TEXT:,} characters; put it in a file and name that instead")
        if not keyboard.clean(request.text, one_line=True).strip():
            raise BadInput("the text is empty, once its control characters are removed")
        # A person may know that a limit has been lifted early.
        typist = Typist(self.desk, keys, ["rate-limited"] if request.by == HUMAN else [])
        delivery = await typist.say(request.text, command=request.command)
        if request.by == HUMAN and delivery.outcome == "submitted":
            self.desk.letters.discard(f"{request.agent}/{PAUSED}")  # the person has said how it is to go on
        return self._record("agent.nudged", request.agent, delivery, request.by, characters=len(request.text))

    async def _choose_wait(self, keys: Keys) -> Delivery:
        if self.desk.events.skip_if_dry_run("choose to wait", keys.name, "it shows a limit menu"):
            return Delivery("submitted", "in a dry run")
        return self._record("limit.wait_chosen", keys.name, await choose_wait(keys))

    async def _interrupt(self, keys: Keys, request: Interrupt) -> Delivery:
        self.desk.letters.discard(f"{request.agent}/stalled")
        event_type, delivery = await interrupting.interrupt(self.desk, keys, request, self._post)
        return self._record(event_type, request.agent, delivery)

    async def _halt(self, keys: Keys, request: Halt) -> Delivery:
        delivery = Delivery("submitted", "it was at rest")
        async with contextlib.aclosing(interrupting.halt(self.desk, keys, request, self._post)) as steps:
            async for event_type, delivery in steps:
                if event_type == "agent.nudged":
                    self._record(event_type, request.agent, delivery, topic="pause-goal")
                elif event_type:
                    self._record(event_type, request.agent, delivery)
        return delivery

    def _letters(self, name: str) -> list[tuple[str, Letter]]:
        letters = [(key, letter) for key, letter in self.desk.letters.items() if letter.agent == name]
        return sorted(letters, key=lambda item: (item[1].posted, item[0]))

    def _come_back(self, name: str) -> None:
        if (letters := self._letters(name)) and not self.pauses.get(name):
            young = self.desk.clock.now() - letters[-1][1].posted < 30
            self.mailbox.tell_in(min(1 if young else 60, self.desk.settings.config.patrol.every), Deliver(name))

    async def _deliver(self, keys: Keys, name: str) -> None:
        desk, letters = self.desk, self.desk.letters
        for key, letter in self._letters(name):
            if not self._still_wanted(letter):
                letters.discard(key)
        if delivery := await Typist(desk, keys, ["rate-limited"]).finish_unsent():
            self._record("agent.nudged", name, delivery, topic="left unsent")
        for key, letter in () if self.pauses.get(name) else self._letters(name):
            if (desk.settings.muted() and not letter.owed) or desk.clock.now() < letter.not_before:
                continue
            sight = await keys.reach()
            if letter.goal and not sight.recorded:
                continue
            if _is_overtaken(letter, sight.recorded):
                letters.discard(key)
            elif sight.reading.state not in letter.states:
                if not letter.patient and sight.reading.state not in ("draft", "shell", *keyboard.UNREAD):
                    letters.discard(key)
            elif not keyboard.refusal(sight, letter.states) and not sight.deaf:
                return await self._hand_over(keys, key, letter)
        return None

    async def _hand_over(self, keys: Keys, key: str, letter: Letter) -> None:
        desk, age = self.desk, self.desk.clock.now() - letter.posted
        at_start = letter.topic in _GREETINGS and age < desk.settings.config.patrol.startup_grace
        typist, command = Typist(desk, keys, letter.states), letter.command or letter.topic == "compact"
        delivery = await typist.say(letter.text, letter=key, command=command, at_start=at_start)
        if keys.touched or delivery is not NOT_READY:
            self._record("agent.nudged", letter.agent, delivery, topic=letter.topic)
        if desk.settings.dry_run:
            desk.letters.discard(key)
        elif at_start and delivery.outcome == "refused":
            mail = letter.mail if key in desk.letters else 0  # its Enter has marked it as read
            desk.letters[key] = replace(letter, mail=mail, not_before=desk.clock.now() + age / 4)
        elif delivery.taken_back:
            again = desk.clock.now() + desk.settings.config.patrol.step
            desk.letters[key] = replace(letter, mail=0, tries=letter.tries + 1, not_before=again)
        elif desk.letters.get(key) == letter:
            desk.letters[key] = replace(letter, tries=letter.tries + 1)
        elif delivery.outcome == "unconfirmed":
            self._report(letter, delivery.why)

    def _still_wanted(self, letter: Letter) -> bool:
        desk, launch = self.desk, self.desk.launches.running(letter.agent)
        if launch is None or launch.process != letter.process:
            # The Keeper looks at these two when it buries a launch, to see what its successor is still owed.
            return (
                letter.topic in ("prompt", "resume")
                and desk.launches.custody(letter.agent).launch is not None
                and not launch
            )
        task = self.tasks.get(letter.agent)
        if letter.topic == TASK and not (task and task.state == "open" and task.ticket == letter.ticket):
            return False
        if letter.topic == PAUSED and task and task.began > desk.clock.to_wall(letter.posted):
            return False  # it has been given other work since
        if self.pauses.get(letter.agent):
            return letter.owed
        if letter.mail and all(mail.id != letter.mail for mail in desk.mail.inbox(letter.agent)):
            return False
        watch = self.watches.of(letter.agent)
        if (
            letter.topic == "escape"
            and watch
            and watch.activity.busy
            and watch.activity.progress_at > letter.posted + 20
        ):
            return False  # it has gone on by itself
        expired = (
            desk.clock.now() - letter.posted > desk.settings.config.courier.expire and letter.topic not in _NEVER_EXPIRE
        )
        if expired or letter.tries >= _MOST_TRIES:
            self._report(letter, "it was never safe to type" if expired else "the agent did not take it")
            return False
        return True

    def _report(self, letter: Letter, why: str) -> None:
        desk, name = self.desk, letter.agent
        desk.events.record("letter.expired", name, topic=letter.topic, reason=why)
        if not desk.settings.muted():
            self.alerts.tell(
                Alert(f"letter:{name}", "medium", f"{name} did not get its {letter.topic} message: {why}", name)
            )


def _is_overtaken(letter: Letter, turn: Turn | None) -> bool:
    """A person has changed the goal since, or the goal has taken up the work by itself after a restart."""
    if turn is None:
        return False
    goes_on = turn.goal == "active" and turn.state == "running"
    return letter.goal not in ("", turn.goal) or (letter.topic == "resume" and goes_on)
