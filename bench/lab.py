"""Supervisors at work on the same agents, each with a scratch HOME, a bare environment and no network."""

import contextlib
import functools
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import tomlkit

from townwatch.cli.link import ask, journal
from townwatch.messages.control import GetStatus
from townwatch.messages.town import Event

HERE = Path(__file__).parent
PEERS = HERE / ".peers"
BIN = Path(sys.executable).parent
PATH = os.pathsep.join(map(str, [BIN, PEERS / "node_modules/.bin", PEERS / "runit/usr/bin", os.environ["PATH"]]))
_OFFLINE = ["unshare", "--net", *(["--map-root-user"] if os.getuid() else [])]


def wait_for(condition: Callable[[], object], what: str, *, within: float = 240, every: float = 0.1) -> None:
    """Polling adds no error, because it is the agents that read the clock."""
    deadline = time.monotonic() + within
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {within:g} s for {what}")
        time.sleep(every)


@functools.cache
def _program() -> Path:
    subprocess.run(["cc", "-O2", "-static", HERE / "agent.c", "-o", PEERS / "agent"], check=True)
    return PEERS / "agent"


class Stamp(NamedTuple):
    pid: int
    at: float


class Agent:
    """One `agent.c`, across all its starts."""

    def __init__(self, stamps: Path, manner: str) -> None:
        self.name, self._stamps = stamps.name, stamps
        self.argv = [str(_program()), str(stamps), *manner.split()]
        self.kind = "claude" if manner.startswith(("claude", "stream", "mute", "answer")) else "generic"
        stamps.touch()

    def stamps(self, what: str) -> list[Stamp]:
        lines = map(str.split, self._stamps.read_text().split("\n")[:-1])
        return [Stamp(int(pid), float(at)) for kind, pid, at in lines if kind == what]


