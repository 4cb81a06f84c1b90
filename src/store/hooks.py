"""Wiring agents' hooks to `heartbeat`, in settings files that belong to the user."""

import json
import os
import re
import shlex
import sys
import sysconfig
from decimal import Decimal
from pathlib import Path
from typing import Any

from ..messages.errors import BadInput
from ..screens import Profile
from .hook_events import EVENTS
from .userfiles import edit, read_text

# The tail keeps agents working after townwatch is moved or removed without `hooks uninstall`.
_ARGUMENTS = " heartbeat --hook 2>/dev/null || true"


def settings_path(kind: Profile) -> Path:
    return Path(os.environ.get(kind.home_variable) or kind.home, kind.hooks.file).expanduser().absolute()


def hook_command() -> str:
    """By absolute path, since an agent's PATH need not be ours."""
    for script in Path(sys.argv[0]).absolute(), Path(sysconfig.get_path("scripts"), "townwatch"):
        if script.name == "townwatch" and script.is_file():
            return shlex.quote(str(script)) + _ARGUMENTS
    return shlex.join([sys.executable, "-P", "-m", "townwatch"]) + _ARGUMENTS


def set_hooks(kind: Profile, command: str | None, *, dry_run: bool = False) -> bool:
    """Make `command` our one hook for each event, or remove ours if it is None. Returns whether that is a change."""
    path = settings_path(kind)

    def change(text: str) -> str:
        settings = _parse(text, path, kind)
        wired = _wire(settings, dict.fromkeys(kind.hooks.events, command) if command else {})
        return text if wired == settings else _render(wired, like=text)

    changes = change(text := read_text(path)) != text
    if changes and not dry_run:
        edit(path, change)
    return changes


def installed(kind: Profile) -> bool:
    """Whether each of this kind's events calls a townwatch that still exists."""
    if not kind.hooks.events:
        return False
    try:
        hooks = _parse(read_text(path := settings_path(kind)), path, kind).get("hooks", {})
    except BadInput:
        return False
    return all(
        any(os.path.exists(_our_program(hook)) for group in hooks.get(event, []) for hook in _hooks_in(group))
        for event in kind.hooks.events
    )


def _hooks_in(group: object) -> list[Any]:
    hooks = group.get("hooks") if isinstance(group, dict) else None
    return hooks if isinstance(hooks, list) else []


def _our_program(hook: object) -> str:
    """Empty unless we wrote this hook, from any installation. One that merely calls townwatch is the user's."""
    command = hook.get("command") if isinstance(hook, dict) else None
    if not isinstance(command, str) or not command.endswith(_ARGUMENTS):
        return ""
    try:
        program, *rest = shlex.split(command.removesuffix(_ARGUMENTS))
    except ValueError:
        return ""
    return program if rest == ["-P", "-m", "townwatch"] or (not rest and program.endswith("/townwatch")) else ""


def _wire(settings: dict[str, Any], commands: dict[str, str]) -> dict[str, Any]:
    before = settings.get("hooks", {})
    hooks = {}
    for event in {**before, **commands}:
        groups = before.get(event, [])
        if not isinstance(groups, list):  # Some agents have kept switches such as "enabled" among its events.
            hooks[event] = groups
        elif (rewired := _wire_event(groups, commands.get(event))) or not groups:
            hooks[event] = rewired
    if hooks or not before:
        return settings if hooks == before else {**settings, "hooks": hooks}
    return {name: value for name, value in settings.items() if name != "hooks"}


def _wire_event(groups: list[Any], command: str | None) -> list[Any]:
    """Ours is updated where it stands, because some agents remember by position which hooks were reviewed."""
    rewired = []
    for group in groups:
        kept = []
        for hook in _hooks_in(group):
            if not _our_program(hook):
                kept.append(hook)
            elif command:
                kept.append({**hook, "command": command})
                command = None
        if kept == _hooks_in(group):
            rewired.append(group)
        elif kept:
            rewired.append({**group, "hooks": kept})
    return [*rewired, {"hooks": [{"type": "command", "command": command}]}] if command else rewired


def _parse(text: str, path: Path, kind: Profile) -> dict[str, Any]:
    def refuse(cause: str) -> BadInput:
        return BadInput(f"{path} {cause}, then try again. Or name only the other agents. Nothing was changed.")

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            names = [name for name, _ in pairs]
            twice = next(name for name in members if names.count(name) > 1)
            raise refuse(f"has the key {json.dumps(twice)} twice, and rewriting it would lose one. Merge them")
        return members

    def exactly(number: str) -> float:
        if Decimal(repr(float(number))) != Decimal(number):
            raise refuse(f"has the number {number:.40}, which rewriting it would round. Shorten it")
        return float(number)

    try:
        settings = json.loads(text if text.strip() else "{}", object_pairs_hook=without_repeats, parse_float=exactly)
    except json.JSONDecodeError as error:
        if text.startswith(("//", "/*"), error.pos):
            raise refuse(f"has a comment on line {error.lineno}, which rewriting it would lose. Remove it") from None
        raise refuse(f"is not valid JSON on line {error.lineno}: {error.msg}. Fix it") from None
    except (RecursionError, ValueError):
        raise refuse("is nested too deeply, or has a huge number. Fix it") from None
    if not isinstance(settings, dict) or not isinstance(hooks := settings.get("hooks", {}), dict):
        raise refuse('is not an object whose "hooks" are an object. Fix it')
    for event in (*EVENTS, *kind.hooks.events):
        if not isinstance(hooks.get(event, []), list):
            raise refuse(f"has a hooks.{event} that is not a list. Fix it")
    return settings


def _render(settings: dict[str, Any], *, like: str) -> str:
    indent = re.search(r"^[ \t]+(?=\S)", like, re.MULTILINE)
    text = json.dumps(settings, indent=indent[0] if indent else 2, ensure_ascii=False)
    end = "\n" if like.endswith("\n") or not like else ""
    return text.encode(errors="backslashreplace").decode() + end
