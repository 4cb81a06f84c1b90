"""From TOML as people write it to the shape of the configuration's structs, led by their types alone."""

import json
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import msgspec
from msgspec import inspect as types

from ..messages.config import Config
from ..messages.errors import BadInput
from ..policy.amounts import AMOUNT_FORMS, parse_amount
from ..policy.durations import DURATION_FORMS, parse_duration

Key = tuple[str | int, ...]
"""Where a value is: `("agents", "api", "command", 0)`."""

_SECRET_KEYS = {"env", "urls"}
_BOOLEANS = {"true": True, "false": False, "yes": True, "no": False, "on": True, "off": False}


def conform(document: dict[str, Any]) -> dict[str, Any]:
    """The same settings with each value in its field's own type, and no default added. Raises `BadInput`."""
    return _table(document, _root(), ())


def wrong(key: Key, value: object, problem: str) -> BadInput:
    """An error about one value, which is shown unless it could be a secret."""
    shown = json.dumps(value, ensure_ascii=False, default=str)
    if _holds_table(value) or "://" in shown or _SECRET_KEYS.intersection(key):
        return BadInput(f"{dotted(key)} {problem}")
    return BadInput(f"{dotted(key)} = {shown if len(shown) <= 80 else shown[:79] + '…'} {problem}")


def _holds_table(value: object) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(map(_holds_table, value)))


def dotted(key: Key) -> str:
    def part(name: str | int) -> str:
        if isinstance(name, int):
            return f"[{name}]"
        bare = name.replace("-", "").replace("_", "").isalnum()
        return "." + (name if bare else json.dumps(name, ensure_ascii=not name.isprintable()))[:120]

    return "".join(map(part, key))[1:]


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    from difflib import get_close_matches

    known = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word.lower(), known, 1):
        return f'Did you mean "{known[close[0]]}"?'
    listed = ", ".join(list(known.values())[:20]) + (", …" if len(known) > 20 else "")
    return f"Choose from: {listed}." if known else "There are none yet."


@cache
def _root() -> types.StructType:
    root = types.type_info(Config)
    assert isinstance(root, types.StructType)
    return root


def _title(kind: types.Metadata) -> object:
    return (kind.extra_json_schema or {}).get("title")


def _shorthand(kind: types.StructType) -> types.Field | None:
    """A table with a single required key may be written as that key's value."""
    required = [field for field in kind.fields if field.required]
    return required[0] if len(required) == 1 else None


def _value(value: Any, kind: types.Type, key: Key) -> Any:
    match kind, value:
        case types.Metadata(), _:
            read = {"duration": _seconds, "amount": _amount}.get(str(_title(kind)))
            return _value(read(value, key) if read else value, kind.type, key)
        case types.UnionType(), _:
            return _value(value, _member(value, kind, key), key)
        case types.StrType(), str():
            if "\0" in value:
                raise wrong(key, value, "contains a NUL character, which no program can be given. Remove it.")
            return value
        case types.StrType(), int() if key[-1] in ("telegram_chat", "listen") and not isinstance(value, bool):
            return str(value)
        case types.BoolType(), bool():
            return value
        case types.BoolType(), str() if value.strip().lower() in _BOOLEANS:
            return _BOOLEANS[value.strip().lower()]
        case types.IntType() | types.FloatType(), int() | float() | str():
            assert isinstance(kind, types.IntType | types.FloatType)
            return _number(value, kind, key)
        case types.LiteralType(), str():
            for choice in kind.values:
                if str(choice).replace("_", "-") == value.strip().lower().replace("_", "-"):
                    return choice
            raise wrong(key, value, f"is not a choice here. {suggest(value, map(str, kind.values))}")
        case types.CollectionType(), str() if key[-1] in ("urls", "sockets"):
            return _value([value], kind, key)
        case types.CollectionType(), list():
            return [_item(item, kind.item_type, (*key, at)) for at, item in enumerate(value)]
        case types.TupleType(), list() if len(value) == len(kind.item_types):
            return [_item(item, kind.item_types[at], (*key, at)) for at, item in enumerate(value)]
        case types.DictType(), dict():
            for name in value:
                if key[-1] == "env" and (not name or "=" in name or not name.isprintable()):
                    shown = dotted((*key, name.partition("=")[0]))
                    raise BadInput(f'{shown} cannot name an environment variable. Write env = {{ NAME = "value" }}.')
            return {name: _item(item, kind.value_type, (*key, name)) for name, item in value.items()}
        case types.StructType(), dict():
            return _table(value, kind, key)
        case types.StructType(), str() if field := _shorthand(kind):
            return {field.encode_name: _value(value, field.type, key)}
        case types.AnyType(), _:
            return value
    raise wrong(key, value, f"must be {_describe(kind, key)}.")


def _item(value: Any, kind: types.Type, key: Key) -> Any:
    """`["sleep", 5]` and `{ PORT = 8080 }` have only one reading."""
    return str(value) if type(value) is int and isinstance(kind, types.StrType) else _value(value, kind, key)


