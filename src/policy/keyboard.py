"""When typing is safe, and how to tell our own text from a person's."""

import re
import zlib
from collections.abc import Collection, Sequence

from msgspec.structs import replace

from ..messages.host import Screen, Terminal
from ..messages.screen import Reading, ScreenState
from ..messages.sight import Sight
from ..messages.speech import Delivery, Obstacle, Typed
from ..screens import Profile, drawn, field, holds, letters, plain, read, squash, steady_digest

UNREAD: tuple[ScreenState, ...] = ("unknown", "starting")
DEAF = Delivery("ignored", "it is not reading its keyboard; the text reaches it if it starts again")
OBSTACLES: dict[Obstacle, str] = {
    "dialog": "it reads what is typed and does not show it, so it is probably at a dialog",
    "draft": "a draft or a question stands where the text would go",
}

_REFUSALS: dict[ScreenState, str] = {
    "draft": "somebody has a draft in its input box",
    "approval": "it is waiting for an approval",
    "question": "it is waiting for an answer",
    "startup-dialog": "it shows a start-up dialog",
    "rate-limited": "it is waiting for a usage limit to reset",
    "shell": "a shell has its keyboard",
    "unknown": "its screen cannot be read",
    "starting": "it has not drawn its screen yet",
}


def clean(text: str, *, one_line: bool) -> str:
    """Without control characters. A program with no input box would act on each line unchecked, so it gets one."""
    text = re.sub(r"\r\n?|[\u2028\u2029]", "\n", text).replace("\t", " ")
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]", "", text).strip("\n")
    return text.replace("\n", " ") if one_line else text


def as_message(text: str, *, known_kind: bool = True) -> str:
    """An input box runs some beginnings as commands, and has Enter complete or escape some endings."""
    commands, endings = (r"[/!]|(?:exit|quit|:w?q!?)\s*$", r"[@$]\S*|\\") if known_kind else (r"[/!]", r"@\S*")
    text = f"Message: {text}" if re.match(rf"\s*(?:{commands})", text) else text
    return f"{text} " if re.search(rf"(?:{endings})$", text[-500:]) else text


def is_plain(text: str) -> bool:
    """Whether an input box takes it in one piece and opens no menu for it, so that nothing follows once it shows."""
    return len(text.encode()) <= 1000 and not text.startswith("/")


def refusal(sight: Sight, despite: Collection[ScreenState] = ()) -> str:
    """Why nothing may be typed. Empty if it may."""
    reading = sight.reading
    if sight.pane.in_mode or sight.pane.dead:
        return "its pane is in copy mode or takes no input" if sight.pane.server else "it runs without a terminal"
    if sight.one_shot:
        return "it has its one prompt from its command line, and takes no messages"
    if reading.safe_to_type or (reading.state in despite and reading.box == ""):
        return ""
    if reading.box:
        return _REFUSALS["draft"]
    general = _REFUSALS.get(reading.state)
    return f"{general} ({reading.why})" if general else reading.why


def is_unreadable(sight: Sight) -> bool:
    """Whether its screen says nothing, as in the middle of a redraw. Its records may still give it a state."""
    shown = (signal.state for signal in sight.signals if signal.source == "screen")
    return not sight.reading.safe_to_type and any(state in UNREAD for state in (sight.reading.state, *shown))


def bars_interrupt(sight: Sight) -> str:
    """Why not even the key that stops a turn may be pressed. It may be in Vim's normal mode too."""
    reading = sight.reading
    shown = next((signal.phase for signal in sight.signals if signal.source == "screen"), "silent")
    in_a_turn = reading.state in ("working", "api-error", "rate-limited") and reading.busy and shown == "running"
    reaches_it = reading.box == "" or reading.command_mode or reading.between_prompts
    is_clear = in_a_turn and reaches_it and not (sight.disputed or sight.pane.in_mode)
    return "" if is_clear else refusal(sight)


def unfit(sight: Sight, text: str) -> str:
    """Why the terminal of a program without a profile could not prove that it got this text. Empty if it could."""
    if not sight.generic:
        return ""
    if sight.by_lines and not sight.echoing:
        return "its terminal hides what is typed, as at a password prompt"
    if sight.echoing and not sight.by_lines:
        return "it waits for a single key, which any message would answer"
    if sight.by_lines and len(text.encode()) > sight.longest_line:
        return f"it reads by lines, which hold at most {sight.longest_line:,} bytes"
    return ""


def digest(screen: Screen) -> int:
    return zlib.crc32(screen.text.encode(errors="replace"))


