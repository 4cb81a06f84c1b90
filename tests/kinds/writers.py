"""Stand-ins for agents. They lay out their files as the real ones do, and fill them from `excerpts/`.

The excerpts are turns of the real programs with the lab's model, less their bulk. Each response costs `COST` tokens.
"""

import itertools
import json
import re
import time
from datetime import UTC, datetime
from pathlib import Path

from tests.screens.drawn import PROFILES
from townwatch.kinds.records import follow
from townwatch.kinds.subject import Running
from townwatch.messages.host import Process

COST = 1240
EXCERPTS = Path(__file__).parent / "excerpts"
_TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z")
_ID = re.compile(r'("(?:id|uuid|call_id|tool_use_id|response_id)":"[^"]+)')


class World:
    """An `Inspector`, and a clock that began an hour ago, so that no record is too fresh to be sure of."""

    def __init__(self, home):
        self.home, self.now, self.agents = home, time.time() - 3600, {}
        self.numbers = itertools.count(100)

    def tick(self):
        self.now += 0.01
        return datetime.fromtimestamp(self.now, UTC).isoformat().replace("+00:00", "Z")

    def running(self, pid):
        agent = self.agents.get(pid)
        return agent and Running(agent.process, agent.argv, agent.started, session=pid)

    def tree(self):
        return self.children

    def children(self, pid):
        return list(map(self.running, self.agents[pid].children))

    def everyone(self):
        return map(self.running, self.agents)

    def environ(self, pid):
        return self.agents[pid].env

    def cwd(self, pid):
        return "/project"

    def open_files(self, pid):
        return self.agents[pid].open_files


class Writer:
    """Started as if by hand: only its own environment says where its files are."""

    def __init__(self, world, id=None, pid=None, **env):
        number = next(world.numbers)
        self.world, self.process = world, Process(pid or number, f"boot:{number}")
        self.env = {"HOME": "/nowhere", PROFILES[self.kind].home_variable: str(world.home), **env}
        self.argv, self.open_files, self.children = (self.kind,), [], []
        world.tick()
        self.started, world.agents[self.process.pid] = world.now, self
        self.open(id or f"{number:08}-chat")
        self.follower = self.follow()

    def follow(self, cursor=""):
        return follow(PROFILES[self.kind], self.process, "/", {"HOME": "/nowhere"}, self.world, cursor)

    def read(self):
        return self.follower.read()

    def lines(self, excerpt):
        """With new times and ids."""
        text = (EXCERPTS / self.kind / f"{excerpt}.jsonl").read_text()
        return _ID.sub(rf"\1-{next(self.world.numbers)}", _TIME.sub(lambda _: self.world.tick(), text))

    def append(self, text, path=None):
        path = path or self.path
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            file.write(text)

    def play(self, *excerpts):
        for excerpt in excerpts:
            self.append(self.lines(excerpt))
        return self.read()

    def die(self):
        del self.world.agents[self.process.pid]


class Claude(Writer):
    kind = "claude"

    def open(self, id):
        self.id, self.path = id, self.world.home / f"projects/-project/{id}.jsonl"
        self.world.tick()
        self.since = self.world.now
        self.status("idle")

    def status(self, status, **more):
        self.world.tick()
        document = {"pid": self.process.pid, "procStart": self.process.born.partition(":")[2], "cwd": "/project"}
        document |= {"sessionId": self.id, "startedAt": self.started * 1000, "sessionSince": self.since * 1000}
        document |= {"version": "2.1.353", "status": status, "statusUpdatedAt": self.world.now * 1000, **more}
        path = self.world.home / f"sessions/{self.process.pid}.json"
        path.with_suffix(".new").unlink(missing_ok=True)
        self.append(json.dumps(document), path.with_suffix(".new"))
        path.with_suffix(".new").replace(path)

    def play(self, *excerpts):
        self.status("busy")
        for excerpt in excerpts:
            self.append(self.lines(excerpt))
        if excerpts[-1] not in ("hang", "spawn"):
            self.status("idle")
        return self.read()


class Codex(Writer):
    kind = "codex"

    def open(self, id):
        self.id, self.path = id, self.thread(id, "cli")

    def thread(self, id, source):
        path = self.world.home / time.strftime(f"sessions/%Y/%m/%d/rollout-{id}.jsonl")
        if not path.exists():
            header = {"timestamp": self.world.tick(), "type": "session_meta", "payload": {"id": id, "source": source}}
            self.append(json.dumps(header) + "\n", path)
        self.open_files.append(str(path))
        return path


class Gemini(Writer):
    kind = "gemini"

    def __init__(self, world, id=None, **rest):
        super().__init__(world, id, **rest)
        self.argv += ("--resume", id) if id else ()

    def open(self, id):
        home, now = self.world.home / ".gemini", self.world.tick()
        name = f"session-{now[:16].replace(':', '-')}-{id[:8]}.jsonl"
        self.id, self.path = id, next(home.glob(f"tmp/project/chats/*-{id[:8]}.jsonl"), None)
        if self.path is None:
            self.path = home / "tmp/project/chats" / name
            self.append(json.dumps({"sessionId": id, "startTime": now}) + "\n")
        (home / "projects.json").write_text(json.dumps({"projects": {"/project": "project"}}))

    def type(self, message):
        log = self.path.parents[1] / "logs.json"
        entry = {"sessionId": self.id, "message": message, "timestamp": self.world.tick()}
        log.write_text(json.dumps([*(json.loads(log.read_text()) if log.exists() else []), entry]))
