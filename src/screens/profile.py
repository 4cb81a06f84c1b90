"""Profiles: what one kind of agent draws, as regular expressions in a TOML file."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import Any, Literal

import msgspec

from ..messages.errors import BadInput

Pattern = re.Pattern[str]
_Table = dict[str, Any]

NEVER = re.compile(r"(?!)")


class Profile(msgspec.Struct, frozen=True, cache_hash=True):
    """One kind of agent. docs/profiles.md explains each key."""

    name: str
    programs: tuple[str, ...] = ()
    packages: tuple[str, ...] = ()
    compact: str = ""
    runtime: Pattern = NEVER
    needs_terminal: bool = False
    loads_late: bool = False
    """When resumed, it draws its input box first, and loses what is typed before its conversation shows."""
    forgets_interrupted: bool = False
    """Escape drops the running request from its conversation."""
    cursor: Literal["", "placed", "shown"] = ""
    """Whether it keeps the terminal's cursor in its input box while that has the keyboard, and also shows it."""

    # The input box and what surrounds it. With no `input`, the program is read line by line.
    input: Pattern = NEVER
    scrolled: Pattern = NEVER
    ghost: Pattern = NEVER
    header: Pattern = NEVER
    footer: Pattern = NEVER
    other_mode: Pattern = NEVER
    elsewhere: Pattern = NEVER
    other_recipient: Pattern = NEVER
    sign: Pattern = NEVER
    shell: Pattern = NEVER

    # How the rows of the transcript begin.
    prompt: Pattern = NEVER
    reply: Pattern = NEVER
    result: Pattern = NEVER
    error: Pattern = NEVER
    status: Pattern = NEVER
    queue: Pattern = NEVER
    interrupted: Pattern = NEVER
    noise: Pattern = NEVER

    # A running turn.
    busy: Pattern = NEVER
    busy_title: Pattern = NEVER
    retrying: Pattern = NEVER
    compacting: Pattern = NEVER
    tokens: Pattern = NEVER
    vetting: Pattern = NEVER

    # Failures.
    banner: Pattern = NEVER
    advice: Pattern = NEVER
    context_full: Pattern = NEVER
    auth_error: Pattern = NEVER
    rate_limited: Pattern = NEVER
    api_error: Pattern = NEVER
    rejected: Pattern = NEVER

    # Dialogs.
    dialog: Pattern = NEVER
    dialog_title: Pattern = NEVER
    asks: Pattern = NEVER
    startup_dialog: Pattern = NEVER
    question: Pattern = NEVER
    approval: Pattern = NEVER
    wait: Pattern = NEVER

    @property
    def by_lines(self) -> bool:
        """It draws no input box, so all that can be read is what it has printed."""
        return self.input is NEVER


def load_profiles(user: Mapping[str, str] = {}) -> dict[str, Profile]:
    """The built-in profiles, with the user's (a name and its TOML text) laid over them.

    Raises:
        BadInput: if one of the user's files is wrong.
    """
    files = sorted((resources.files(__package__) / "profiles").iterdir(), key=str)
    shipped = {
        file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files if file.name.endswith(".toml")
    }
    tables = _layer(user, over=_layer(shipped, over={}))
    return {name: Profile(name, **tables[name]) for name in tables}


def _layer(texts: Mapping[str, str], *, over: Mapping[str, _Table]) -> dict[str, _Table]:
    def resolve(name: str, heirs: tuple[str, ...]) -> _Table:
        if name not in texts:
            return over[name]
        table = _parse(name, texts[name])
        parent = table.pop("extends", name if name in over else "generic")
        if isinstance(parent, str) and parent not in texts and parent not in over:
            parent = parent.lower()
        if parent == name and (name in over or name == "generic"):
            inherited = over.get(name, {})
        elif parent in (name, *heirs):
            raise _fault(name, f"`extends` goes in a circle through {parent!r}; extend a built-in profile")
        elif isinstance(parent, str) and (parent in texts or parent in over):
            # Two kinds that claimed one program could not be told apart by a command.
            inherited = resolve(parent, (name, *heirs)) | {"programs": (name,), "packages": ()}
        else:
            raise _fault(name, f"`extends` is {parent!r}; use one of {', '.join(sorted({*over, *texts} - {name}))}")
        return inherited | {key: _convert(name, key, value, inherited) for key, value in table.items()}

    return {name: resolve(name, ()) for name in (*over, *texts)}


def _parse(name: str, text: str) -> _Table:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _fault(name, f"{error}; correct the TOML (a pattern goes in 'single quotes')") from None


def _convert(name: str, key: str, value: object, inherited: _Table) -> object:
    types = {field: kind for field, kind in Profile.__annotations__.items() if field != "name"}
    if key not in types:
        close = difflib.get_close_matches(key, [*types, "extends"], n=1)
        fix = f"did you mean `{close[0]}`?" if close else f"remove it, or use one of {', '.join(types)}"
        raise _fault(name, f"unknown key `{key}`; {fix}")
    try:
        if types[key] != Pattern:
            return msgspec.convert(value, types[key])
        parts = msgspec.convert([value] if isinstance(value, str) else value, list[str])
        return _any_of([inherited.get(key, NEVER).pattern if part == "..." else part for part in parts])
    except msgspec.ValidationError as error:
        raise _fault(name, f"`{key}` has the wrong type ({error}); see docs/profiles.md for an example") from None
    except (re.error, OverflowError) as error:
        fix = "put a backslash before a literal ( [ ? * or +, and write flags as (?i:...)"
        raise _fault(name, f"`{key}` is not a regular expression ({error}); {fix}") from None


def _any_of(parts: list[str]) -> Pattern:
    # Each is compiled alone first, so that an error's position is one in what the user wrote.
    patterns = [re.compile(part) for part in parts if part]
    if len(patterns) > 1:
        return re.compile("|".join(f"(?:{pattern.pattern})" for pattern in patterns))
    return patterns[0] if patterns else NEVER


def _fault(name: str, problem: str) -> BadInput:
    return BadInput(f"profiles/{name}.toml: {problem}")
