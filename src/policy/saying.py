"""What an agent is doing or last said, in its own words. They are shown to a person, and never stored."""

from collections.abc import Callable, Sequence

from ..messages.sight import Sight
from ..screens import excerpt, mask, plain, squash
from ..screens.text import rows_of
from .evidence import from_records

LONGEST = 200
_ROWS_OF_A_DIALOG = 2
_ROWS_OF_A_GREETING = 3
_CONTEXT = 8
"""Rows that are masked together, since a secret may be wrapped over several."""


def words_of(sight: Sight, secrets: Callable[[], Sequence[str]]) -> str:
    """One line, masked. Empty if it has said nothing."""
    reading, turn, beat = sight.reading, sight.recorded, sight.beat
    if beat and sight.own_beat and beat.state == "stuck" and beat.context:
        words = mask(beat.context, secrets())
    elif reading.state in ("approval", "question", "startup-dialog") and reading.box is None:
        words = _dialog(excerpt(sight.screen, 3 * _CONTEXT, secrets()).splitlines(), reading.menu, sight.generic)
    elif reading.banner:
        words = mask(reading.banner, secrets())
    elif turn and turn.last_words and not (reading.busy and reading.output):
        words = _last_line(turn.last_words)
    elif reading.output and not sight.generic and _has_begun(sight):
        words = _last_line(mask("\n".join(reading.output[-_CONTEXT:]), secrets()))
    elif sight.generic and sight.screen.text.strip():
        words = _last_line(mask("\n".join(rows_of(sight.screen.text)[-_CONTEXT:]), secrets()))
    else:
        return ""
    words = " ".join(plain(words).split())
    return words if len(words) <= LONGEST else words[: LONGEST - 1] + "…"


def why_idle(sight: Sight) -> str:
    """An empty input box looks the same before the first prompt and after the last reply."""
    if (recorded := from_records(sight.turn)).state == "idle":
        return recorded.why
    if sight.reading.rejected:
        return "one of its hooks rejected the last message"
    return "it is waiting for its next message" if _has_begun(sight) else "it has not been asked anything yet"


def _has_begun(sight: Sight) -> bool:
    """The first prompt leaves the screen only when output pushes it off."""
    reading = sight.reading
    if reading.greeting and not reading.busy:
        return False
    return bool(reading.prompts) or reading.state != "idle" or len(reading.output) > _ROWS_OF_A_GREETING


def _last_line(text: str) -> str:
    return next((line for line in reversed(text.splitlines()) if any(map(str.isalnum, line))), "")


def _dialog(rows: list[str], menu: Sequence[str], by_lines: bool) -> str:
    """The rows just above its choices, which say what it asks."""
    end = len(rows)
    for label in reversed(menu):
        end = max((at for at, row in enumerate(rows[:end]) if squash(label)[:20] in squash(row)[:28]), default=end)
    return " · ".join(rows[:end][-1 if by_lines else -_ROWS_OF_A_DIALOG :])
