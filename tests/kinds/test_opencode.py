import contextlib
import json
import os
import re
import shutil
import sqlite3

import pytest

from tests.kinds.writers import COST, EXCERPTS, Writer
from townwatch.hosts.processes.inspection import LocalInspector
from townwatch.hosts.processes.tables import local_table
from townwatch.kinds.files import CAP
from townwatch.kinds.opencode.database import BACKLOG

SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = OFF;
CREATE TABLE IF NOT EXISTS session (id text PRIMARY KEY, parent_id text, time_created integer NOT NULL);
CREATE TABLE IF NOT EXISTS event (aggregate_id text NOT NULL, seq integer NOT NULL, type text, data text);
CREATE UNIQUE INDEX IF NOT EXISTS event_aggregate_seq_idx ON event (aggregate_id, seq);
"""
ASKING = 'asking id=per_1 permission={} patterns="[]"'
_TIME = re.compile(r"\b179\d{10}\b")


class OpenCode(Writer):
    kind = "opencode"

    def __init__(self, world, *arguments):
        self.database, self.path = world.home / "opencode.db", world.home / "log/opencode.log"
        self.store = sqlite3.connect(self.database, isolation_level=None)
        self.store.executescript(SCHEMA)
        super().__init__(world)
        self.argv += arguments
        self.open_files = [str(self.path), str(self.database), f"{self.database}-wal"]
        self.log('"creating instance"')

    def open(self, id, parent=None):
        self.id = f"ses_{id.replace('-', '')}"
        self.store.execute("INSERT INTO session VALUES (?, ?, ?)", (self.id, parent, int(self.world.now * 1000)))

    def log(self, message):
        self.append(f"timestamp={self.world.tick()} level=INFO run=r{self.process.pid} message={message}\n")
        self.offset = self.path.stat().st_size

    def events(self, excerpt):
        """With new ids, and as if they began now and took a tenth of the time."""
        text = (EXCERPTS / f"opencode/{excerpt}.jsonl").read_text()
        first, now = json.loads(text.splitlines()[1])["data"]["time"], int(self.world.now * 1000) + 1000
        text = _TIME.sub(lambda time: str(now + (int(time[0]) - first) // 10), text)
        text = re.sub(r'"(msg|prt)_', rf'"\1_{next(self.world.numbers)}', text)
        self.log(f"loop session.id={self.id} step=0")
        return list(map(json.loads, text.splitlines()))

    def record(self, *events):
        for event in events:
            data = json.dumps(event["data"])
            self.world.now = max([self.world.now, *(int(time) / 1000 for time in _TIME.findall(data))])
            number = "(SELECT coalesce(max(seq), -1) + 1 FROM event WHERE aggregate_id = :id)"
            values = {"id": self.id, "type": event["type"], "data": data}
            self.store.execute(f"INSERT INTO event VALUES (:id, {number}, :type, :data)", values)
        self.world.tick()

    def play(self, *excerpts):
        for excerpt in excerpts:
            self.record(*self.events(excerpt))
        return self.read()

    def play_until(self, excerpt, text):
        """Up to the first event that has this text. Returns the rest."""
        events = self.events(excerpt)
        count = 1 + next(index for index, event in enumerate(events) if text in json.dumps(event))
        self.record(*events[:count])
        return events[count:]


@pytest.fixture
def start(world):
    world.offsets = lambda pid, path: [0, world.agents[pid].offset]
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            agent = OpenCode(world, *arguments)
            stack.callback(agent.store.close)
            return agent

        yield start


@pytest.fixture
def agent(start):
    return start()


@pytest.mark.parametrize(
    ("excerpts", "expected"),
    [
        ("ok", {"state": "ended", "asks": False, "tokens": COST, "work": 1, "prompts": 1}),
        ("question", {"state": "ended", "asks": True, "last_words": "Which one do you want?"}),
        ("tool", {"state": "ended", "tokens": 2 * COST, "context": COST, "work": 3}),
        ("hang", {"state": "running", "work": 0}),
        ("refused", {"state": "interrupted"}),
        ("interrupt", {"state": "interrupted", "prompts": 2}),
        ("401", {"state": "failed", "failure": "auth-error", "passing": False}),
        ("429", {"state": "failed", "failure": "rate-limited", "passing": True}),
        ("context", {"state": "failed", "failure": "context-full", "prompts": 1}),
        ("context compact", {"state": "ended", "failure": "", "prompts": 1, "last_words": ""}),
        ("401 shell", {"state": "failed", "prompts": 1, "work": 0}),
        ("ok ok ok", {"state": "ended", "repeats": 3, "prompts": 3, "tokens": 3 * COST}),
    ],
)
def test_a_turn_is_read_as_it_went(agent, excerpts, expected):
    turn = agent.play(*excerpts.split())
    assert {field: getattr(turn, field) for field in expected} == expected
    assert (turn.conversation.id, turn.trouble) == (agent.id, "")


@pytest.mark.parametrize("excerpt", ["tool", "menu", "context"])
def test_a_turn_does_not_end_between_two_requests(agent, excerpt):
    states = []
    for event in agent.events(excerpt):
        agent.record(event)
        agent.follower = agent.follow(agent.follower.cursor())
        states.append(agent.read().state)
        assert agent.follow(agent.follower.cursor()).read().state == states[-1]
    assert "running" not in states[states.index(states[-1]) :]
    assert ("waiting" in states) == (excerpt == "menu")


def test_a_limit_ends_when_the_server_says(agent):
    events = agent.events("429")
    for event in events:
        event["data"].get("info", {}).get("error", {}).get("data", {})["responseHeaders"] = {"retry-after": "600"}
    agent.record(*events)
    assert agent.read().resets_at == pytest.approx(agent.world.now + 600, abs=1)


def test_it_waits_for_an_approval_until_the_tool_starts(agent):
    rest = agent.play_until("tool", '"running"')
    agent.log(ASKING.format("bash"))
    assert agent.read().waiting_for == "approval"
    agent.record(rest[0])
    assert agent.read().state == "running"


def test_a_permission_whose_approval_would_not_show_is_left_to_the_screen(agent):
    agent.play_until("tool", '"running"')
    agent.log(ASKING.format("webfetch"))
    assert agent.read().state == "running"


def test_a_cancellation_that_only_the_log_has_ends_the_turn(agent):
    agent.play("hang")
    agent.log(f"cancel session.id={agent.id}")
    assert agent.read().state == "interrupted"
    assert agent.play("hang").state == "running"


def test_two_agents_that_start_together_and_share_all_files_each_have_their_own_records(agent, start):
    other = start()
    agent.record(*agent.events("hang"))
    other.record(*other.events("401"))
    other.log(ASKING.format("bash"))
    assert (agent.read().state, agent.read().conversation.id) == ("running", agent.id)
    assert (other.read().state, other.read().conversation.id) == ("failed", other.id)


def test_a_process_that_logs_nothing_gets_no_neighbours_session(agent, start):
    start().play("ok")
    agent.offset = 0
    assert agent.read() is None


def test_an_offset_in_a_log_that_was_emptied_proves_nothing(agent, start):
    agent.path.write_text("")
    other = start()
    other.play("ok")
    agent.offset += 1
    assert agent.read() is None


def test_it_is_found_however_much_others_have_logged_since(agent):
    agent.record(*agent.events("ok"))
    agent.append(("x" * 1023 + "\n") * (CAP // 1000))
    assert agent.read().state == "ended"


def test_a_subagent_counts_once_and_is_never_the_conversation(agent, world):
    parent = agent.play("ok").conversation.id
    agent.open("child", parent)
    rest = agent.play_until("tool", '"running"')
    assert agent.read().background
    agent.record(*rest)
    agent.id = parent
    world.now += 1000
    turn = agent.play("ok")
    assert (turn.conversation.id, turn.tokens, turn.prompts, turn.background) == (parent, 4 * COST, 2, False)
    assert "ses_child" not in agent.follower.cursor()
    assert agent.play("hang").tokens == 4 * COST


def test_a_fork_is_followed_and_its_copies_are_not_counted(agent):
    agent.record(*(events := agent.events("ok")))
    agent.read()
    agent.open("fork")
    agent.record(*events)
    turn = agent.play("ok")
    assert (turn.conversation.id, turn.tokens, turn.prompts) == ("ses_fork", 2 * COST, 2)


@pytest.mark.parametrize(
    ("arguments", "known"),
    [("-s {}", True), ("--session={}", True), ("-s {} --fork", False), ("-c", False), ("-s ses_gone", False)],
)
def test_before_its_first_turn_only_its_command_line_names_the_conversation(agent, start, arguments, known):
    agent.play("ok", "hang")
    agent.die()
    turn = start(*arguments.format(agent.id).split()).read()
    assert (turn.state, turn.tokens) == ("none", 0)
    assert (turn.conversation and turn.conversation.id) == (agent.id if known else None)


def test_a_stored_cursor_finds_the_last_turn_of_a_dead_process_and_creates_no_file(agent, world):
    words = agent.play("ok").last_words
    cursor = agent.follower.cursor()
    agent.record(*agent.events("401"))
    agent.die()
    agent.store.close()
    before = sorted(world.home.iterdir()), agent.database.read_bytes()
    turn = agent.follow(cursor).read()
    assert (turn.failure, turn.tokens, turn.conversation.id) == ("auth-error", COST, agent.id)
    assert (sorted(world.home.iterdir()), agent.database.read_bytes()) == before
    assert words not in cursor


def test_it_is_read_while_its_agent_writes(agent):
    agent.record(*agent.events("ok"))
    agent.store.execute("BEGIN IMMEDIATE")
    assert agent.read().state == "ended"


def test_of_a_long_session_only_the_end_is_read(agent):
    agent.record(*agent.events("ok"), *[{"type": "session.updated.1", "data": {}}] * BACKLOG)
    agent.record(*agent.events("question"))
    turn = agent.read()
    assert (turn.asks, turn.tokens) == (True, COST)


def test_a_changed_format_is_set_aside_until_a_known_turn_follows(agent):
    agent.play("ok")
    agent.record({"type": "message.updated.2", "data": {"message": {}}})
    assert "format" in agent.read().trouble
    assert agent.play("ok").trouble == ""


def test_a_changed_schema_is_set_aside_and_the_conversation_is_kept(agent):
    agent.play("ok")
    agent.store.execute("DROP TABLE event")
    turn = agent.read()
    assert (turn.conversation.id, "opencode.db" in turn.trouble) == (agent.id, True)


@pytest.mark.parametrize("by_lsof", [False, True])
def test_a_writers_offset_is_the_end_of_its_own_last_line(tmp_path, by_lsof):
    if by_lsof and not shutil.which("lsof"):
        pytest.skip("lsof is not installed")
    path = tmp_path.resolve() / "a log"
    with path.open("ab", buffering=0) as ours:
        for text in (b"theirs\n", b"ours\n" * 10, b"theirs\n"):
            with path.open("ab", buffering=0) as theirs:
                (ours if b"ours" in text else theirs).write(text)
        assert LocalInspector(None if by_lsof else local_table()).offsets(os.getpid(), str(path)) == [57]
