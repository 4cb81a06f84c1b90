"""Small JSON objects, read and written by the `json` package's own C half.

`json` itself imports `re`, which alone would use up most of the time that `heartbeat` may take.
"""

from _json import encode_basestring_ascii as _quote
from _json import make_scanner

from ..messages.errors import BadInput
from .text import decode


class _Defaults:
    strict = False
    object_hook = object_pairs_hook = None
    parse_int = int
    parse_float = parse_constant = float


def dump_object(**members: str | int) -> bytes:
    """One line of JSON, without the members that are "" or False."""
    pairs = (
        f'"{name}":{_quote(value) if isinstance(value, str) else str(value).lower()}'
        for name, value in members.items()
        if value != "" and value is not False
    )
    return ("{" + ",".join(pairs) + "}\n").encode()


def load_object(data: bytes) -> tuple[dict[str, object], bool]:
    """An object's members, up to where it is cut short or broken, and whether it was whole."""
    try:
        text = decode(data, "")
    except BadInput:
        text = data.decode(errors="replace")
    scan = make_scanner(_Defaults())  # type: ignore[arg-type]
    members: dict[str, object] = {}

    def skip(at: int) -> int:
        while text[at] in " \t\r\n":
            at += 1
        return at

    try:
        at, opener = skip(0), "{"
        while text[at] == opener:
            name, at = scan(text, skip(at + 1))
            if not isinstance(name, str) or text[at := skip(at)] != ":":
                return members, False
            members[name], at = scan(text, skip(at + 1))
            at, opener = skip(at), ","
        return members, bool(members) and text[at] == "}"
    # Python 3.11 raises SystemError in place of the JSONDecodeError that has not been imported.
    except (IndexError, StopIteration, ValueError, RecursionError, SystemError):
        return members, False


def text_of(members: dict[str, object], name: str, limit: int = 500) -> str:
    """A member if it is text, bounded, and without the lone surrogates that JSON allows and UTF-8 does not."""
    value = members.get(name)
    return value[:limit].encode(errors="replace").decode() if isinstance(value, str) else ""
