"""Adding and removing agents, leaving the rest of `townwatch.toml` as its owner wrote it."""

import tomllib
from collections.abc import Callable, Mapping
from itertools import takewhile
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Comment, Table, Whitespace

from ..messages.errors import BadInput
from ..store.userfiles import edit, read_text
from .read import FILE, parse_in_town, parse_toml
from .shape import suggest

_NEW_FILE = """\
# After changing this file, run `townwatch reload`. Durations are written like "90s" or "1h30m".

# [notify]
# urls = ["ntfy://my-topic"]   # where alerts go: any Apprise URL

# [patrol]
# stalled_after = "15m"        # busy for this long with no progress
"""


def add_agent(town: Path, name: str, table: Mapping[str, object]) -> None:
    """Raises `BadInput`, and changes nothing, if the name is taken or the result would not load."""
    lines = [f"[agents.{_key(name)}]", *(f"{_key(key)} = {_value(value)}" for key, value in table.items())]
    try:
        "".join(lines).encode()
    except UnicodeEncodeError:
        raise BadInput("The name, command or directory is not UTF-8, so TOML cannot hold it. Rename it.") from None

    def add(text: str, agents: list[str]) -> str:
        if name in agents:
            raise BadInput(f'There is already an agent "{name}" in {town / FILE}. Remove it, or choose another name.')
        head = (text or _NEW_FILE).removesuffix("\n").removesuffix("\n")
        appended = "\n".join([head, "", *lines, ""])
        try:
            tomllib.loads(appended)
        except tomllib.TOMLDecodeError:  # `agents = { … }` cannot be added to from outside its braces.
            document = tomlkit.parse(text)
            document["agents"][name] = tomlkit.value(_value(table))
            return document.as_string()
        return appended

    _edit(town, add)


def remove_agent(town: Path, name: str) -> None:
    """Raises `BadInput`, and changes nothing, if there is no such agent or the result would not load."""

    def remove(text: str, agents: list[str]) -> str:
        if name not in agents:
            raise BadInput(f"There is no agent {name!r} in {town / FILE}. {suggest(name, agents)}")
        document = tomlkit.parse(text)
        for key, group in document.body:
            if key and key.key == "agents" and isinstance(group, Table):
                for at, (agent, table) in enumerate(group.value.body):
                    if agent and agent.key == name and isinstance(table, Table):
                        group.value.body[at] = (None, Whitespace(_closing_comments(table)))
        document = tomlkit.parse(document.as_string())
        document.get("agents", {}).pop(name, None)  # An inline table is still there.
        return document.as_string().rstrip("\n") + "\n"

    _edit(town, remove)


def agents_in(town: Path) -> list[str]:
    """The names in the file, whether or not the rest of it would load."""
    agents = parse_toml(read_text(town / FILE), town).get("agents")
    return list(agents) if isinstance(agents, dict) else []


def discover_on(town: Path, socket: str, restart: str | None) -> None:
    """Add a server to `[discover]`. Raises `BadInput`, and changes nothing, if the result would not load."""

    def add(text: str, _: list[str]) -> str:
        sockets = parse_in_town(text, town, {})[0].discover.sockets
        document = tomlkit.parse(text or _NEW_FILE)
        table = document.setdefault("discover", tomlkit.table())
        if socket not in sockets:
            table["sockets"] = [*sockets, socket]
        if restart or "restart" not in table:
            table["restart"] = restart or "never"
        return document.as_string()

    _edit(town, add)


def _edit(town: Path, change: Callable[[str, list[str]], str]) -> None:
    def checked(text: str) -> str:
        agents = parse_toml(text, town).get("agents", {})
        if not isinstance(agents, dict):
            parse_in_town(text, town, {})
        changed = change(text, list(agents))
        try:
            parse_in_town(changed, town, {})
        except BadInput as error:
            raise BadInput(f"Nothing was changed, because the result would not load. {error}") from None
        return changed

    edit(town / FILE, checked)


def _closing_comments(table: Table) -> str:
    """tomlkit files the comments above the next table under this one, and would remove them with it."""
    items = [item for _, item in reversed(table.value.body)]
    if items and isinstance(items[0], Table):
        return _closing_comments(items[0])
    closing = list(takewhile(lambda item: isinstance(item, Comment | Whitespace), items))
    lines = (item.as_string().removesuffix("\n") + "\n" for item in reversed(closing))
    return "".join(lines).lstrip("\n")


def _key(key: str) -> str:
    return tomlkit.key(key).as_string()


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    return str(tomlkit.item(value).as_string())
