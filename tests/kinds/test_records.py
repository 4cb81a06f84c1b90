"""What holds for the reader of every kind."""

import os

import pytest

from tests.kinds.writers import COST, Claude, Codex, Gemini
from townwatch.kinds.files import CAP
from townwatch.kinds.tail import BACKLOG

WRITERS = [Claude, Codex, Gemini]
STATES = [
    (WRITERS, "ok", {"state": "ended", "asks": False, "failure": "", "tokens": COST, "work": 1, "prompts": 1}),
    (WRITERS, "question", {"state": "ended", "asks": True, "last_words": "Shall I **go on?**"}),
    (WRITERS, "hang", {"state": "running", "work": 0, "prompts": 1}),
    (WRITERS, "interrupt", {"state": "interrupted", "failure": ""}),
    (WRITERS, "tool", {"state": "ended", "tokens": 2 * COST, "context": COST, "prompts": 1}),
    (WRITERS, "401", {"state": "failed", "failure": "auth-error", "passing": False, "work": 0}),
    ([Codex, Gemini], "menu", {"state": "waiting", "waiting_for": "question"}),
    ([Claude, Codex], "unknown", {"state": "failed", "failure": "api-error", "passing": False}),
    ([Claude, Codex], "context", {"state": "failed", "failure": "context-full"}),
    ([Claude, Codex], "500", {"state": "failed", "failure": "api-error", "passing": True}),
    ([Claude, Codex], "429", {"state": "failed", "failure": "rate-limited", "passing": True, "resets_at": 0}),
    ([Claude], "limit", {"state": "failed", "failure": "rate-limited", "resets_at": 1798109495}),
    ([Codex], "limit", {"state": "failed", "failure": "rate-limited", "passing": True}),
    ([Gemini], "credit", {"state": "failed", "failure": "auth-error"}),
    ([Gemini], "loop", {"state": "failed", "failure": "api-error", "passing": False, "prompts": 1}),
]


@pytest.fixture(params=WRITERS)
def agent(request, world):
    return request.param(world)


@pytest.fixture
def bytes_read(monkeypatch):
    sizes, pread = [], os.pread

    def counting(*args):
        sizes.append(len(data := pread(*args)))
        return data

    monkeypatch.setattr(os, "pread", counting)
    return sizes


@pytest.mark.parametrize(
    ("writer", "excerpt", "expected"), [(writer, *row) for writers, *row in STATES for writer in writers]
)
def test_a_turn_is_read_as_it_went(world, writer, excerpt, expected):
    turn = writer(world).play(excerpt)
    assert {field: getattr(turn, field) for field in expected} == expected
    assert not turn.trouble


def test_there_is_no_turn_before_the_first_prompt(agent):
    turn = agent.read()
    assert (turn.state, turn.tokens, turn.trouble) == ("none", 0, "")


def test_the_next_turn_clears_an_error(agent):
    agent.play("401")
    turn = agent.play("ok")
    assert (turn.state, turn.failure, turn.error, turn.prompts) == ("ended", "", "", 2)


def test_the_same_call_with_the_same_result_counts_as_repeated(agent):
    repeats, named = [], set()
    for line in agent.lines("loop").splitlines(keepends=True):
        agent.append(line)
        if agent.kind == "claude":
            agent.status("busy")
        repeats.append((turn := agent.read()).repeats)
        named.add(turn.repeated)
    assert max(repeats) >= 3
    assert {words.partition(": ")[2] for words in named} == {"", "ls"}


def test_two_agents_in_one_directory_each_have_their_own_records(agent, world):
    agent.play("ok")
    neighbour = type(agent)(world)
    assert neighbour.play("401").conversation.id == neighbour.id
    for turn in (agent.read(), agent.follow().read()):
        assert (turn.state, turn.conversation.id) == ("ended", agent.id)


def test_a_torn_last_line_waits_until_it_is_whole(agent):
    agent.play("ok")
    lines = agent.lines("question")
    cut = lines.rindex("Shall I")
    agent.append(lines[:cut])
    assert (agent.read().trouble, agent.read().asks) == ("", False)
    agent.append(lines[cut:])
    assert (agent.read().asks, agent.read().tokens) == (True, 2 * COST)


