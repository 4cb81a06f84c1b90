"""From TOML texts to profiles: each file is checked, and laid over the one that it extends."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import msgspec

from ..messages.errors import BadInput
from ..policy import toml
from ..screens.profile import NEVER, Grammar, Hooks, Pattern, Profile

_Table = dict[str, Any]

_SECTIONS = {"resume": Grammar, "hooks": Hooks}
_FIRST_KINDS = ("claude", "codex", "gemini", "generic")
"""A user's file with one of these names changes that kind. With any other, it may be older than our own profile of
that name, and so stands alone unless it says that it `extends` ours."""


def layered(shipped: Mapping[str, str], user: Mapping[str, str], *, readers: Sequence[str]) -> dict[str, Profile]:
    profiles = {}
    for name, table in _layer(user, over=_layer(shipped, over={})).items():
        sections = {key: shape(**table.get(key, {})) for key, shape in _SECTIONS.items()}
        profiles[name] = profile = Profile(name, **table | sections)
        if profile.records not in ("", *readers):
            raise _fault(name, f"`records` is {profile.records!r}; use one of {', '.join(readers)}")
        if profile.hooks.events and not profile.hooks.file:
            raise _fault(name, "`hooks.events` needs `hooks.file`; add the name of the file that holds its hooks")
    return profiles


def _layer(texts: Mapping[str, str], *, over: Mapping[str, _Table]) -> dict[str, _Table]:
    def resolve(name: str, heirs: tuple[str, ...]) -> _Table:
        if name not in texts:
            return over[name]
        table = _parse(name, texts[name])
        parent = table.pop("extends", name if name in over and name in _FIRST_KINDS else "generic")
        if isinstance(parent, str) and parent not in texts and parent not in over:
            parent = parent.lower()
        if parent == name and (name in over or name == "generic"):
            inherited = over.get(name, {})
        elif parent in (name, *heirs):
            raise _fault(name, f"`extends` goes in a circle through {parent!r}; extend a built-in profile")
        elif isinstance(parent, str) and (parent in texts or parent in over):
            inherited = _for_another_kind(resolve(parent, (name, *heirs)), name, table)
        else:
            raise _fault(name, f"`extends` is {parent!r}; use one of {', '.join(sorted({*over, *texts} - {name}))}")
        return _merge(name, Profile, table, inherited)

    # Of two kinds that claim a program the later one wins, and that must be the user's.
    ours = (name for name in over if name in _FIRST_KINDS or name not in texts)
    return {name: resolve(name, ()) for name in (*ours, *texts)}


def _for_another_kind(parent: _Table, name: str, own: _Table) -> _Table:
    """A program that draws like another need not have its flags or its files, so a profile has to ask for those."""
    kept = {key: value for key, value in parent.items() if key not in _SECTIONS or key in own}
    if "resume" in kept:
        kept["resume"] = kept["resume"] | {"program": NEVER}
    # Two kinds that claimed one program could not be told apart by a command.
    return kept | {"programs": (name,), "packages": (), "tested": (), "records": "", "enter_at_once": False}


def _parse(name: str, text: str) -> _Table:
    try:
        return toml.parse(text)
    except ValueError as error:
        raise _fault(name, f"{error}; correct the TOML (a pattern goes in 'single quotes')") from None


def _merge(name: str, shape: type, table: _Table, inherited: _Table, prefix: str = "") -> _Table:
    types = {key: kind for key, kind in shape.__annotations__.items() if key != "name"}
    merged = dict(inherited)
    for key, value in table.items():
        if key not in types:
            close = difflib.get_close_matches(key, [*types, "extends"], n=1)
            fix = f"did you mean `{close[0]}`?" if close else f"remove it, or use one of {', '.join(types)}"
            if prefix and key in ("extends", *Profile.__struct_fields__):
                fix = "move it above the first table"
            raise _fault(name, f"unknown key `{prefix}{key}`; {fix}")
        if types[key] in _SECTIONS.values():
            section = _convert(name, key, value, _Table, None)
            merged[key] = _merge(name, types[key], section, inherited.get(key, {}), f"{key}.")
        else:
            merged[key] = _convert(name, prefix + key, value, types[key], inherited.get(key))
    return merged


def _convert(name: str, key: str, value: object, kind: Any, inherited: Pattern | None) -> Any:
    try:
        if kind != Pattern:
            return msgspec.convert(value, kind)
        parts = msgspec.convert([value] if isinstance(value, str) else value, list[str])
        return _any_of([(inherited or NEVER).pattern if part == "..." else part for part in parts])
    except msgspec.ValidationError as error:
        choices = ", ".join(f'"{choice}"' for choice in _choices(kind))
        if choices and str(error).startswith("Invalid enum"):
            raise _fault(name, f"`{key}` cannot be {value!r}; the choices are {choices}") from None
        raise _fault(name, f"`{key}` has the wrong type ({error}); see docs/profiles.md for an example") from None
    except (re.error, OverflowError) as error:
        fix = "put a backslash before a literal ( [ ? * or +, and write flags as (?i:...)"
        raise _fault(name, f"`{key}` is not a regular expression ({error}); {fix}") from None


def _choices(kind: Any) -> list[str]:
    return [kind] if isinstance(kind, str) else [choice for part in get_args(kind) for choice in _choices(part)]


def _any_of(parts: list[str]) -> Pattern:
    # Each is compiled alone first, so that an error's position is one in what the user wrote.
    patterns = [re.compile(part) for part in parts if part]
    if len(patterns) > 1:
        return re.compile("|".join(f"(?:{pattern.pattern})" for pattern in patterns))
    return patterns[0] if patterns else NEVER


def _fault(name: str, problem: str) -> BadInput:
    return BadInput(f"profiles/{name}.toml: {problem}")
