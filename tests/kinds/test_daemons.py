"""Conversations that an agent's own daemon runs."""

import json
import os

import pytest

from tests.kinds.writers import COST, Claude, Codex
from tests.screens.drawn import PROFILES
from townwatch.kinds.records import held_as
from townwatch.messages.config import Agent
from townwatch.messages.heartbeat import Conversation
from townwatch.policy.resume import attached


class Client(Codex):
    def open(self, id):
        pass


class Daemon(Client):
    def __init__(self, world):
        super().__init__(world)
        self.argv = ("codex", "app-server", "--managed-daemon")
        self.append(json.dumps({"pid": self.process.pid}), world.home / "app-server-daemon/daemon.pid")

    def load(self, id, cwd="/project", empty=False):
        self.append("", lock := self.world.home / f"thread-writer-locks/{id}.lock")
        now = self.world.tick()
        os.utime(lock, (self.world.now, self.world.now))
        self.open_files.append(str(lock))
        if not empty:
            self.path = self.world.home / f"sessions/2026/01/01/rollout-{id}.jsonl"
            thread = {"id": id, "source": "vscode", "cwd": cwd, "originator": "codex-tui"}
            self.append(json.dumps({"timestamp": now, "type": "session_meta", "payload": thread}) + "\n")
            self.append(self.lines("ok"))
            self.open_files.append(str(self.path))


def test_the_only_codex_in_a_directory_has_the_only_new_thread_there(world):
    daemon = Daemon(world)
    daemon.load("left-behind")
    client = Client(world)
    assert client.follow().read() is None
    daemon.load("ours")
    daemon.load("far-away", cwd="/other")
    turn = client.read()
    assert (turn.conversation.id, turn.state, turn.tokens) == ("ours", "ended", COST)

    assert held_as(PROFILES["codex"], turn.conversation, world) == "ours"
    daemon.die()
    assert held_as(PROFILES["codex"], turn.conversation, world) == ""


@pytest.mark.parametrize(
    "doubt",
    [
        lambda daemon: Client(daemon.world),
        lambda daemon: daemon.load("two"),
        lambda daemon: daemon.load("two", empty=True),
    ],
    ids=["a neighbour", "a second thread", "an empty thread"],
)
def test_a_thread_that_may_be_anothers_is_not_read(world, doubt):
    daemon, client = Daemon(world), Client(world)
    daemon.load("one")
    doubt(daemon)
    turn = client.read()
    assert "not certain" in turn.trouble
    assert (turn.conversation, turn.tokens) == (None, 0)


def test_an_older_thread_counts_if_the_command_line_names_it(world):
    Daemon(world).load("older")
    client = Client(world)
    client.argv += ("resume", "older")
    assert client.read().conversation.id == "older"


def test_claudes_job_holds_its_conversation_and_the_one_that_was_handed_to_it(world):
    pane, job = Claude(world), Claude(world)
    pane.play("ok")
    job.status("idle", jobId="abc123")
    original, fork = Conversation(pane.id, str(pane.path)), Conversation(job.id, str(job.path))
    assert held_as(PROFILES["claude"], original, world) == ""
    pane.append(json.dumps({"type": "continued-in", "continuedInSessionId": job.id}) + "\n")
    assert [held_as(PROFILES["claude"], each, world) for each in (original, fork)] == ["abc123", "abc123"]
    pane.play("ok")
    assert held_as(PROFILES["claude"], original, world) == ""
    job.die()
    assert held_as(PROFILES["claude"], fork, world) == ""


@pytest.mark.parametrize(
    ("keys", "held", "expected"),
    [
        ({"command": "env A=1 claude --model opus 'Go on'"}, "abc123", "env A=1 claude attach abc123"),
        ({"command": "claude"}, "", None),
        ({"command": "claude"}, "a; b", None),
        ({"command": "claude -p Go"}, "abc123", None),
        ({"command": "claude", "resume": False}, "abc123", None),
    ],
)
def test_the_command_that_attaches(keys, held, expected):
    assert attached(PROFILES["claude"], Agent(kind="claude", **keys), held) == expected
