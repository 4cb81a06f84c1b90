"""When typing is safe, and how to tell our own text from a person's."""

import re
import zlib
from collections.abc import Collection, Sequence

from msgspec.structs import replace

from ..messages.health import Sight
from ..messages.host import Screen, Terminal
from ..messages.screen import Reading, ScreenState
from ..messages.speech import Typed
from ..screens import Profile, drawn, holds, plain, read, squash

LINE_MODE_LIMIT = 4000
"""The kernel cuts a longer line short when a program reads by lines."""

_REFUSALS: dict[ScreenState, str] = {
    "draft": "somebody has a draft in its input box",
    "approval": "it is waiting for an approval",
    "question": "it shows a menu",
    "startup-dialog": "it shows a start-up dialog",
    "rate-limited": "it is waiting for a usage limit to reset",
    "shell": "a shell has its keyboard",
    "unknown": "its screen cannot be read",
}


def clean(text: str, *, one_line: bool) -> str:
    """Without control characters. A program with no input box would act on each line unchecked, so it gets one."""
    text = re.sub(r"\r\n?|[\u2028\u2029]", "\n", text).replace("\t", " ")
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]", "", text).strip("\n")
    return text.replace("\n", " ") if one_line else text


def as_message(text: str) -> str:
    """An input box runs some beginnings as commands, and has Enter complete or escape some endings."""
    text = f"Message: {text}" if re.match(r"\s*(?:[/!]|(?:exit|quit|:w?q!?)\s*$)", text) else text
    return f"{text} " if re.search(r"(?:[@$]\S*|\\)$", text[-500:]) else text


def refusal(sight: Sight, despite: Collection[ScreenState] = ()) -> str:
    """Why nothing may be typed. Empty if it may."""
    reading = sight.reading
    if sight.pane.in_mode or sight.pane.dead:
        return "its pane is in copy mode or takes no input" if sight.pane.server else "it runs without a terminal"
    if reading.safe_to_type or (reading.state in despite and reading.box == ""):
        return ""
    return _REFUSALS["draft"] if reading.box else _REFUSALS.get(reading.state, "it shows no empty input box")


def digest(screen: Screen) -> int:
    return zlib.crc32(screen.text.encode(errors="replace"))


def discount(
    profile: Profile, screen: Screen, reading: Reading, typed: Typed, terminal: Terminal, *, generic: bool
) -> tuple[Reading, bool]:
    """The reading as it would be without our own text on the screen, and whether that text awaits its Enter."""
    if generic:
        if not reading.safe_to_type and typed.texts and (typed.unsent or terminal.unread):
            bare = screen.text
            for text in reversed(typed.texts):
                bare = _without_echo(bare, text)
            reading = read(profile, Screen(bare, screen.title)) if bare != screen.text else reading
        return reading, bool(typed.unsent) and reading.box == ""
    as_before: ScreenState = "working" if reading.busy else "idle" if typed.state == "working" else typed.state
    if typed.unsent and reading.box and _is_ours(reading.box, typed):
        state = as_before if reading.state in ("draft", "working") else reading.state
        return replace(reading, state=state, box="", safe_to_type=state != "rate-limited"), True
    if typed.smeared == digest(screen) and terminal.echoing and (typed.unsent or terminal.unread):
        busy = typed.state == "working"
        return replace(reading, state=typed.state, box="", safe_to_type=True, busy=busy), bool(typed.unsent)
    return reading, False


def _is_ours(box: str, typed: Typed) -> bool:
    """Any long paste collapses to much the same placeholder, so once we have seen ours, only that one will do."""
    return squash(box) == squash(typed.box) if typed.box else holds(box, typed.unsent)


def restored(box: str, prompts: Sequence[str]) -> bool:
    """Whether the box holds only prompts that had been submitted: what an agent puts back after Escape."""
    rest = squash(box)
    for prompt in sorted(map(squash, prompts), key=len, reverse=True):
        rest = rest.replace(prompt, "", 1)
    return not rest or any(holds(box, prompt) for prompt in prompts)


def accepted(sight: Sight, text: str) -> bool:
    """Whether the transcript shows the text as submitted, although something now hides or fills the box."""
    return any(holds(prompt, text) for prompt in sight.reading.prompts[-1:])


def shows(screen: Screen, text: str) -> bool:
    """Whether the start of the text is on the screen, however wrapped."""
    return drawn(text, screen.text)[:40] in squash(plain(screen.text))


def _without_echo(screen: str, text: str) -> str:
    shown, typed = plain(screen), drawn(text, screen)
    places = [index for index, char in enumerate(shown) if not char.isspace()]
    squashed = "".join(shown[index] for index in places)
    if typed and squashed.endswith(typed):
        return shown[: places[-len(typed)]]
    return "" if len(squashed) > 200 and typed.endswith(squashed) else screen
