"""Reading `townwatch.toml`: the defaults that depend on other keys, and the checks that types cannot make."""

import os
import re
import zlib
from collections.abc import Callable, Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from ..kinds import EXAMPLE, load_profiles
from ..messages.config import Agent, Command, Config
from ..messages.errors import BadInput
from ..policy import toml
from ..policy.listen import parse_listen
from ..screens import Profile, guess_kind
from ..store.files import DiskFiles
from ..store.userfiles import read_text
from .paths import directory, expand, expand_program, split_program
from .schema import schema
from .shape import Key, conform, dotted, suggest, wrong

__all__ = ["FILE", "MAX_AGENTS", "load", "parse_config", "parse_in_town", "parse_toml", "salvage", "schema"]

FILE = "townwatch.toml"
MAX_AGENTS = 5000
MAX_NAME_BYTES = 100

_ALWAYS_ON = {"mayor", "deacon", "witness", "refinery"}
_OVERRIDES = {"GT_DOG_POOL_SIZE": ("dogs", "pool")}
_AGENT_DECK_OVERRIDES = {
    "AGENT_DECK_ROOT": ("agent_deck", "root"),
    "AGENT_DECK_BIN": ("agent_deck", "bin"),
    "AGENT_DECK_PROFILE": ("agent_deck", "profile"),
    "TELEGRAM_ESCALATION_CHAT_ID": ("agent_deck", "telegram_chat"),
    "POLLER_RESTART_DEDUP_S": ("patrol", "sidecar_gap"),
    "WAITING_PATROL_THRESHOLD_S": ("patrol", "waiting_after"),
    "WAITING_PATROL_NUDGE_DEDUP_S": ("patrol", "nudge_gap"),
    "MIN_GLOBAL_RESTART_INTERVAL_S": ("restart", "gap"),
}


def load(town: Path, environ: Mapping[str, str]) -> tuple[Config, dict[str, Profile]]:
    """A town's configuration and its kinds of agent. A missing file is an empty town. Raises `BadInput`."""
    return parse_in_town(read_text(town / FILE), town, environ)


def salvage(town: Path, environ: Mapping[str, str]) -> tuple[Config, dict[str, Profile]]:
    """`load`, or of a broken file just `[tmux]`: enough to find the panes of a daemon that runs on regardless."""
    try:
        return load(town, environ)
    except BadInput:
        tmux = re.search(r"(?ms)^[ \t]*\[tmux\].*?(?=^[ \t]*\[|\Z)", read_text(town / FILE))
        config = parse_config(tmux[0] if tmux else "", town=town, environ=environ, kinds=(), guess=lambda _: "")
        return config, load_profiles({})


def profiles_in(town: Path) -> dict[str, Profile]:
    paths = (town / "profiles" / name for name in DiskFiles(town).names("profiles") if not name.startswith("."))
    return load_profiles({path.stem: read_text(path) for path in paths if path.suffix.lower() == ".toml"})


def parse_in_town(text: str, town: Path, environ: Mapping[str, str]) -> tuple[Config, dict[str, Profile]]:
    """What `load` would give if `text` were the town's file."""
    profiles = profiles_in(town)
    guess = cache(lambda command: guess_kind(profiles, command))
    config = parse_config(text, town=town, environ=environ, kinds=profiles, guess=guess)
    for name, agent in config.agents.items():
        if agent.max_tokens and not profiles[agent.kind].counts_tokens:
            problem = f'cannot be kept, because the kind "{agent.kind}" records no tokens. Remove it.'
            raise BadInput(f"{town / FILE}: {dotted(('agents', name, 'max_tokens'))} {problem}")
    return config, profiles


def parse_config(
    text: str, *, town: Path, environ: Mapping[str, str], kinds: Collection[str], guess: Callable[[Command], str]
) -> Config:
    """Raises `BadInput` that names the file, the key, the value and the likely fix."""
    town = town.absolute()
    document = parse_toml(text, town)
    if environ.get("TOWNWATCH_AGENT_DECK") == "1":
        document.setdefault("agent_deck", {})
    overrides = _overrides(_OVERRIDES | (_AGENT_DECK_OVERRIDES if "agent_deck" in document else {}), environ)
    try:
        settings = conform(document)
        for (section, name), value in overrides.items():
            settings.setdefault(section, {})[name] = value
        _fill_bridges(settings, town, environ)
        _fill_tmux(settings.setdefault("tmux", {}), town, environ)
        if (discover := settings.get("discover")) is not None:
            sockets = enumerate(discover.get("sockets", ["default"]))
            discover["sockets"] = [_socket(("discover", "sockets", at), each, town, environ) for at, each in sockets]
        for section, name in ("notify", "command"), ("boot", "judge"):
            expand_program(settings.get(section, {}), name, environ)
        if len(agents := settings.get("agents", {})) > MAX_AGENTS:
            raise BadInput(f"{len(agents):,} agents are over the limit of {MAX_AGENTS:,}. Split them between towns.")
        for name, agent in agents.items():
            _check_agent(name, agent)
            _fill_agent(name, agent, town, environ)
            agent["kind"] = _kind(name, agent, kinds, guess)
        config = msgspec.convert(settings, Config)
        if config.metrics.listen:
            parse_listen(config.metrics.listen)
        _check_sessions(config)
        _check_parents(config.agents)
    except (BadInput, msgspec.ValidationError) as error:
        raise BadInput(f"{town / FILE}: {error}") from None
    return config


