"""The Courier: the only actor that types into a pane. Each agent has a lane, so messages never interleave."""

from collections.abc import Sequence
from typing import Any, assert_never

from msgspec.structs import replace

from ..hosts.protocol import HostError
from ..messages.errors import BadInput
from ..messages.speech import MAX_TEXT, Alert, ChooseWait, Deliver, Delivery, Interrupt, Letter, ToCourier, Type
from ..policy import keyboard
from .keys import Keys, Refused
from .limit_menu import choose_wait
from .typist import NOT_READY, Typist
from .world import World

AFTER_ESCAPE = "You were interrupted because nothing had moved for a long time. Please continue where you left off."
_NEVER_EXPIRE = ("prompt", "handoff")
_GREETINGS = ("prompt", "handoff", "resume")
_MOST_TRIES = 3
_OUR_PRODS = ("townwatch: no progress", "[DOG] ", "Boot wake:", "Boot check-in:")


def _reminder(prompts: Sequence[str]) -> str:
    """The message to continue, with the request that was interrupted. Empty if that is not on the screen."""
    task = next((prompt for prompt in reversed(prompts) if not prompt.startswith(_OUR_PRODS)), "")
    return task if not task or task.startswith(AFTER_ESCAPE) else f"{AFTER_ESCAPE} The request was: {task}"