def test_a_huge_transcript_costs_no_more_than_its_end(agent, bytes_read):
    agent.append(agent.lines("ok"))
    os.truncate(agent.path, 500 << 20)
    agent.append("\n")
    assert agent.play("401").failure == "auth-error"
    assert CAP <= sum(bytes_read) < CAP + 10_000
    bytes_read.clear()
    assert agent.play("ok").state == "ended"
    assert sum(bytes_read) < 10_000
    bytes_read.clear()
    agent.read()
    assert not bytes_read


def test_a_reader_that_is_far_behind_skips_to_the_end(agent, bytes_read):
    agent.play("ok")
    os.truncate(agent.path, 500 << 20)
    assert "too large" in agent.read().trouble
    assert sum(bytes_read) < BACKLOG + 10_000
    agent.append("\n")
    turn = agent.play("question")
    assert (turn.asks, turn.trouble) == (True, "")


@pytest.mark.parametrize(
    "lines",
    [
        "not JSON\n",
        "[1]\n",
        '{"type":"user"}\n',
        '{"type":"new","timestamp":"2100-01-01T00:00:00Z","payload":{}}\n' * 20,
    ],
    ids=len,
)
def test_an_unknown_format_is_set_aside_until_a_known_turn_follows(agent, lines):
    agent.play("ok")
    agent.append(lines.replace("2100-01-01T00:00:00Z", agent.world.tick()))
    turn = agent.read()
    assert "format that we do not know" in turn.trouble
    assert (turn.state, turn.tokens, turn.conversation.id) == ("none", COST, agent.id)
    assert agent.play("question").asks


def test_a_replaced_file_is_read_anew_and_counted_once(agent):
    agent.play("ok")
    kept = agent.path.read_text()
    agent.play("401")
    agent.path.write_text(kept + agent.lines("tool"))
    turn = agent.read()
    assert (turn.state, turn.tokens, turn.trouble) == ("ended", 3 * COST, "")


def test_a_file_that_has_gone_says_nothing_of_the_state(agent):
    agent.play("ok")
    agent.path.unlink()
    assert (turn := agent.read()) is None or turn.trouble


def test_a_pipe_in_place_of_the_file_does_not_block(agent):
    agent.play("ok")
    agent.path.unlink()
    os.mkfifo(agent.path)
    assert agent.read().trouble


def test_a_repeated_record_counts_once(agent):
    lines = agent.lines("tool")
    agent.append(lines)
    before = agent.read()
    agent.append(lines)
    assert (agent.read().tokens, agent.read().work) == (2 * COST, before.work)


def test_a_resumed_conversation_begins_with_no_turn_and_no_tokens(agent, world):
    agent.play("tool", "hang")
    agent.die()
    successor = type(agent)(world, agent.id)
    turn = successor.read()
    assert (turn.state, turn.tokens, turn.conversation.id) == ("none", 0, agent.id)
    assert successor.play("ok").tokens == COST


def test_the_last_words_of_a_dead_process_are_read_and_its_successors_are_not(agent, world):
    agent.play("ok")
    agent.append(agent.lines("401"))
    agent.die()
    assert agent.read().failure == "auth-error"
    type(agent)(world, agent.id).play("ok")
    assert agent.read().failure == "auth-error"


def test_an_old_cursor_leads_to_the_same_answer(agent):
    agent.play("ok")
    cursor = agent.follower.cursor()
    turn = agent.play("tool", "question")
    assert agent.follow(cursor).read() == turn


def test_a_cursor_that_is_damaged_or_another_processes_is_ignored(agent, world):
    turn = agent.play("ok")
    neighbour = type(agent)(world)
    neighbour.play("tool")
    assert agent.follow(neighbour.follower.cursor()).read().tokens == turn.tokens
    assert agent.follow('{"process":').read().tokens == turn.tokens


@pytest.mark.parametrize("writer", WRITERS)
def test_a_secret_of_its_environment_reaches_neither_the_turn_nor_the_cursor(world, writer):
    agent = writer(world, DEPLOY_TOKEN="correct-horse-battery")
    agent.append(agent.lines("question").replace("Shall I", "With correct-horse-battery, shall I"))
    agent.append(agent.lines("401").replace("Invalid API key", "Invalid: correct-horse-battery"))
    turn = agent.read()
    assert "shall I" in turn.last_words
    assert "Invalid" in turn.error
    assert "horse" not in f"{turn} {agent.follower.cursor()}"
    assert "Do step" not in agent.follower.cursor()
