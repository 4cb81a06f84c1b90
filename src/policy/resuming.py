"""When a conversation is given up.

A resumed start that dies before its prompt proves nothing: the program may be broken, as in the middle of an update.
So a fresh start follows at once, as a trial. If that reaches its prompt, the conversation was at fault. If it dies
too, the conversation is kept, and there is no new trial for as long as the program goes on failing in that way.
"""

from msgspec.structs import replace

from ..messages.custody import Custody, Doubt
from ..messages.health import Note
from ..messages.speech import Alert
from .death import Death


def after_failed_resume(custody: Custody, death: Death, failure: int) -> Custody:
    """`failure` is a hash of how it died. One death by a signal may be anybody's doing, so that takes two."""
    assert custody.conversation
    was = custody.doubt
    killed = death.forced or death.exit.signal is not None
    doubt = Doubt(custody.conversation, custody.why, death.lived, was.broken_as if was else 0)
    if failure == doubt.broken_as or (killed and not was):
        return replace(custody, doubt=doubt)
    return replace(custody, doubt=replace(doubt, on_trial=True), due="trial")


def after_failed_trial(custody: Custody, doubt: Doubt, failure: int) -> Custody:
    return replace(custody, conversation=doubt.conversation, doubt=replace(doubt, on_trial=False, broken_as=failure))


def not_guessed(name: str, neighbour: str, now: float) -> tuple[Note, Alert]:
    """What to say when the latest conversation in its directory may be a neighbour's."""
    why = f"the latest conversation in its directory may be {neighbour}'s, and its way to resume names none"
    news = f"{name} starts fresh, because {why}; give each a directory of its own, or resume with `{{id}}`"
    return Note("resume.failed", why), Alert(f"resume:{name}:{now}", "medium", news, name, unique=True)


def give_up(name: str, doubt: Doubt) -> list[Alert | Note]:
    """What to say when the trial has reached its prompt."""
    which = doubt.conversation.id
    news = f"{name} could not resume its conversation {which} ({doubt.why}), so it starts fresh"
    return [Note("resume.failed", doubt.why, which), Alert(f"resume:{name}:{which}", "medium", news, name, unique=True)]