class Courier:
    def __init__(self, world: World) -> None:
        self._world = world

    async def run(self) -> None:
        world = self._world
        for letter in world.store.letters.values():
            world.courier.tell_in(0, Deliver(letter.agent))
        for name in world.store.typed:
            self._own_up(name, "the Courier was cut short")
        patience = 60 + 10 * (world.config.courier.confirm + world.config.tmux.timeout)
        await world.courier.serve(self.handle, lane=lambda message: message.agent, within=patience)

    async def handle(self, message: ToCourier) -> Delivery | None:
        world, name = self._world, message.agent
        if isinstance(message, Deliver):
            keys = Keys(world, name, None)
        else:
            keys = Keys(world, name, message.process, getattr(message, "within", None))
        try:
            async with world.pane_work(), world.steward(name).keyboard(name):
                match message:
                    case Type():
                        return await self._type(Typist(world, keys), message)
                    case Interrupt():
                        return await self._interrupt(keys, message)
                    case ChooseWait():
                        return await self._choose_wait(keys)
                    case Deliver():
                        return await self._deliver(keys, name)
                    case _:
                        assert_never(message)
        except (Refused, HostError) as error:
            self._own_up(name, str(error))
            return Delivery("unconfirmed" if keys.touched else "refused", str(error))
        finally:
            self._come_back(name)

    def _record(self, event_type: str, name: str, delivery: Delivery, by: str = "", **payload: Any) -> Delivery:
        world, typed = self._world, self._world.store.typed.get(name)
        with world.store.transaction():
            if typed:
                world.store.typed[name], payload["pid"] = replace(typed, unrecorded=""), typed.process.pid
            world.record(event_type, name, by=by, outcome=delivery.outcome, reason=delivery.why, **payload)
        return delivery

    def _own_up(self, name: str, why: str) -> None:
        """Record a visit to the keyboard that did not reach its end."""
        if (typed := self._world.store.typed.get(name)) and typed.unrecorded:
            self._record(typed.unrecorded, name, Delivery("unconfirmed", why))

    async def _type(self, typist: Typist, request: Type) -> Delivery:
        if len(request.text) > MAX_TEXT:
            raise BadInput(f"the text is longer than {MAX_TEXT:,} characters; put it in a file and name that instead")
        if not keyboard.clean(request.text, one_line=True).strip():
            raise BadInput("the text is empty, once its control characters are removed")
        delivery = await typist.say(request.text, command=request.command)
        return self._record("agent.nudged", request.agent, delivery, request.by, characters=len(request.text))

    async def _choose_wait(self, keys: Keys) -> Delivery:
        if self._world.only_pretend("choose to wait", keys.name, "it shows a limit menu"):
            return Delivery("submitted", "in a dry run")
        return self._record("limit.wait_chosen", keys.name, await choose_wait(keys))

    async def _interrupt(self, keys: Keys, request: Interrupt) -> Delivery:
        world, name = self._world, request.agent
        sight = await keys.look()
        if why := keyboard.refusal(sight) or ("" if sight.busy else "it is no longer busy"):
            raise Refused(why)
        # Stored first, so that the agent is not left stranded even if we die right after the Escape.
        world.store.letters.discard(f"{name}/stalled")
        reminder = _reminder(sight.reading.prompts) if world.profile(name).forgets_interrupted else ""
        text = reminder or AFTER_ESCAPE
        world.send(Letter(name, "escape", text, sight.process, ("idle",), world.clock.now(), True, True), delay=1)
        outcome = await Typist(world, keys).escape(sight)
        if outcome == "busy" and not (request.insist or reminder):
            world.store.letters.discard(f"{name}/escape")
        delivery = Delivery("ignored" if outcome == "unmoved" else "submitted", f"after Escape it was {outcome}")
        return self._record("agent.interrupted", name, delivery)

    def _letters(self, name: str) -> list[tuple[str, Letter]]:
        letters = [(key, letter) for key, letter in self._world.store.letters.items() if letter.agent == name]
        return sorted(letters, key=lambda item: (item[1].posted, item[0]))

    def _come_back(self, name: str) -> None:
        if letters := self._letters(name):
            young = self._world.clock.now() - letters[-1][1].posted < 30
            self._world.courier.tell_in(min(1 if young else 60, self._world.config.patrol.every), Deliver(name))

    async def _deliver(self, keys: Keys, name: str) -> None:
        world, letters = self._world, self._world.store.letters
        for key, letter in self._letters(name):
            if not self._still_wanted(letter):
                letters.discard(key)
        if delivery := await Typist(world, keys, ["rate-limited"]).finish_unsent():
            self._record("agent.nudged", name, delivery, topic="left unsent")
        for key, letter in self._letters(name):
            if (world.muted() and not letter.owed) or world.clock.now() < letter.not_before:
                continue
            sight = await keys.look()
            if sight.reading.state not in letter.states:
                if not letter.patient and sight.reading.state not in ("draft", "unknown", "shell"):
                    letters.discard(key)
            elif not keyboard.refusal(sight, letter.states) and not sight.deaf:
                return await self._hand_over(keys, key, letter)
        return None

    async def _hand_over(self, keys: Keys, key: str, letter: Letter) -> None:
        world, age = self._world, self._world.clock.now() - letter.posted
        at_start = letter.topic in _GREETINGS and age < world.config.patrol.startup_grace
        typist, command = Typist(world, keys, letter.states), letter.topic == "compact"
        delivery = await typist.say(letter.text, letter=key, command=command, at_start=at_start)
        if keys.touched or delivery is not NOT_READY:
            self._record("agent.nudged", letter.agent, delivery, topic=letter.topic)
        if world.dry_run:
            world.store.letters.discard(key)
        elif at_start and delivery.outcome == "refused":
            mail = letter.mail if key in world.store.letters else 0  # its Enter has marked it as read
            world.store.letters[key] = replace(letter, mail=mail, not_before=world.clock.now() + age / 4)
        elif world.store.letters.get(key) == letter:
            world.store.letters[key] = replace(letter, tries=letter.tries + 1)
        elif delivery.outcome == "unconfirmed":
            self._report(letter, delivery.why)

    def _still_wanted(self, letter: Letter) -> bool:
        world, launch = self._world, self._world.running(letter.agent)
        if launch is None or launch.process != letter.process:
            # The Keeper looks at these two when it buries a launch, to see what its successor is still owed.
            return (
                letter.topic in ("prompt", "resume") and world.custody(letter.agent).launch is not None and not launch
            )
        if letter.mail and all(mail.id != letter.mail for mail in world.store.inbox(letter.agent)):
            return False
        watch = world.watch(letter.agent)
        if letter.topic == "escape" and watch and watch.busy and watch.progress_at > letter.posted + 20:
            return False  # it has gone on by itself
        expired = world.clock.now() - letter.posted > world.config.courier.expire and letter.topic not in _NEVER_EXPIRE
        if expired or letter.tries >= _MOST_TRIES:
            self._report(letter, "it was never safe to type" if expired else "the agent did not take it")
            return False
        return True

    def _report(self, letter: Letter, why: str) -> None:
        world, name = self._world, letter.agent
        world.record("letter.expired", name, topic=letter.topic, reason=why)
        if not world.muted():
            world.alert(
                Alert(f"letter:{name}", "medium", f"{name} did not get its {letter.topic} message: {why}", name)
            )