def discount(
    profile: Profile, screen: Screen, reading: Reading, typed: Typed, terminal: Terminal
) -> tuple[Reading, bool]:
    """The reading as it would be without our own text on the screen, and whether that text awaits its Enter."""
    if profile.by_lines and not reading.safe_to_type:
        reading = _read_after_us(profile, screen, typed)
    if not profile.by_lines:
        reading, ours = _discount_box(screen, reading, typed, terminal)
    elif typed.spot or typed.probing:
        reading, ours = _discount_field(profile, screen, reading, typed)
        ours = ours and not terminal.by_lines  # it has left its line editor, which took the text with it
    else:
        reading, ours = _discount_line(profile, screen, reading, typed, terminal)
    if typed.obstacle and not ours and reading.safe_to_type and typed.obstacle_on == steady_digest(screen):
        state: ScreenState = "question" if typed.obstacle == "dialog" else "draft"
        return replace(reading, state=state, safe_to_type=False, box=None, why=OBSTACLES[typed.obstacle]), False
    return reading, ours


def _read_after_us(profile: Profile, screen: Screen, typed: Typed) -> Reading:
    """A program that prints nothing in reply leaves our message as its last line, and that may read as a question."""
    reading = read(profile, screen)
    if reading.state in ("approval", "question") and reading.output:
        sign = profile.sign.match(last := reading.output[-1]) or re.match(r"\w+: ", last)
        ours = (text for text in typed.texts if text.endswith("?") or profile.asks.search(text))
        if {last, last[sign.end() if sign else 0 :]}.intersection(ours):
            return replace(reading, state="idle", safe_to_type=True, box="")
    return reading


def _discount_field(profile: Profile, screen: Screen, reading: Reading, typed: Typed) -> tuple[Reading, bool]:
    if typed.probing and reading.box == field.PROBE:
        return replace(reading, state="idle", box="", safe_to_type=True), False
    if typed.spot and typed.unsent and (bare := field.without(screen, typed.unsent, typed.spot)):
        return _read_after_us(profile, bare, typed), True
    return reading, False


def _discount_line(
    profile: Profile, screen: Screen, reading: Reading, typed: Typed, terminal: Terminal
) -> tuple[Reading, bool]:
    if not reading.safe_to_type and typed.texts and (typed.unsent or terminal.unread):
        bare = screen.text
        for text in reversed(typed.texts):
            bare = _without_echo(bare, text)
        reading = _read_after_us(profile, Screen(bare, screen.title), typed) if bare != screen.text else reading
    if not typed.unsent:
        return reading, False
    _, echoed, behind = letters(field.open_line(screen)).rpartition(letters(typed.unsent)[-20:] or "?")
    if echoed and behind:
        return replace(reading, state="draft", box=behind, safe_to_type=False, why="text behind ours"), False
    return reading, reading.box == "" and terminal.by_lines and terminal.echoing


def _discount_box(screen: Screen, reading: Reading, typed: Typed, terminal: Terminal) -> tuple[Reading, bool]:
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


def is_answered(sight: Sight, text: str) -> bool:
    """Whether the agent has begun its reply to the text."""
    reading = sight.reading
    return accepted(sight, text) and not reading.rejected and reading.dialogue[-1:] == reading.output[-1:] != ()


def has_reacted(before: Sight, after: Sight, typed: Typed) -> bool:
    """Whether Enter did something, although our text is where it was."""
    if typed.spot:
        return not typed.spot.caret and after.screen != before.screen
    reading = after.reading
    # Above its first message, an agent may still be drawing its logo.
    is_news = bool(reading.prompts) or reading.rejected or reading.vetting
    return is_news and not before.reading.busy and reading.transcript != before.reading.transcript


def runs_on(before: Sight, after: Sight) -> bool:
    """Whether the very turn that we tried to interrupt is still running."""

    def marks(sight: Sight) -> tuple[object, ...]:
        return (sight.recorded.at, sight.recorded.prompts) if sight.recorded else (), sight.reading.transcript

    return after.reading.busy and not after.generic and marks(before) == marks(after)


def is_smeared(sight: Sight, text: str) -> bool:
    """Whether the kernel, and not the frozen agent, has drawn the text over its screen."""
    unclear = sight.reading.state in ("draft", *UNREAD)
    shown = drawn(text, sight.screen.text)[:40] in squash(plain(sight.screen.text))
    return sight.echoing and unclear and not sight.generic and shown


def _without_echo(screen: str, text: str) -> str:
    shown, typed = plain(screen), drawn(text, screen)
    places = [index for index, char in enumerate(shown) if not char.isspace()]
    squashed = "".join(shown[index] for index in places)
    if typed and squashed.endswith(typed):
        return shown[: places[-len(typed)]]
    return "" if len(squashed) > 200 and typed.endswith(squashed) else screen