def parse_toml(text: str, town: Path) -> dict[str, Any]:
    """The file's tables, unchecked. Raises `BadInput`."""
    try:
        return toml.parse(text)
    except toml.TooDeep as error:
        raise BadInput(f"{town / FILE}: {error}. Flatten them.") from None
    except ValueError as error:
        # The line itself is not quoted: it may hold a secret.
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1 if at else -1]
        if re.search("[“”‘’\xa0]", line):
            fix = "Replace its curly quotes or no-break spaces with plain ones."
        elif re.search("twice|overwrite", str(error)):
            fix = "Keep only one of the two."
        elif "\\" in line:
            fix = "Put text that has backslashes in 'single quotes'."
        else:
            fix = 'Write key = value, with text and durations in quotes: tick = "3m".'
        raise BadInput(f"{town / FILE} is not valid TOML: {error}. {fix}") from None


def _fill_tmux(tmux: dict[str, Any], town: Path, environ: Mapping[str, str]) -> None:
    if "size" in tmux:
        size = re.fullmatch(r"\s*([0-9]{1,5})\s*[xX×]\s*([0-9]{1,5})\s*", tmux["size"])
        if not size or not all(2 <= int(side) <= 10_000 for side in size.groups()):
            raise wrong(("tmux", "size"), tmux["size"], 'must be columns by rows, each 2 to 10000, such as "160x48".')
        tmux["size"] = f"{int(size[1])}x{int(size[2])}"
    if written := tmux.get("config"):
        tmux["config"] = str(town / expand(written, environ))
        if not os.path.isfile(tmux["config"]):
            raise wrong(("tmux", "config"), written, 'is not a file. Name one with tmux options, as "~/.tmux.conf".')
    if "socket" in tmux:
        if not tmux["socket"] or "/" in tmux["socket"]:
            raise wrong(("tmux", "socket"), tmux["socket"], 'must be a name for tmux -L, such as "townwatch".')
    elif (place := os.path.realpath(town)) != os.path.realpath(expand("~/.townwatch", environ)):
        tmux["socket"] = f"townwatch-{zlib.crc32(os.fsencode(place)):08x}"


def _socket(key: Key, socket: str, town: Path, environ: Mapping[str, str]) -> str:
    if not socket.strip():
        raise wrong(key, socket, 'names no tmux server. Give a name as for tmux -L, such as "default", or a path.')
    return str(town / expand(socket, environ)) if "/" in socket else socket


def _fill_bridges(settings: dict[str, Any], town: Path, environ: Mapping[str, str]) -> None:
    def place(path: str) -> str:
        return os.path.normpath(town / expand(path, environ))

    for section, name, default in (
        ("gastown", "root", "~/gt"),
        ("agent_deck", "root", "~/.agent-deck"),
        ("beads", "dir", ""),
    ):
        if (table := settings.get(section)) is not None:
            if path := table.get(name, default or settings.get("gastown", {}).get("root") or "."):
                table[name] = place(path)
            if "/" in table.get("bin", ""):
                table["bin"] = place(table["bin"])
            elif not table.get("bin", section).strip():
                raise wrong((section, "bin"), table["bin"], "names no program. Give a name or a path, or remove it.")
    for target, bead in settings.get("beads", {}).get("ids", {}).items():
        if not re.fullmatch(r"\w[\w.-]*", bead):
            raise wrong(("beads", "ids", target), bead, 'must be the id of a bead, such as "hq-deacon".')


def _check_name(key: Key, name: str, forbidden: str) -> None:
    if not name.strip() or name != name.strip() or not name.isprintable():
        problem = "is empty, or has control characters or spaces at its ends"
    elif len(name.encode()) > MAX_NAME_BYTES:
        problem = f"is longer than {MAX_NAME_BYTES} bytes"
    elif found := next((character for character in forbidden if character in name), None):
        problem = f'contains "{found}", which {"a file name cannot hold" if found == "/" else "tmux cannot keep"}'
    elif "/" in forbidden and name[0] in "-.":
        problem = f'starts with "{name[0]}", like an option or a hidden file'
    else:
        return
    better = re.sub(r"\W+", "-", name).strip("-")[:24] or "api"
    problem = f'{problem}. Use a name such as "{better}".'
    raise wrong(key, name, problem) if len(key) > 2 else BadInput(f"the name of {dotted(key)} {problem}")


