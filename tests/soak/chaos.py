"""Thirty scripted agents, and what is done to them and to their watchdog. It keeps the truth about both."""

import contextlib
import json
import os
import random
import signal
import tempfile
import time

import psutil

from tests.e2e.town import APPROVAL, lives
from tests.support import wait_for

CAST = {
    "worker": (6, "claude", {"busy": True, "chatter": ["Edited src/module_{n}.py", "Ran {n} tests"]}),
    "idler": (6, "claude", {}),
    "asker": (4, "claude", APPROVAL),
    "drafter": (2, "claude", {"box": "half a thought"}),
    "flooder": (2, "generic", {"say": "ready"}),
    "crasher": (5, "generic", {"say": "ready", "spawn": "detached"}),
    "hanger": (5, "claude", {"spawn": "detached"}),
}
HANGS = ({"busy": True, "wedged": True}, {"busy": True, "frozen": True, "stubborn": True})
SETTINGS = {
    "tmux": {"timeout": 2},
    "daemon": {"tick": 2},
    "patrol": {"every": 0.5, "startup_grace": 2, "stalled_after": 4, "step": 1},
    "restart": {"max": 1000, "window": 1, "quarantine": 0},
    "courier": {"confirm": 3},
    "dogs": {"timeouts": [2, 2, 2], "pool": 10},
}
STATE_FILES = ("daemon/state.*", "daemon/daemon.pid", "deacon/*.json", "deacon/dogs/boot/.*", "deacon/dogs/active/*")


class Chaos:
    def __init__(self, town, seed, longest):
        """A fault lasts from three seconds, which is longer than tmux is waited for, to `longest`."""
        self.town, self.dice, self.longest = town, random.Random(seed), longest
        self.cast = {
            part: [town.agent(f"{part}{number}", kind, **script) for number in range(count)]
            for part, (count, kind, script) in CAST.items()
        }
        self.agents = [agent for agents in self.cast.values() for agent in agents]
        self.doomed = set()
        """The pids that we killed ourselves, or whose tmux server we killed."""
        self.warrants = set()
        self.commands = []
        self.heeded = set()
        town.configure(**SETTINGS)

    @property
    def hung(self):
        return {entry["pid"] for agent in self.cast["hanger"] for entry in agent.log("obeyed")}

    def living(self, agent):
        return [start["pid"] for start in agent.starts if lives(start["pid"])]

    def everyday_life(self):
        """What goes on whatever the fault: for a while, agents crash and hang, and people file warrants and nudge."""
        deeds = (self.crash, self.hang, self.file_warrant, self.drop_warrant, self.nudge_a_dialog)
        deadline = time.monotonic() + self.dice.uniform(3, self.longest)
        while time.monotonic() < deadline:
            self.dice.choice(deeds)()
            time.sleep(self.dice.uniform(0.1, 0.7))
        self.collect()

    def crash(self):
        for pid in self.living(self.dice.choice(self.cast["crasher"])):
            self.doomed.add(pid)
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def hang(self):
        _order(self.dice.choice(self.cast["hanger"]), self.dice.choice(HANGS))

    def file_warrant(self):
        self._run("warrant", "file", self.dice.choice(self.agents).name, "--reason", "chaos", "--json")

    def drop_warrant(self):
        id, queue = f"dropped{self.dice.getrandbits(32)}", self.town.path / "deacon/dogs/warrants"
        with contextlib.suppress(OSError):  # the disk is full
            queue.mkdir(parents=True, exist_ok=True)
            (queue / ".draft").write_text(json.dumps({"id": id, "target": self.dice.choice(self.agents).name}))
            (queue / ".draft").replace(queue / f"warrant-{id}.json")
            self.warrants.add(id)

    def nudge_a_dialog(self):
        self._run("nudge", self.dice.choice(self.cast["asker"] + self.cast["drafter"]).name, "yes")

    def heed_alerts(self):
        """A hang whose dance we have corrupted ends in an alert, and is left to a person."""
        log = self.town.output
        for agent in self.cast["hanger"]:
            if log.rfind(f"{agent.name} is stalled") > log.rfind(f"agent.started {agent.name} "):
                for pid in (set(self.living(agent)) & self.hung) - self.heeded:
                    self.heeded.add(pid)
                    self._run("warrant", "file", agent.name, "--reason", "it was reported", "--json")

    def _run(self, *arguments):
        """Without waiting, because the daemon may be stopped."""
        self.commands.append((arguments, self.town.spawn(*arguments)))

    def collect(self):
        """Take in the commands that have ended."""
        for arguments, command in [each for each in self.commands if each[1].poll() is not None]:
            self.commands.remove((arguments, command))
            out, err = command.communicate()
            assert "Traceback" not in err, f"{arguments}: {err}"
            if command.returncode == 0:
                assert arguments[0] == "warrant", f"{arguments} claims to have typed"
                self.warrants.add(json.loads(out)["id"])

    def kill_daemon(self):
        self.town.kill()
        self.everyday_life()
        self.town.start()

    def stop_daemon(self):
        with _stopped(psutil.Process(self.town.daemon.pid)):
            self.everyday_life()

    def kill_tmux(self):
        with _stopped(server := self._server()):
            self.doomed |= {child.pid for child in server.children()}
            server.kill()
        self.everyday_life()

    def stop_tmux(self):
        with _stopped(self._server()):
            self.everyday_life()

    def fill_disk(self):
        with tempfile.TemporaryFile(buffering=0, dir=self.town.path.parent) as ballast:
            with contextlib.suppress(OSError):
                while True:
                    ballast.write(bytes(1 << 20))
            self.everyday_life()

    def corrupt_files(self):
        paths = sorted(path for pattern in STATE_FILES for path in self.town.path.glob(pattern))
        for path in self.dice.sample(paths, len(paths) // 2):
            with contextlib.suppress(FileNotFoundError), open(path, "r+b") as file:
                if path.name != "state.db-shm":  # it is mapped, and to cut it short is SIGBUS to any SQLite
                    file.truncate(self.dice.randrange(path.stat().st_size + 1))
                file.write(self.dice.randbytes(self.dice.choice((0, 8, 4096))))
        self.everyday_life()

    def corrupt_files_and_kill_daemon(self):
        self.town.kill()
        self.corrupt_files()
        self.town.start()

    def flood_pane(self):
        flood = f"timeout --foreground {self.longest} base64 /dev/urandom"
        _order(self.dice.choice(self.cast["flooder"]), {"run": flood})
        self.everyday_life()

    def _server(self):
        pid = wait_for(lambda: self.town.tmux("display-message", "-p", "#{pid}", check=False))
        return psutil.Process(int(pid))


def _order(agent, script):
    """`Agent.do` without the wait, and nothing if the agent is not running."""
    with contextlib.suppress(OSError):
        control = os.open(agent.directory / "control", os.O_WRONLY | os.O_NONBLOCK)
        with open(control, "w") as pipe:
            pipe.write(json.dumps(script) + "\n")


@contextlib.contextmanager
def _stopped(process):
    process.suspend()
    try:
        yield
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.resume()
