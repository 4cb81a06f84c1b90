"""How many tokens an agent has spent since a given time."""

from msgspec.structs import replace

from ..messages.config import HOUR, MINUTE
from ..messages.custody import Custody
from ..messages.health import Watch
from ..messages.tasks import Spending

WINDOW = 24 * HOUR
MARK_EVERY = 10 * MINUTE
_KEPT = 72 * HOUR


def total(custody: Custody, watch: Watch | None) -> int | None:
    """Over all its launches. None if its records have never said."""
    counts = [each for each in (custody.tokens, watch.tokens if watch else None) if each is not None]
    return sum(counts) if counts else None


def latest(spending: Spending) -> int:
    return spending.marks[-1][1] if spending.marks else 0


def mark(spending: Spending, tokens: int, wall: float) -> Spending:
    """The latest mark is moved along until it is `MARK_EVERY` from the one before it."""
    marks = spending.marks
    if tokens == latest(spending):
        return spending
    if len(marks) > 1 and wall - marks[-2][0] < MARK_EVERY:
        marks = marks[:-1]
    old = sum(at < wall - _KEPT for at, _ in marks)
    return replace(spending, marks=(*marks[max(old - 1, 0) :], (wall, tokens)))


def before(spending: Spending, wall: float) -> int:
    """The total at that time, to within ten minutes' spending."""
    return max((tokens for at, tokens in spending.marks if at <= wall), default=0)


def toward_the_ceiling(spending: Spending, tokens: int, wall: float) -> int:
    return tokens - max(before(spending, wall - WINDOW), spending.forgiven)
