"""Real processes beside files shaped like the agents' own. tests/agents checks those shapes on the agents."""

import json
import os
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime

import pytest

from tests.screens.drawn import PROFILES
from townwatch.hosts.processes.inspection import LocalInspector
from townwatch.hosts.processes.local import identify
from townwatch.hosts.processes.tables import local_table
from townwatch.kinds.records import find_conversation
from townwatch.messages.heartbeat import Conversation
from townwatch.messages.host import Process

HOLD = """
import os, sys
files = [open(path) for path in sys.argv[1:] if os.path.isfile(path)]
print(os.getpid(), flush=True)
sys.stdin.read()
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux's status files name the process's start tick")


class Home:
    def __init__(self, path):
        self.path, self.children = path, []

    def start(self, *args, wrapper=(), **env):
        """A process that holds open the files among its arguments. With a wrapper: that and the process."""
        child = subprocess.Popen(
            [*wrapper, sys.executable, "-c", HOLD, *args],
            cwd=self.path,
            env={"HOME": str(self.path), **env},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self.children.append(child)
        process = identify(int(child.stdout.readline()))
        return (identify(child.pid), process) if wrapper else process

    def find(self, kind, process):
        return find_conversation(
            PROFILES[kind], process, str(self.path), {"HOME": str(self.path)}, LocalInspector(local_table())
        )

    def write(self, name, *records):
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(json.dumps(record) + "\n" for record in records))
        return str(path)

    def claude(self, process, id, *, directory=".claude", entry="user", **status):
        tick = process.born.partition(":")[2]
        status = {"sessionId": id, "startedAt": time.time() * 1000, "procStart": tick, **status}
        self.write(f"{directory}/sessions/{process.pid}.json", status)
        return Conversation(id, self.write(f"{directory}/projects/-p/{id}.jsonl", {"type": "mode"}, {"type": entry}))

    def codex(self, id, *, written, source="cli"):
        header = {"timestamp": stamp(60 + written), "type": "session_meta", "payload": {"id": id, "source": source}}
        return Conversation(id, self.write(f".codex/sessions/rollout-1-{id}.jsonl", header))

    def gemini(self, id, *, text="hello", after=0):
        self.write(".gemini/projects.json", {"projects": {str(self.path): "p"}})
        header, turn = {"sessionId": id, "startTime": stamp(after)}, {"type": "user", "content": [{"text": text}]}
        path = self.write(f".gemini/tmp/p/chats/session-1-{id[:8]}.jsonl", header, turn)
        os.utime(path, (time.time() + max(after, 0),) * 2)
        return Conversation(id, path)

    def typed(self, id, message, *, after=0):
        self.write(".gemini/tmp/p/logs.json", [{"sessionId": id, "message": message, "timestamp": stamp(after)}])


def stamp(after):
    return datetime.fromtimestamp(time.time() + after, UTC).isoformat()


@pytest.fixture
def home(tmp_path):
    home = Home(tmp_path.resolve())
    yield home
    for child in home.children:
        child.communicate()


def test_each_claude_gets_the_conversation_in_its_own_status_file(home):
    one, two = home.start(), home.start()
    conversations = home.claude(one, "one"), home.claude(two, "two")
    assert (home.find("claude", one), home.find("claude", two)) == conversations
    assert home.find("generic", one) is None


def test_the_process_own_environment_is_preferred(home):
    process = home.start(CLAUDE_CONFIG_DIR=str(home.path / "work"))
    conversation = home.claude(process, "one", directory="work")
    assert home.find("claude", process) == conversation


@linux
def test_claude_is_found_after_sigkill_unless_its_pid_was_taken_over(home):
    process = home.start()
    conversation = home.claude(process, "one")
    os.kill(process.pid, signal.SIGKILL)
    home.children[0].wait()
    assert home.find("claude", process) == conversation
    home.claude(Process(process.pid, f"{process.born}0"), "successor")
    assert home.find("claude", process) is None


@pytest.mark.parametrize("start", ["1", "Mon Jan  5 10:00:00 2026", ""])
def test_a_status_file_left_by_an_earlier_owner_of_the_pid_is_ignored(home, start):
    process = home.start()
    home.claude(process, "old", procStart=start, startedAt=(time.time() - 600) * 1000)
    assert home.find("claude", process) is None


def test_a_status_file_without_a_start_tick_counts_if_it_is_newer_than_the_process(home):
    process = home.start()
    conversation = home.claude(process, "one", procStart="Mon Jan  5 10:00:00 2026")
    assert home.find("claude", process) == conversation


@pytest.mark.parametrize("kind", ["claude", "gemini"])
def test_a_conversation_is_still_found_after_a_correction_of_the_clock(home, correct_clock, kind):
    process = home.start()
    conversation = home.gemini("one") if kind == "gemini" else home.claude(process, "one", procStart="")
    correct_clock(3600)
    assert home.find(kind, process) == conversation


@pytest.mark.parametrize("own_session", [False, True])
def test_a_wrapped_agent_counts_but_one_run_as_a_tool_does_not(home, own_session):
    wrap = f"import subprocess, sys; subprocess.run(sys.argv[1:], start_new_session={own_session})"
    outer, inner = home.start(wrapper=(sys.executable, "-c", wrap))
    conversation = home.claude(inner, "one")
    assert home.find("claude", outer) == (None if own_session else conversation)


def test_a_conversation_in_which_nothing_was_said_is_not_offered(home):
    process = home.start("--session-id", "one")
    home.claude(process, "one", entry="permission-mode")
    home.gemini("one", text="<session_context>")
    assert home.find("claude", process) is None
    assert home.find("gemini", process) is None


def test_an_id_cannot_be_a_pattern(home):
    process = home.start()
    home.claude(process, "*")
    assert home.find("claude", process) is None


def test_codex_is_in_the_open_thread_that_it_wrote_last_and_never_in_a_sub_agent(home):
    left, current = home.codex("left", written=1), home.codex("current", written=2)
    helper = home.codex("helper", written=3, source={"subagent": "review"})
    home.codex("neighbour", written=4)
    assert home.find("codex", home.start(left.transcript, current.transcript, helper.transcript)) == current
    assert home.find("codex", home.start()) is None


@pytest.mark.parametrize("args", [("--session-id", "12345678-a"), ("--resume=12345678-a",), ("-r", "12345678-a")])
def test_gemini_is_in_the_chat_that_its_command_line_names(home, args):
    process = home.start(*args)
    conversation = home.gemini("12345678-a")
    home.gemini("neighbour")
    assert home.find("gemini", process) == conversation


def test_gemini_without_an_id_gets_a_chat_only_while_no_other_began_with_it(home):
    process = home.start()
    home.gemini("earlier", after=-600)
    conversation = home.gemini("one")
    assert home.find("gemini", process) == conversation
    assert home.find("gemini", home.start("--resume", "latest")) is None
    home.gemini("two")
    assert home.find("gemini", process) is None


def test_gemini_does_not_get_the_chat_of_a_neighbour_that_started_faster(home):
    process = home.start()
    (home.path / "gemini").write_text(HOLD)
    home.start(wrapper=(sys.executable, "gemini"))
    home.gemini("neighbour")
    assert home.find("gemini", process) is None


@pytest.mark.parametrize("args", [(), ("--session-id", "one")])
def test_gemini_is_followed_through_clear_and_lost_in_the_session_browser(home, args):
    process = home.start(*args)
    home.gemini("one")
    home.typed("one", "/clear", after=10)
    cleared = home.gemini("two", after=11)
    assert home.find("gemini", process) == cleared
    home.typed("one", "/resume")
    assert home.find("gemini", process) is None


@pytest.mark.parametrize("kind", ["claude", "codex", "gemini"])
@pytest.mark.parametrize("junk", [b"", b'{"sessionId": "o', b"[1]", b'{"sessionId": "\xff"}', b"[" * 100_000], ids=len)
def test_a_damaged_file_gives_none(home, kind, junk):
    process = home.start(home.codex("one", written=1).transcript)
    home.claude(process, "one")
    home.gemini("one")
    assert home.find(kind, process).id == "one"
    for path in home.path.rglob("*.json*"):
        path.write_bytes(junk)
    assert home.find(kind, process) is None
