"""What `doctor` looks at. Each check yields findings, and a finding that is not `ok` says how to fix it."""

import contextlib
import os
import re
import resource
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import trio

from ...hosts import commands, notifications, spawning
from ...hosts.protocol import CannotStart, HostError
from ...messages.config import Agent, Command, Config
from ...messages.control import GetStatus
from ...messages.errors import TownError
from ...messages.host import Spawn
from ...messages.town import DISCOVERY, Roster
from ...policy import programs
from ...policy.names import channel_name
from ...screens import Profile
from ...store import hooks as hook_files
from ...store.heartbeats import SESSIONS
from ...store.state import copy_store
from ...store.town import prepare
from ..finding import Finding
from ..link import DaemonDown, ask
from ..words import count

_DIRECTORIES = (
    "daemon",
    "profiles",
    SESSIONS,
    *(f"deacon/dogs/{d}" for d in ("boot", "warrants", "active", "completed")),
)
_TEST_ALERT = "This is a test alert from `townwatch doctor --send`."


def directories(town: Path) -> Iterator[Finding]:
    missing = [name for name in _DIRECTORIES if not os.path.isdir(town / name)]
    try:
        prepare(town)
        for name in missing:
            for directory in (*reversed(Path(name).parents), Path(name)):
                (town / directory).mkdir(0o700, exist_ok=True)
    except (OSError, TownError) as error:
        yield Finding("town", "error", str(error), "move away what is in the way, or choose another town with --town")
        return
    if not os.access(town / "daemon", os.W_OK):
        yield Finding("town", "error", f"{town} is not writable", "make it yours, or choose another with --town")
    elif town.stat().st_mode & 0o077:
        yield Finding("town", "warning", f"others have access to {town}", "run `chmod 700` on it")
    else:
        yield Finding("town", "ok", str(town) + (f"; created {', '.join(missing)}" if missing else ""))


def daemon(town: Path) -> Iterator[Finding]:
    try:
        status = ask(town, GetStatus(False), within=10)
    except DaemonDown:
        yield Finding("daemon", "warning", "not running", "run `townwatch up` or `townwatch service install`")
    except TownError as error:
        yield Finding("daemon", "error", str(error), "kill it, which the agents survive, and run `townwatch up`")
    else:
        running = f"running, pid {status['daemon']['pid']}, mode {status['mode']}"
        if status["mode"] == "normal":
            yield Finding("daemon", "ok", running)
        else:
            yield Finding("daemon", "warning", running, "`townwatch status` says why; it recovers once tmux answers")


def settings(town: Path, config: Config) -> Finding:
    found = len(_discovered(town).keys() - config.agents.keys()) if config.discover.sockets else 0
    return Finding(
        "config",
        "ok",
        f"valid, with {count(len(config.agents) + found, 'agent')}" + f" ({found} discovered)" * bool(found),
    )


def agents(config: Config) -> Iterator[Finding]:
    troubles = [
        Finding("agents", "error", f"{name}: {trouble[0]}", trouble[1])
        for name, agent in config.agents.items()
        for command in (agent.command, agent.resume)
        if command and command is not True and (trouble := _cannot_start(command, agent.cwd, agent.env))
    ]
    if config.boot.judge and (trouble := _cannot_start(config.boot.judge, "/", {})):
        troubles.append(Finding("agents", "error", f"boot.judge: {trouble[0]}", trouble[1]))
    if config.discover.sockets:
        yield Finding("agents", "ok", f"those that run in tmux are discovered, on {', '.join(config.discover.sockets)}")
    elif not config.agents:
        yield Finding("agents", "warning", "there are none", "run `townwatch adopt --all`, or `townwatch add`")
    if config.agents and not troubles:
        yield Finding("agents", "ok", "every command and directory exists")
    yield from dict.fromkeys(troubles)


def _cannot_start(command: Command, cwd: str, env: dict[str, str]) -> tuple[str, str] | None:
    """The cause and the fix."""
    argv = programs.argv(command)
    # Of a shell command, only the plainest shows which program it runs.
    if isinstance(command, str) and re.fullmatch(r"[\w./-]+( [\w ./=-]*)?", command):
        argv = (word,) if (word := command.split()[0]) not in ("exec", "cd", ".", "source", "exit", "read") else argv
    try:
        spawning.check(Spawn("", "", "", argv, cwd, {**os.environ, **env}))
    except CannotStart as error:
        cause, _, fix = str(error).rpartition(": ")
        return (cause, fix) if cause else (fix, "correct it in townwatch.toml")
    return None


