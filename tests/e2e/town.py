"""A scratch town on real tmux, worked through the installed command, and the handles of its scripted agents."""

import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import tomlkit

from tests.support import Tmux, wait_for
from townwatch.cli.link import DaemonDown, ask, journal
from townwatch.hosts.processes.tables import is_linux
from townwatch.messages.control import GetStatus

TOWNWATCH = str(Path(sys.executable).with_name("townwatch"))
QUICK = {
    "tmux": {"socket": "town", "timeout": 20},
    "daemon": {"tick": 0.5},
    "patrol": {"every": 0.1, "startup_grace": 60, "step": 0.3},
    "restart": {"cooldown": 0, "gap": 0},
    "boot": {"look": 0.2},
    "courier": {"confirm": 10},
    "dogs": {"timeouts": [1, 1, 1], "kill_grace": 0.5},
    "limits": {"grace": 0.1},
}
"""Short where the watchdog waits by choice, and long where it waits for a loaded machine."""

APPROVAL = {
    "dialog": [" Bash command", " rm -rf build", "", " Do you want to proceed?", "MENU", "", " esc to cancel"],
    "menu": ["Yes", "No"],
}


def lives(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def long_line():
    """Three quarters of what this system's terminals hold for a program that reads by lines."""
    return " ".join(f"word{n}" for n in range(500))[: 3000 if is_linux() else 750]


class Agent:
    """The handle of a `fake.py`, across all its starts."""

    def __init__(self, directory, kind, script):
        self.name, self.directory, self.kind = directory.name, directory, kind
        self.argv = [sys.executable, "-IS", str(Path(__file__).with_name("fake.py")), str(directory)]
        self.shell = shlex.join(self.argv)
        directory.mkdir(parents=True)
        os.mkfifo(directory / "control")
        (directory / "log").touch()
        self.script(**script)

    def script(self, **script):
        """What it does at each start from now on."""
        (draft := self.directory / "draft").write_text(json.dumps({"kind": self.kind, **script}))
        draft.replace(self.directory / "script.json")

    def do(self, **script):
        """Change what the running one does, and wait until that is on its screen, or it has exited."""
        pid, obeyed = self.up(), len(self.log("obeyed"))
        with open(self.directory / "control", "w") as control:
            control.write(json.dumps(script) + "\n")
        wait_for(lambda: len(self.log("obeyed")) > obeyed or not lives(pid))

    def log(self, what):
        entries = map(json.loads, (self.directory / "log").read_text().split("\n")[:-1])
        return [entry for entry in entries if entry["what"] == what]

    def up(self, start=1):
        """Wait until it has come up at least so many times, and return its latest pid."""
        return wait_for(lambda: self.log("ready")[start - 1 :])[-1]["pid"]

    def crash(self):
        os.kill(pid := self.up(), signal.SIGKILL)
        wait_for(lambda: not lives(pid))

    def spawn(self, how):
        """The pid of a new process of its own: see `Fake.do_spawn`."""
        before = len(self.log("spawned"))
        self.do(spawn=how)
        return wait_for(lambda: self.log("spawned")[before:])[0]["pid"]

    @property
    def starts(self):
        return self.log("start")

    @property
    def input(self):
        return "".join(entry["text"] for entry in self.log("input"))

    @property
    def messages(self):
        return [entry["text"] for entry in self.log("message")]

    @property
    def signals(self):
        return [entry["name"] for entry in self.log("signal")]

    @property
    def undisturbed(self):
        """Started once, still running, and never typed to or signalled."""
        return lives(self.up()) and len(self.starts) == 1 and not self.input and not self.signals


class Town:
    """`town("stop", "api")` runs a command. The waits poll what the command would read, without starting it."""

    def __init__(self, scratch, path=None):
        self.scratch, self.path = scratch, path or scratch / "town"
        self.config = {section: dict(values) for section, values in QUICK.items()} | {"agents": {}}
        self.env = {"TOWNWATCH_TOWN": str(self.path)}
        self.tmux = Tmux(QUICK["tmux"]["socket"])
        self.daemon = None
        self.path.mkdir(parents=True)
        self.configure()

    def configure(self, **sections):
        for section, values in sections.items():
            self.config.setdefault(section, {}).update(values)
        (draft := self.path.with_name("draft.toml")).write_text(tomlkit.dumps(self.config))
        draft.replace(self.path / "townwatch.toml")

    def reload(self, **sections):
        """Change settings under the running daemon. A threshold shortened only now cannot catch a slow start."""
        self.configure(**sections)
        self("reload")

    def fake(self, name, kind="generic", **script):
        """A scripted agent that is not in the configuration."""
        return Agent(self.scratch / "fakes" / name, kind, script)

    def watch(self, agent, **settings):
        self.configure(agents={agent.name: {"command": agent.argv, "kind": agent.kind, **settings}})
        return agent

    def agent(self, name, kind="generic", **script):
        """A scripted agent in the configuration. `watch` changes its settings."""
        return self.watch(self.fake(name, kind, **script))

    def spawn(self, *arguments, env=None, **options):
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        return subprocess.Popen([TOWNWATCH, *arguments], env=os.environ | self.env | (env or {}), text=True, **options)

    def __call__(self, *arguments, code=0, **options):
        """What the command printed: on stdout if it succeeds, and on stderr if it is meant to fail."""
        with self.spawn(*arguments, **options) as command:
            out, err = command.communicate(timeout=90)
        assert command.returncode == code and "Traceback" not in err, f"{arguments}: {command.returncode}\n{out}{err}"
        return err if code else out

    def json(self, *arguments, **options):
        return json.loads(self(*arguments, "--json", **options))

    def start(self, *arguments, env=None):
        """Run the daemon in a process group of its own, and wait until it answers."""
        with open(self.scratch / "daemon.out", "a") as out:
            self.daemon = self.spawn("run", *arguments, env=env, stdout=out, stderr=out, start_new_session=True)
        wait_for(lambda: self.daemon.poll() is not None or self.live())
        assert self.daemon.returncode is None, self.output

    def end(self, number=signal.SIGTERM):
        """Signal the daemon's process group, and return the daemon's exit status."""
        os.killpg(self.daemon.pid, number)
        return self.daemon.wait(60)

    def kill(self):
        self.daemon.kill()
        self.daemon.wait(60)

    @property
    def output(self):
        return path.read_text() if (path := self.scratch / "daemon.out").exists() else ""

    def status(self):
        return {agent["name"]: agent for agent in self.json("status")["agents"]}

    def events(self, type="", name=""):
        lines = self("events", "--json", "--limit", "0", "--type", type, "--target", name).splitlines()
        return [json.loads(line) for line in lines]

    def live(self):
        """The daemon's status, without prompting a patrol. None while it is down."""
        try:
            return ask(self.path, GetStatus(fresh=False))
        except DaemonDown:
            return None

    def until(self, name, state, **fields):
        """Wait until an agent's status has this state and these other fields, and return it."""
        wanted = {"name": name, "state": state, **fields}.items()
        return wait_for(lambda: next((each for each in self.live()["agents"] if wanted <= each.items()), None))

    def recorded(self, type, name=""):
        """The payloads of the events so far."""
        with journal(self.path) as opened:
            return [event.payload for event in opened.events(type=type, target=name and f"agent:{name}", limit=-1)]

    def event(self, type, name="", count=1):
        """Wait for the `count`th event of a type, and return its payload."""
        return wait_for(lambda: self.recorded(type, name)[count - 1 :])[0]

    def alerts(self, name=""):
        return [payload["message"] for payload in self.recorded("escalation.sent", name)]

    def alert(self, words, name=""):
        return wait_for(lambda: [message for message in self.alerts(name) if words in message])[0]

    def patrols(self, count=5):
        """Let the watchdog look at its agents so many more times: the chance to do what it must not."""

        def cycle():
            beats = [self.path / "deacon" / name for name in ("monitor-heartbeat.json", "heartbeat.json")]
            return next((json.loads(beat.read_text())["cycle"] for beat in beats if beat.exists()), 0)

        goal = cycle() + count
        wait_for(lambda: cycle() >= goal)
