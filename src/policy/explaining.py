"""From a sight to an explanation that is fit to be sent to a stranger, and from that back to a state."""

from collections.abc import Sequence

from msgspec.structs import replace

from ..messages.explanation import Explanation
from ..messages.host import Screen
from ..messages.screen import Reading
from ..messages.sight import Sight
from ..screens import Profile, mask, plain, read
from ..screens.paint import painted
from ..screens.text import FRAME, rows_of
from . import evidence


def explain(name: str, profile: Profile, sight: Sight, secrets: Sequence[str], installed: str = "") -> Explanation:
    screen, turn, reading = _masked(sight.screen, secrets), sight.turn, sight.reading
    if turn:
        words = {"error": mask(turn.error, secrets), "last_words": ""}
        turn = replace(turn, conversation=None, **words)
    shown = read(profile, screen)
    number = deciding_row(screen, shown)
    return Explanation(
        explanation=1,
        name=name,
        kind=profile.name,
        state=reading.state,
        safe_to_type=reading.safe_to_type and not sight.disputed,
        why=reading.why,
        rule=sight.rule,
        row="" if number is None else rows_of(screen.text)[number],
        colours="" if number is None else painted_rows(screen)[number],
        box=shown.box or "",
        signals=sight.signals,
        version=(turn.version if turn else "") or installed,
        tested=profile.tested,
        one_shot=sight.one_shot,
        turn=turn,
        screen=screen,
    )


def read_again(profile: Profile, saved: Explanation) -> Reading:
    """What today's rules and this profile make of the same evidence."""
    shown = evidence.NO_SCREEN if saved.one_shot else read(profile, saved.screen)
    weighed = evidence.weigh(shown, 0, saved.turn, one_shot=saved.one_shot)
    process = next((signal for signal in saved.signals if signal.source == "process"), None)
    if process:
        return Reading(process.state, False, process.why)
    return evidence.in_dispute(weighed) if weighed.disputed else weighed.reading


def deciding_row(screen: Screen, reading: Reading) -> int | None:
    """A message or a draft may begin with a row of padding, which would tell nobody anything."""
    rows = rows_of(screen.text)
    below = range(len(rows) if reading.row is None else reading.row, len(rows))
    return next((at for at in below[:3] if rows[at].strip(FRAME)), next(iter(below), None))


def painted_rows(screen: Screen) -> list[str]:
    """Each row as `painted_prompt` and `painted_error` see it. Empty for one with no style."""
    return [row.text.rstrip() if "<" in row.text else "" for row in painted(screen.text)]


def _masked(screen: Screen, secrets: Sequence[str]) -> Screen:
    """Rows with no secret keep their colours, which tell a suggestion from a draft."""
    rows, bare = screen.text.split("\n"), plain(screen.text)
    hidden = mask(bare, secrets).split("\n")
    coloured = dict(zip(bare.split("\n"), rows, strict=False))
    cursor = screen.cursor and (screen.cursor[0], screen.cursor[1] + len(hidden) - len(rows))
    text = "\n".join(coloured.get(row) or f"\x1b[0m{row}" * bool(row) for row in hidden)
    return replace(screen, text=text, title=mask(screen.title, secrets), cursor=cursor)