def _seconds(value: object, key: Key) -> float:
    try:
        return parse_duration(value)
    except BadInput:
        raise wrong(key, value, f"is not a duration between 0 and ten years. {DURATION_FORMS}") from None


def _amount(value: object, key: Key) -> float:
    try:
        return parse_amount(value)
    except BadInput:
        raise wrong(key, value, f"is not a number of tokens. {AMOUNT_FORMS}") from None


def _number(value: float | str, kind: types.IntType | types.FloatType, key: Key) -> float:
    try:
        number: float = msgspec.convert(value, int if isinstance(kind, types.IntType) else float, strict=False)
    except msgspec.ValidationError:
        raise wrong(key, value, f"must be {_describe(kind, key)}.") from None
    if (
        (kind.gt is not None and number <= kind.gt)
        or (kind.ge is not None and number < kind.ge)
        or (kind.lt is not None and number >= kind.lt)
        or (kind.le is not None and number > kind.le)
    ):
        raise wrong(key, value, f"is out of range: it must be {_describe(kind, key)}.")
    return number


def _member(value: object, union: types.UnionType, key: Key) -> types.Type:
    members = [member for member in union.types if not isinstance(member, types.NoneType)]
    wanted: tuple[type, ...]
    match value:
        case bool():
            wanted = (types.BoolType,)
        case str() if (
            value.lower() in ("true", "false", *(("off", "no") if key[-1] == "finished" else ()))
            and types.BoolType() in members
        ):
            wanted = (types.BoolType,)
        case str():
            wanted = (types.StrType, types.LiteralType, types.Metadata)
        case list():
            wanted = (types.CollectionType, types.TupleType)
        case dict():
            wanted = (types.StructType, types.DictType)
        case _:
            wanted = (types.IntType, types.FloatType, types.Metadata)
    for member in members:
        if isinstance(member, wanted) or len(members) == 1:
            return member
    raise wrong(key, value, f"must be {_describe(union, key)}.")


def _table(table: dict[str, Any], kind: types.StructType, key: Key) -> dict[str, Any]:
    fields = {field.encode_name: field for field in kind.fields}
    for name in table:
        if name not in fields:
            raise BadInput(f"{dotted((*key, name))} is not a setting. {_instead(name, table[name], key, fields)}")
    for name, field in fields.items():
        if field.required and name not in table:
            raise BadInput(f"{dotted((*key, name))} is missing. Set it to {_describe(field.type, key)}.")
    return {name: _value(value, fields[name].type, (*key, name)) for name, value in table.items()}


def _instead(name: str, value: object, key: Key, fields: Iterable[str]) -> str:
    if homes := [home for home, setting in _settings(_root(), ()) if setting == name]:
        places = (f"under [{dotted(home)}]" if home else f"at the top level, as [{name}]" for home in homes)
        return f"It belongs {' or '.join(places)}."
    if len(key) == 2 and isinstance(value, dict) and "command" in value:
        return "A dot splits a name in two, and tmux cannot keep one either: use a dash."
    return suggest(name, fields)


def _settings(kind: types.Type, key: Key) -> Iterator[tuple[Key, str]]:
    match kind:
        case types.StructType():
            for field in kind.fields:
                yield key, field.encode_name
                yield from _settings(field.type, (*key, field.encode_name))
        case types.DictType():
            yield from _settings(kind.value_type, (*key, "NAME"))


def _describe(kind: types.Type, key: Key) -> str:
    match kind:
        case types.Metadata():
            return "a duration" if _title(kind) == "duration" else _describe(kind.type, key)
        case types.UnionType():
            return ", or ".join(_describe(member, key) for member in kind.types if member != types.NoneType())
        case types.BoolType():
            return "true or false"
        case types.IntType() | types.FloatType():
            bounds = {"above": kind.gt, "at least": kind.ge, "below": kind.lt, "at most": kind.le}
            limits = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)
            return ("a whole number" if isinstance(kind, types.IntType) else "a number") + (limits and f", {limits}")
        case types.LiteralType():
            return "one of " + ", ".join(map(json.dumps, kind.values))
        case types.CollectionType():
            return 'a list, such as ["one", "two"]'
        case types.TupleType():
            return f"a list of {len(kind.item_types)}, each {_describe(kind.item_types[0], key)}"
        case types.DictType(value_type=types.StructType()):
            return f"a set of tables, each headed [{dotted(key)}.NAME]"
        case types.DictType():
            return 'a table, such as { NAME = "value" }'
        case types.StructType():
            return f"a table, headed [{dotted((*key[:-1], 'NAME') if _is_setting(key) else key)}]"
    return "text in quotes"


def _is_setting(key: Key) -> bool:
    """`command = …` straight under `[agents]` is a forgotten name, not an agent called "command"."""
    return ((*key[:-1], "NAME"), str(key[-1])) in _settings(_root(), ())