def evidence(town: Path, config: Config, profiles: Mapping[str, Profile]) -> Iterator[Finding]:
    """Of each running agent of a known kind: its version, and whether its records can be read."""
    from ...server.offline import explanations

    discovered = _discovered(town) if config.discover.sockets else {}
    known = [name for name, agent in (discovered | config.agents).items() if agent.kind != "generic"]
    for name, found in (explanations(town, known) if known else {}).items():
        unknown = "is not known yet" if profiles[found.kind].records else "is not known"
        runs = f"{name} runs {found.kind} {found.version or f'(its version {unknown})'}"
        report = f"if it is misread, send us the file from `townwatch explain {name} --save FILE`"
        if found.turn and found.turn.trouble:
            yield Finding("records", "warning", f"{runs}; its records are set aside: {found.turn.trouble}", report)
        elif found.version and found.tested and not _is_within(found.version, found.tested):
            yield Finding("versions", "warning", f"{runs}, and we have tested {', '.join(found.tested)}", report)
        elif found.tested and not (found.version or profiles[found.kind].records):
            fix = "name its npm or PyPI package in the profile's `packages`, or leave `tested` out"
            yield Finding("versions", "warning", f"{runs}, so its profile's `tested` cannot be checked", fix)
        else:
            yield Finding("versions", "ok", runs)


def _discovered(town: Path) -> dict[str, Agent]:
    with contextlib.suppress(TownError), contextlib.closing(copy_store(town, time.time)) as store:
        return store.rosters.get(DISCOVERY, Roster({})).agents
    return {}


def _is_within(version: str, tested: Sequence[str]) -> bool:
    [own, *others] = (tuple(map(int, re.findall(r"\d+", each))) for each in (version, *tested))
    return min(others) <= own <= max(others)


def hooks(config: Config, profiles: Mapping[str, Profile]) -> Iterator[Finding]:
    for kind in sorted({agent.kind for agent in config.agents.values() if profiles[agent.kind].hooks.events}):
        if hook_files.installed(profiles[kind]):
            yield Finding("hooks", "ok", f"{kind} sends heartbeats")
        else:
            yield Finding("hooks", "warning", f"{kind} sends no heartbeats", f"run `townwatch hooks install {kind}`")


def file_limit(config: Config) -> Iterator[Finding]:
    """The daemon raises its soft limit by itself, so the hard one is what counts."""
    hard, needed = resource.getrlimit(resource.RLIMIT_NOFILE)[1], 128 + 2 * len(config.agents)
    if hard == resource.RLIM_INFINITY or hard >= needed:
        yield Finding("limits", "ok", f"enough open files are allowed ({needed:,} are needed)")
    else:
        fix = f"raise `ulimit -Hn` to {needed} or more (nofile in /etc/security/limits.conf)"
        yield Finding("limits", "error", f"only {hard} open files are allowed", fix)


def alerts(town: Path, config: Config, *, send: bool) -> Iterator[Finding]:
    """Without `send`, a channel is judged by its form and by how the daemon's last alert fared."""
    failing = {} if send else _failing_channels(town)
    notify, good = (
        config.notify,
        "took a test alert" if send else "is well formed, and has not been tried; --send tries it",
    )
    if not (notify.urls or notify.command):
        fix = "set urls or command under [notify] in townwatch.toml"
        yield Finding("alerts", "warning", "no channel is set, so alerts reach only `townwatch mail inbox`", fix)
    for number, url in enumerate(notify.urls, 1):
        name = f"URL {number}"  # and no more of it, since it holds a token
        try:
            if not _understood(url):
                raise HostError("Apprise does not understand it")
            if trouble := failing.get(channel_name(url)):
                raise HostError(trouble)
            if send:
                trio.run(notifications.notify, url, "townwatch: low", _TEST_ALERT)
            yield Finding("alerts", "ok", f"{name} {good}")
        except HostError as error:
            yield Finding("alerts", "error", f"{name}: {error}", "check it in notify.urls against Apprise's manual")
    if notify.command:
        argv = [*notify.command, "low", _TEST_ALERT]
        try:
            if not shutil.which(argv[0]):
                raise HostError(f"{argv[0]} is not an executable on the PATH")
            if trouble := failing.get("command"):
                raise HostError(trouble)
            if send and (code := trio.run(lambda: commands.run(argv, timeout=30, env=os.environ)).code):
                raise HostError(f"it exited with status {code}")
            yield Finding("alerts", "ok", f"the command {good}")
        except HostError as error:
            fix = "correct notify.command; it is run with a severity and a message"
            yield Finding("alerts", "error", f"the command: {error}", fix)


def _failing_channels(town: Path) -> dict[str, str]:
    with contextlib.suppress(TownError), contextlib.closing(copy_store(town, time.time)) as store:
        return {name: f"the last alert did not get through: {each.error}" for name, each in store.backoffs.items()}
    return {}


def _understood(url: str) -> bool:
    import logging

    import apprise

    logging.getLogger("apprise").disabled = True  # it would print the URL
    try:
        return bool(apprise.Apprise().add(url))
    except Exception:  # A plugin may raise anything, with the URL in its text.
        return False
