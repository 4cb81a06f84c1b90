"""Real agents, real tmux and a scripted model, in a network namespace that has only loopback."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest
import tomlkit

from tests.agents.kinds import INSTALLED, KINDS, READY

AGENTS = INSTALLED / "node_modules/.bin"
SCRIPTS = Path(sys.executable).parent
PORT = 8099  # Each lab has a loopback of its own, so it is always free.
PATIENCE = 150
"""On a busy machine OpenCode takes over a minute to start, and some agents retry for as long before they show it."""


@dataclass(frozen=True)
class LabAgent:
    name: str
    kind: str
    command: tuple[str, ...]
    cwd: str
    env: dict[str, str]


@dataclass(frozen=True)
class ModelRequest:
    prompt: str
    """What the user's side has said since the model last spoke."""
    tool_result: bool
    """It only brings back a tool's output."""
    scenario: str
    body: str
    """All of it as JSON text, with the earlier conversation."""


class Lab:
    """See the `lab` fixture."""

    def __init__(self, root):
        self.root = root
        self.town, self.project, self._channels = root / "town", root / "project", root / "model"
        for directory in (self.town, self.project, self._channels, root / "home", root / "tmp", root / "bin"):
            directory.mkdir(mode=0o700)
        # Links, since the directories that hold these may also hold the user's own agents.
        for tool in ("node", "tmux"):
            (root / "bin" / tool).symlink_to(shutil.which(tool))
        (root / "bin/aider").symlink_to(INSTALLED / "venv/bin/aider")
        self.env = {
            "HOME": str(root / "home"),
            "PATH": f"{AGENTS}:{SCRIPTS}:{root / 'bin'}:/usr/bin:/bin:/usr/sbin:/sbin",
            "SHELL": "/bin/bash",
            "TERM": "xterm-256color",
            "LANG": "C.UTF-8",
            "TMPDIR": str(root / "tmp"),
            "TMUX_TMPDIR": str(root / "tmp"),
            "TOWNWATCH_TOWN": str(self.town),
        }
        self.configure(tmux={"socket": "lab"})

        is_root = os.geteuid() == 0
        unshare = ["unshare", "--net", *([] if is_root else ["--map-root-user"])]
        serve = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh", sys.executable, "-m", "model", str(PORT)]
        self._model = subprocess.Popen(
            [*unshare, *serve, self._channels],
            cwd=Path(__file__).parent,
            env=self.env,
            stdout=subprocess.PIPE,
            text=True,
        )
        with self._model.stdout as announcement:
            if not announcement.readline():
                self._model.wait()
                raise RuntimeError("The lab needs iproute2, and root or unprivileged user namespaces.")
        self._network = _network_of(self._model.pid)
        assert self._network not in (None, _network_of(os.getpid()))
        self._enter = ["nsenter", f"--target={self._model.pid}", "--net"]
        self._enter += [] if is_root else ["--user", "--preserve-credentials"]

    def agent(self, kind, name=None):
        """Settings that take an agent straight to its prompt. All agents share the lab's HOME and project."""
        name = name or kind
        command, env = KINDS[kind](Path(self.env["HOME"]), self.project, f"http://127.0.0.1:{PORT}/{name}")
        return LabAgent(name, kind, command, str(self.project), env)

    def configure(self, **sections):
        """Merge tables into the town's configuration: `configure(patrol={"every": "250ms"})`."""
        path = self.town / "townwatch.toml"
        config = tomlkit.parse(path.read_text()).unwrap() if path.exists() else {}
        draft = path.with_suffix(".new")
        draft.write_text(tomlkit.dumps(_merged(config, sections)))
        draft.replace(path)

    def add(self, agent, **keys):
        """Put an agent in the town's configuration, with any further keys of its table."""
        self.configure(agents={agent.name: {"command": agent.command, "cwd": agent.cwd, "env": agent.env, **keys}})

    def run(self, *argv, check=True):
        done = subprocess.run(
            [*self._enter, *argv],
            env=self.env,
            cwd=self.project,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert not check or done.returncode == 0, f"{argv} exited {done.returncode}: {done.stderr}{self.evidence()}"
        return done

    def townwatch(self, *args, check=True):
        return self.run(SCRIPTS / "townwatch", *args, check=check)

    def tmux(self, *args, check=True):
        return self.run("tmux", "-L", "lab", "-f", os.devnull, *args, check=check).stdout

    def start(self, agent, command=None):
        """Start an agent without townwatch, in a new session of its name. Returns its pid."""
        command = command or agent.command
        argv = ("sh", "-c", command) if isinstance(command, str) else command
        settings = [f"{key}={value}" for key, value in agent.env.items()]
        session = ["-s", agent.name, "-x", "160", "-y", "48", "-c", agent.cwd]
        return int(self.tmux("new-session", "-dP", "-F", "#{pane_pid}", *session, "env", *settings, *argv))

    def screen(self, name):
        return self.tmux("capture-pane", "-p", "-t", f"={name}:", check=False)

    def say(self, agent, text):
        """Submit one short line, and return the request that carries it to the model."""
        earlier = len(self.requests(agent.name))
        self.type(agent, text)

        def submitted():
            found = [request for request in self.requests(agent.name)[earlier:] if text in request.prompt]
            if not found:
                # An Enter that follows a paste too closely is taken for part of it.
                self.tmux("send-keys", "-t", f"={agent.name}:", "Enter")
            return found

        return self.until(submitted, every=0.5)[0]

    def type(self, agent, text):
        """Leave one short line in the input box, as a draft."""
        self.until(lambda: READY[agent.kind] in self.screen(agent.name))
        self.tmux("set-buffer", "--", text, ";", "paste-buffer", "-dp", "-t", f"={agent.name}:")
        self.until(lambda: text in self.screen(agent.name))

    def script(self, name, scenario):
        """Choose what the model does for this agent from now on. `model/scenarios.py` lists the scenarios."""
        draft = self._channels / f"{name}.new"
        draft.write_text(scenario)
        draft.replace(self._channels / f"{name}.script")

    def requests(self, name):
        """What this agent has asked the model, oldest first, less its side requests for titles and routing."""
        log = self._channels / f"{name}.jsonl"
        *whole, _ = log.read_bytes().split(b"\n") if log.exists() else [b""]
        return [ModelRequest(**json.loads(line)) for line in whole]

    def until(self, condition, timeout=PATIENCE, every=0.2):
        """Wait for `condition()` to be true and return it. A timeout shows the `evidence`."""
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            if time.monotonic() > deadline:
                raise AssertionError(f"Still false after {timeout} s.\n{self.evidence()}")
            time.sleep(every)
        return result

    def evidence(self):
        """Every screen, and the end of the daemon's log."""
        names = self.tmux("list-sessions", "-F", "#{session_name}", check=False).splitlines()
        exhibits = {name: self.screen(name).rstrip() for name in names}
        if (log := self.town / "daemon/daemon.log").exists():
            exhibits[log.name] = "\n".join(log.read_text().splitlines()[-30:])
        return "\n".join(f"--- {title}\n{text}" for title, text in exhibits.items())

    def processes(self):
        """All that lives in the namespace, however it detached."""
        return [process for process in psutil.process_iter() if _network_of(process.pid) == self._network]

    def close(self):
        # The model goes last: an empty namespace's number can be given to somebody else's.
        while others := [process for process in self.processes() if process.pid != self._model.pid]:
            for process in others:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            time.sleep(0.05)
        self._model.kill()
        self._model.wait()


@contextlib.contextmanager
def open_lab():
    if sys.platform != "linux":
        pytest.skip("the lab needs Linux's network namespaces")
    if not AGENTS.exists():
        pytest.fail("The agents are not installed. Run `make test-agents`.", pytrace=False)
    # Not tmp_path, which is too long for the sockets below it.
    root = Path(tempfile.mkdtemp(prefix="lab-")).resolve()
    try:
        with contextlib.closing(Lab(root)) as lab:
            yield lab
    finally:
        shutil.rmtree(root)


def _merged(old, new):
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _merged(old.get(key), value) for key, value in new.items()}


def _network_of(pid):
    try:
        return os.readlink(f"/proc/{pid}/ns/net")
    except OSError:
        return None
