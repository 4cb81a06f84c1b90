"""Interrupting a turn: to get a stalled agent going again, or to pause one."""

from collections.abc import AsyncGenerator, Callable, Sequence

from ...messages.sight import Sight
from ...messages.speech import A_PERSON_IS_THERE, PAUSED, Delivery, Halt, Interrupt, Letter
from ...policy import keyboard
from ...policy.review import ATTENDED
from .keys import Desk, Keys, Refused
from .typist import Escaped, Typist

AFTER_ESCAPE = "You were interrupted because nothing had moved for a long time. Please continue where you left off."
AFTER_PAUSE = "You were paused, and may now go on. Please continue where you left off."
_OUR_PRODS = ("townwatch: no progress", "[DOG] ", "Boot wake:", "Boot check-in:")

Post = Callable[[Letter, float], None]
Done = tuple[str, Delivery]
"""With the type of the event that records it."""


async def interrupt(desk: Desk, keys: Keys, request: Interrupt, post: Post) -> Done:
    name, sight = request.agent, await keys.reach()
    _require_a_turn(sight)
    reminder = _reminder(AFTER_ESCAPE, sight.reading.prompts) if desk.settings.profile(name).forgets_interrupted else ""
    # Stored first, so that the agent is not left stranded even if we die right after the Escape.
    post(Letter(name, "escape", reminder or AFTER_ESCAPE, sight.process, ("idle",), desk.clock.now(), True, True), 1)
    if _has_a_goal(sight) and desk.settings.profile(name).pause_goal:  # Escape pauses it, as if a person had
        post(_resumption(desk, sight, name, "goal"), 1)
    outcome = await Typist(desk, keys).escape(sight)
    if outcome == "unheeded" or (outcome == "busy" and not (request.insist or reminder)):
        desk.letters.discard(f"{name}/escape")
    return _done(outcome)


async def halt(desk: Desk, keys: Keys, request: Halt, post: Post) -> AsyncGenerator[Done, None]:
    """Words would not stop an agent's own goal, so that gets its command."""
    name, profile, sight = request.agent, desk.settings.profile(request.agent), await keys.reach()
    if not request.first and 0 <= desk.clock.wall() - sight.pane.touched < ATTENDED:
        yield "", A_PERSON_IS_THERE
        return

    if _has_a_goal(sight) and profile.pause_goal:
        post(_resumption(desk, sight, name, PAUSED), 1)
        # The command comes first. Between two of a goal's turns, Escape would mean something else.
        yield "agent.nudged", await _pause_goal(desk, keys, profile.pause_goal)
        sight = await keys.look()
    elif sight.busy and f"{name}/{PAUSED}" not in desk.letters:
        text = _reminder(AFTER_PAUSE, sight.reading.prompts) or AFTER_PAUSE
        post(Letter(name, PAUSED, text, sight.process, ("idle",), desk.clock.now(), True, True), 1)
    if sight.busy:
        _require_a_turn(sight)
        yield _done(await Typist(desk, keys).escape(sight, for_good=True))


async def _pause_goal(desk: Desk, keys: Keys, command: str) -> Delivery:
    try:
        delivery = await Typist(desk, keys, ["rate-limited"]).say(command, command=True)
    except Refused as refusal:  # its turn may still be open to an Escape
        return Delivery("unconfirmed" if keys.touched else "refused", str(refusal))
    if delivery.outcome != "submitted":
        return delivery
    if _has_a_goal(await keys.until(lambda seen: not _has_a_goal(seen))):
        return Delivery("unconfirmed", "its goal is still active")
    return Delivery("submitted", "its goal is paused")


def _resumption(desk: Desk, sight: Sight, name: str, topic: str) -> Letter:
    """For a goal that we are about to pause."""
    text, now = desk.settings.profile(name).resume_goal, desk.clock.now()
    return Letter(name, topic, text, sight.process, ("idle", "working"), now, True, True, command=True, goal="paused")


def _has_a_goal(sight: Sight) -> bool:
    return bool(sight.recorded and sight.recorded.goal == "active")


def _require_a_turn(sight: Sight) -> None:
    if why := keyboard.bars_interrupt(sight) or ("" if sight.busy else "it is no longer busy"):
        raise Refused(why)
    if sight.generic and sight.by_lines:
        raise Refused("it reads by lines, so Escape would only become the start of its next line")


def _reminder(lead: str, prompts: Sequence[str]) -> str:
    """The message to continue, with the request that was interrupted. Empty if that is not on the screen."""
    task = next((prompt for prompt in reversed(prompts) if not prompt.startswith(_OUR_PRODS)), "")
    return task if not task or task.startswith(lead) else f"{lead} The request was: {task}"


def _done(outcome: Escaped) -> Done:
    if outcome == "unheeded":
        return "interrupt.failed", Delivery("unconfirmed", "its turn went on")
    return "agent.interrupted", Delivery(
        "ignored" if outcome == "unmoved" else "submitted", f"after Escape it was {outcome}"
    )
