"""Whether a reply ends by asking its reader something. Screens and records share this one rule."""

import re
from collections.abc import Sequence

from .text import indent

_NUMBERED = re.compile(r"\s*[*_(]*(?:Option )?(?:\d{1,2}|[A-Za-z])[.):][*_]* ")
_BULLET = re.compile(r"\s*[-*•] ")
_ADDRESSED = re.compile(r"(?i)\b(?:which|you|your|should|shall)\b")


def ends_in_question(lines: Sequence[str]) -> bool:
    """The question may be followed by a list of choices. Above bullets it may be a mere heading, as "What changed?"."""
    lines = [line for line in lines if line.strip()]
    asked = [at for at, line in enumerate(lines) if line.rstrip().rstrip("*_)").endswith(("?", "？"))]
    return any(_are_choices(lines[at + 1 :], " ".join(lines[max(at - 1, 0) : at + 1])) for at in asked)


def _are_choices(rest: Sequence[str], question: str) -> bool:
    if not rest:
        return True
    item = _BULLET if _BULLET.match(rest[0]) and _ADDRESSED.search(question) else _NUMBERED
    outermost = [line for line in rest if indent(line) <= indent(rest[0])]
    return len(outermost) > 1 and all(map(item.match, outermost))
