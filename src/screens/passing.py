"""Whether an error is of a kind that passes by itself, as far as its words tell."""

import re

_PASSING = re.compile(
    r"(?i)(?<![\d.:])5\d\d(?![\d.])|overloaded|capacity|high demand|timed? ?out|disconnected|connection|fetch failed"
)


def is_passing(words: str) -> bool:
    return bool(_PASSING.search(words))
