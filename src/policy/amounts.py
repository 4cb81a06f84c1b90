"""Numbers of tokens, as people write and read them."""

import re

from ..messages.errors import BadInput

AMOUNT_FORMS = 'Write a whole number above 0, such as 500000, "500k", "1.5M" or "5,000,000".'
_SCALES = {"": 1, "k": 10**3, "m": 10**6, "million": 10**6, "b": 10**9, "g": 10**9}
_AMOUNT = re.compile(r"(\d{1,3}(?:[,_ ']\d{3})+|\d+(?:\.\d+)?|\.\d+) ?([a-z]*?)(?: ?tokens?)?", re.ASCII)


def parse_amount(value: object) -> int:
    """Raises `BadInput`. "1,5M" and "5.000" mean different things in different countries, so they are refused."""
    found = _AMOUNT.fullmatch(" ".join(str(value).lower().split())[:40])
    if found and found[2] in _SCALES and (found[2] or "." not in found[1] or isinstance(value, float)):
        amount = round(float(re.sub(r"[,_ ']", "", found[1])) * _SCALES[found[2]])
        if 0 < amount < 10**15:
            return amount
    raise BadInput(f"{value!r:.80} is not a number of tokens. {AMOUNT_FORMS}")


def show_amount(amount: int) -> str:
    """Three digits at most: "950", "12.3k", "5M"."""
    for size, unit in (10**9, "B"), (10**6, "M"), (10**3, "k"):
        if amount >= size * 0.9995:
            return f"{amount / size:.3g}{unit}"
    return str(amount)
