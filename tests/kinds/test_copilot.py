import os
import time

import pytest

from tests.kinds.writers import COST, Writer


class Copilot(Writer):
    kind = "copilot"

    def open(self, id):
        self.id, self.path = id, self.world.home / f"session-state/{id}/events.jsonl"
        hold = self.path.with_name(f"inuse.{self.process.pid}.hold")
        self.log = self.world.home / f"logs/process-1-{self.process.pid}.log"
        if not hold.exists():
            self.append("", hold)
            os.utime(hold, (self.world.now,) * 2)
        self.append(f"{self.world.tick()} [INFO] Registering foreground session: {id}\n", self.log)
        self.open_files += [str(hold), str(self.log)]

    def steps(self, excerpt):
        """The turn after each line."""
        turns = []
        for line in self.lines(excerpt).splitlines(keepends=True):
            self.append(line)
            turns.append(self.read())
        return turns


@pytest.fixture
def agent(world):
    return Copilot(world)


@pytest.mark.parametrize(
    ("excerpt", "expected"),
    [
        ("ok", {"state": "ended", "asks": False, "tokens": COST, "work": 1, "prompts": 1}),
        ("tool", {"state": "ended", "tokens": 2 * COST, "context": COST, "work": 3}),
        ("refused", {"state": "interrupted", "waiting_for": ""}),
        ("interrupt", {"state": "interrupted", "work": 0}),
        ("401", {"state": "failed", "failure": "auth-error", "passing": False}),
        ("429", {"state": "failed", "failure": "rate-limited", "passing": True}),
        ("context", {"state": "failed", "failure": "context-full"}),
        ("complete", {"state": "ended", "last_words": "All done.", "background": False}),
        ("autopilot", {"state": "ended", "prompts": 1, "repeats": 2, "background": False}),
        ("subagent", {"state": "ended", "prompts": 1, "tokens": 4 * COST, "background": False}),
    ],
)
def test_a_turn_is_read_as_it_went(agent, excerpt, expected):
    turn = agent.play(excerpt)
    assert {field: getattr(turn, field) for field in expected} == expected
    assert (turn.conversation.id, turn.trouble) == (agent.id, "")


@pytest.mark.parametrize(("excerpt", "waiting_for"), [("tool", "approval"), ("menu", "question")])
def test_it_waits_at_a_dialog_and_does_not_end_between_two_requests(agent, excerpt, waiting_for):
    *before, last = [(turn.state, turn.waiting_for) for turn in agent.steps(excerpt)]
    assert set(before) == {("running", ""), ("waiting", waiting_for)}
    assert (before[-1][0], last[0]) == ("running", "ended")


def test_a_subagent_in_the_background_outlasts_the_turn(agent):
    assert ("ended", True) in [(turn.state, turn.background) for turn in agent.steps("subagent")]


@pytest.mark.parametrize(("excerpt", "goes_on"), [("autopilot", True), ("complete", False), ("ok", False)])
def test_autopilot_goes_on_after_a_reply_until_its_task_is_complete(agent, world, excerpt, goes_on):
    world.now = time.time()
    assert agent.play(excerpt).background == goes_on


def test_there_is_nothing_to_resume_before_the_first_prompt(agent):
    turn = agent.read()
    assert (turn.state, turn.conversation, turn.trouble) == ("none", None, "")


def test_two_agents_in_one_home_each_have_their_own_records(agent, world):
    other = Copilot(world)
    assert (agent.play("ok").state, other.play("401").state, agent.read().state) == ("ended", "failed", "ended")
    assert agent.read().conversation != other.read().conversation


def test_it_is_followed_to_a_new_session_and_back_and_counted_once(agent):
    first = agent.play("401", "ok").conversation
    agent.open("second")
    assert agent.read().state == "none"
    assert agent.play("429").conversation.id == "second"
    agent.open(first.id)
    turn = agent.read()
    assert (turn.conversation, turn.state, turn.tokens, turn.prompts) == (first, "ended", COST, 3)


def test_of_several_sessions_none_is_chosen_without_its_log(agent):
    agent.play("ok")
    agent.open("second")
    agent.open_files = [path for path in agent.open_files if path.endswith(".hold")]
    agent.follower = agent.follow()
    turn = agent.read()
    assert (turn.conversation, "several sessions" in turn.trouble) == (None, True)


def test_a_resumed_session_begins_with_no_turn_and_no_tokens(agent, world):
    agent.play("ok")
    agent.append("".join(agent.lines("tool").splitlines(keepends=True)[:6]))
    assert agent.read().state == "waiting"
    agent.die()
    turn = Copilot(world, agent.id).read()
    assert (turn.state, turn.tokens, turn.conversation.id) == ("none", 0, agent.id)


def test_a_stored_cursor_finds_the_last_turn_of_a_dead_process(agent):
    agent.play("ok")
    cursor = agent.follower.cursor()
    agent.append(agent.lines("401"))
    agent.die()
    turn = agent.follow(cursor).read()
    assert (turn.failure, turn.tokens, turn.conversation.id) == ("auth-error", COST, agent.id)


def test_the_version_is_the_one_that_runs(agent, world):
    agent.append(f"{world.tick()} [INFO] Starting Copilot CLI: 1.0.102\n", agent.log)
    assert agent.read().version == "1.0.102"


def test_a_changed_format_is_set_aside(agent):
    agent.play("ok")
    agent.append(agent.lines("ok").replace('"content"', '"text"').rpartition("\n{")[0] + "\n")
    assert "format" in agent.read().trouble