class Contender:
    """A supervisor. A subclass writes its configuration, and names the command that runs it."""

    def __init__(self, home: Path, manners: Sequence[str]) -> None:
        self.home, self.name = home, type(self).__name__.lower()
        self.agents = [Agent(home / f"a{number}", manner) for number, manner in enumerate(manners)]
        self.env = {"PATH": PATH, "LANG": "C.UTF-8", **dict.fromkeys(("HOME", "TMPDIR", "TMUX_TMPDIR"), str(home))}
        self.roots: list[psutil.Process] = []

    @classmethod
    @contextlib.contextmanager
    def running(cls, manners: Sequence[str], **settings: Any) -> Iterator[Any]:
        with tempfile.TemporaryDirectory(prefix="bench-") as home, open(f"{home}/output", "w") as output:
            self = cls(Path(home), manners)
            argv = [*_OFFLINE, *self.configure(**settings)]
            top = psutil.Popen(argv, env=self.env, cwd=home, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
            self.roots = [top]
            try:
                for agent in self.agents:
                    wait_for(lambda agent=agent: agent.stamps("start") or top.poll() is not None, agent.name)
                if top.returncode is not None:
                    raise RuntimeError(f"{self.name} ended: {Path(output.name).read_text()[-2000:]}")
                self.roots += self.detached()
                yield self
            finally:
                _end([*self.roots, *self.detached()])
                top.wait()

    def configure(self) -> list[str]:
        raise NotImplementedError

    def detached(self) -> list[psutil.Process]:
        """The daemons that it has started."""
        return []

    def processes(self) -> list[psutil.Process]:
        """All of it but the agents."""
        return [process for process in _trees(self.roots) if process.name() != _program().name]


def _trees(roots: Sequence[psutil.Process]) -> list[psutil.Process]:
    found = dict.fromkeys(roots)
    for root in roots:
        with contextlib.suppress(psutil.NoSuchProcess):
            found |= dict.fromkeys(root.children(recursive=True))
    return list(found)


def _end(roots: Sequence[psutil.Process]) -> None:
    for root in roots:
        with contextlib.suppress(psutil.NoSuchProcess):
            root.suspend()  # or it would replace what we kill
    for process in _trees(roots):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def cpu(processes: Sequence[psutil.Process]) -> float:
    """Milliseconds on each process's CPU clock, which includes the threads that have ended."""
    return 1000 * sum(time.clock_gettime(~process.pid << 3 | 2) for process in processes)  # as clock_getcpuclockid does


def cpu_of_children(process: psutil.Process) -> float:
    """Milliseconds, of those that have ended."""
    times = process.cpu_times()
    return 1000 * (times.children_user + times.children_system)


def resident(processes: Sequence[psutil.Process]) -> float:
    return sum(process.memory_info().rss for process in processes) / 2**20


class InTmux(Contender):
    def detached(self) -> list[psutil.Process]:
        return self._server("bench")

    def _server(self, socket: str) -> list[psutil.Process]:
        query = ["tmux", "-L", socket, "display-message", "-p", "#{pid}"]
        pid = subprocess.run(query, env=self.env, capture_output=True, timeout=60).stdout
        return [psutil.Process(int(pid))] if pid else []


class Townwatch(InTmux):
    def configure(self, **settings: Any) -> list[str]:
        self.town = self.home / ".townwatch"
        self.town.mkdir()
        agents = {
            agent.name: {"command": agent.argv, "kind": agent.kind, "cwd": str(self.home)} for agent in self.agents
        }
        config = {"tmux": {"socket": "bench"}, **settings, "agents": agents}
        (self.town / "townwatch.toml").write_text(tomlkit.dumps(config))
        return ["townwatch", "run"]

    def settle(self) -> None:
        def seen() -> bool:
            return all(agent["state"] != "starting" for agent in ask(self.town, GetStatus())["agents"])

        wait_for(seen, "every agent to be up", every=1)

    def expect(self, state: str) -> None:
        """A figure means nothing unless the agents are taken for what they are, and their records are read."""
        for agent in ask(self.town, GetStatus(fresh=False))["agents"]:
            if agent["state"] != state or agent["tokens"] is None:
                raise AssertionError(f"not {state} by its records: {agent}")

    def events(self, type: str) -> list[Event]:
        with journal(self.town) as opened:
            return opened.events(type=type)


class Discovering(Townwatch):
    """Its agents run in a person's own tmux server, among panes that have only a shell."""

    def configure(self, *, other_panes: int) -> list[str]:
        self.town = self.home / ".townwatch"
        (self.town / "profiles").mkdir(parents=True)
        (self.town / "profiles/bench.toml").write_text(f'programs = ["{_program().name}"]')
        (self.town / "townwatch.toml").write_text('tmux.socket = "bench"\n[discover]')
        panes = [*["sh -i"] * other_panes, *(shlex.join(agent.argv) for agent in self.agents)]
        (self.home / ".tmux.conf").write_text(
            "\n".join(["new-session -d", *(f"new-window -d {each}" for each in panes)])
        )
        return ["sh", "-c", "ulimit -n 4096 && tmux -L default start-server && exec townwatch run"]

    def detached(self) -> list[psutil.Process]:
        return [*super().detached(), *self._server("default")]


class Floor(InTmux):
    def configure(self) -> list[str]:
        return [sys.executable, str(HERE / "floor.py"), *(shlex.join(agent.argv) for agent in self.agents)]


class Pm2(Contender):
    def configure(self) -> list[str]:
        apps = [{"name": a.name, "script": a.argv[0], "args": a.argv[1:], "interpreter": "none"} for a in self.agents]
        (self.home / "apps.json").write_text(json.dumps({"apps": apps}))
        self.env["PM2_DISABLE_VERSION_CHECK"] = "1"
        return ["sh", "-c", "pm2 start apps.json && exec sleep 86400"]  # it always detaches

    def detached(self) -> list[psutil.Process]:
        pidfile = self.home / ".pm2/pm2.pid"
        return [psutil.Process(int(pidfile.read_text()))] if pidfile.exists() else []

    def processes(self) -> list[psutil.Process]:
        return self.detached()


class Supervisord(Contender):
    def configure(self) -> list[str]:
        programs = (f"[program:{a.name}]\ncommand={shlex.join(a.argv)}\nautorestart=true\n" for a in self.agents)
        # The default of 1,024 descriptors is too few for 200 programs.
        (self.home / "supervisord.conf").write_text("[supervisord]\nminfds=4096\n" + "".join(programs))
        return ["supervisord", "--nodaemon", "--configuration", "supervisord.conf"]


class Runit(Contender):
    def configure(self) -> list[str]:
        for agent in self.agents:
            (run := self.home / "services" / agent.name / "run").parent.mkdir(parents=True)
            run.write_text(f"#!/bin/sh\nexec {shlex.join(agent.argv)}\n")
            run.chmod(0o755)
        return ["runsvdir", "services"]