def _check_agent(name: str, agent: dict[str, Any]) -> None:
    key = ("agents", name)
    session, adopted = agent.get("session"), agent.get("socket")
    # An adopted session has its name already, so only what tmux never keeps is ruled out.
    not_in_session = ".:" if adopted else ".:$\\/"
    _check_name(key, name, "/" if session else f"/{not_in_session}")
    if session:
        _check_name((*key, "session"), session, not_in_session)
    if (session := session or name) == "gt-boot" or session.startswith("_townwatch"):
        raise BadInput(f'{dotted(key)}: the session name "{session}" is reserved for the watchdog. Choose another.')

    command = agent.get("command")
    if not command or not (command if isinstance(command, str) else command[0]).strip():
        if command or not adopted:
            raise BadInput(f'{dotted(key)} has no command. Add one, such as command = ["{EXAMPLE}"].')
        if agent.get("restart", "never") != "never":
            raise wrong(
                (*key, "restart"), agent["restart"], 'needs a command to restart with. Add one, or use "never".'
            )
    if "sidecar" in agent:
        pattern = agent["sidecar"]["pattern"]
        try:
            re.compile(pattern)
        except (re.error, OverflowError) as error:
            fix = "Put a backslash before a character to match it as it is."
            raise wrong((*key, "sidecar"), pattern, f"is not a regular expression: {error}. {fix}") from None
        if not pattern:
            raise wrong((*key, "sidecar"), pattern, "would match every process. Give part of its command line.")


def _fill_agent(name: str, agent: dict[str, Any], town: Path, environ: Mapping[str, str]) -> None:
    agent["session"] = agent.get("session") or name
    agent["cwd"] = directory(agent.get("cwd", ""), town, environ)
    for command in "command", "resume":
        split_program(agent, command, environ)
        expand_program(agent, command, environ)
    if socket := agent.get("socket"):
        agent["socket"] = _socket(("agents", name, "socket"), socket, town, environ)
        agent.setdefault("restart", "never")
    elif agent.get("role") in _ALWAYS_ON:
        agent.setdefault("restart", "always")
    if agent.get("restart") == "never":
        agent.setdefault("on_stall", "notify")


def _kind(name: str, agent: dict[str, Any], kinds: Collection[str], guess: Callable[[Command], str]) -> str:
    if "kind" not in agent:
        command = agent.get("command")
        return guess(command if isinstance(command, str) else tuple(command)) if command else Agent().kind
    for kind in kinds:
        if kind.lower() == agent["kind"].strip().lower():
            return kind
    fix = f"{suggest(agent['kind'], kinds)} A kind of your own is a file in profiles/."
    raise wrong(("agents", name, "kind"), agent["kind"], f"is not a kind of agent. {fix}")


def _check_sessions(config: Config) -> None:
    owners: dict[tuple[str, str, int, str], str] = {}
    for name, agent in config.agents.items():
        pane = agent.pane if agent.socket else ""  # adopted agents may share a session, each in a pane of its own
        owner = owners.setdefault((agent.socket or config.tmux.socket, agent.session, agent.server, pane), name)
        if owner != name:
            raise BadInput(
                f'agents "{owner}" and "{name}" both have the session "{agent.session}". Give one another `session`.'
            )
    for role in "deacon", "mayor":
        names = [name for name, agent in config.agents.items() if agent.role == role]
        if len(names) > 1:
            problem = f'makes a second {role.title()}, after "{names[0]}". A town has one: change either role.'
            raise wrong(("agents", names[1], "role"), role, problem)


def _check_parents(agents: Mapping[str, Agent]) -> None:
    rooted = {""}
    for name in agents:
        line: set[str] = set()
        while name not in rooted:
            line.add(name)
            key, parent = ("agents", name, "parent"), agents[name].parent
            if parent in line:
                raise wrong(key, parent, f'makes "{name}" its own ancestor. Remove one `parent`.')
            if parent and parent not in agents:
                raise wrong(key, parent, f"is not an agent. {suggest(parent, (a for a in agents if a != name))}")
            name = parent
        rooted |= line


def _overrides(variables: Mapping[str, tuple[str, str]], environ: Mapping[str, str]) -> dict[tuple[str, str], object]:
    """The settings that the environment replaces, checked as the file's are."""
    found = {}
    for variable, (section, name) in variables.items():
        if value := environ.get(variable, "").strip():
            try:
                found[section, name] = conform({section: {name: value}})[section][name]
            except BadInput as error:
                raise BadInput(f"{variable} in the environment: {error} Change it or unset it.") from None
    return found
