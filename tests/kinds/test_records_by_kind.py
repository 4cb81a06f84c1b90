"""What only one kind's reader has to get right."""

import contextlib
import json
import re
import sqlite3
import time

import pytest

from tests.kinds.writers import COST, Claude, Codex, Gemini
from tests.screens.drawn import PROFILES
from townwatch.kinds.records import follow
from townwatch.messages.records import Named


@pytest.mark.parametrize(
    ("words", "waiting_for"), [("permission prompt", "approval"), ("input needed", "question"), ("new", "dialog")]
)
def test_claude_says_what_it_waits_for(world, words, waiting_for):
    claude = Claude(world)
    claude.play("hang")
    claude.status("waiting", waitingFor=words)
    turn = claude.read()
    assert (turn.state, turn.waiting_for, turn.shows_dialogs) == ("waiting", waiting_for, True)


def test_claude_is_still_limited_under_the_limits_menu(world):
    claude = Claude(world)
    claude.play("limit")
    claude.status("waiting", waitingFor="dialog open")
    assert (claude.read().state, claude.read().failure) == ("waiting", "rate-limited")


def test_claude_asks_with_a_list_of_choices_also_after_its_words_are_forgotten(world):
    claude = Claude(world)
    claude.append(re.sub(r"Done\.[^\"]*", r"Keep it?\\n1. Yes\\n2. No", claude.lines("ok")))
    assert claude.read().asks
    assert claude.follow(claude.follower.cursor()).read().asks


@pytest.mark.parametrize("seen", [False, True])
def test_a_short_run_of_claude_is_read_after_its_end_by_the_id_that_it_was_given(world, seen):
    claude = Claude(world)
    claude.append(claude.lines("ok"))  # A predecessor's.
    world.tick()
    claude.open(claude.id)
    named = Named(claude.id, world.now)
    cursor = claude.read() and claude.follower.cursor() if seen else ""
    claude.append(claude.lines("ok"))
    claude.die()
    (world.home / f"sessions/{claude.process.pid}.json").unlink()
    turn = follow(PROFILES["claude"], claude.process, "/project", claude.env, world, cursor, named).read()
    assert (turn.state, turn.tokens, turn.conversation.id) == ("ended", COST, claude.id)


def test_claude_with_an_unknown_status_is_set_aside(world):
    claude = Claude(world)
    claude.play("ok")
    claude.status("dreaming")
    assert "status that we do not know" in claude.read().trouble


def test_claude_at_rest_in_an_open_turn_was_interrupted(world):
    claude = Claude(world)
    claude.play("hang")
    claude.status("idle")
    assert claude.read().state == "interrupted"


def test_claude_is_running_until_its_transcript_has_caught_up_with_its_status(world, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: world.now)
    claude = Claude(world)
    claude.play("ok")
    claude.status("busy")
    claude.read()
    claude.status("idle")
    assert (claude.read().state, claude.read().read_again) == ("running", True)
    claude.append(claude.lines("401"))
    assert claude.read().state == "failed"


def test_claude_that_works_and_keeps_no_transcript_is_set_aside(world):
    claude = Claude(world)
    claude.status("busy")
    assert claude.read().state == "running"
    claude.status("idle")
    assert claude.read().trouble == "it keeps no transcript"


def test_a_compaction_does_not_finish_a_turn_that_failed_for_another_reason(world):
    """Agents also compact by themselves, and the work would then be left undone with nobody told."""
    claude = Claude(world)
    assert claude.play("401").failure == "auth-error"
    assert claude.play("compact").failure == "auth-error"


def test_claude_compacting_is_no_prompt_and_mends_a_full_context(world):
    turn = Claude(world).play("context", "compact")
    assert (turn.state, turn.failure, turn.prompts) == ("none", "", 1)


def test_claudes_cached_input_fills_its_context_but_is_not_spent(world):
    claude = Claude(world)
    claude.append(claude.lines("ok").replace('"cache_read_input_tokens":0', '"cache_read_input_tokens":90000'))
    assert (claude.read().tokens, claude.read().context) == (COST, COST + 90_000)
    assert claude.play("context", "compact").context == 0


def test_claude_waits_for_a_background_subagent_whose_work_and_tokens_count(world):
    claude = Claude(world)
    before = claude.play("spawn")
    assert (before.state, before.background) == ("ended", True)
    claude.append(claude.lines("subagent"), claude.path.with_suffix("") / "subagents/agent-1.jsonl")
    after = claude.read()
    assert (after.work, after.tokens, after.prompts) == (before.work + 1, before.tokens + COST, before.prompts)


def test_claude_is_followed_into_a_fork_whose_copies_do_not_count(world):
    claude = Claude(world)
    claude.play("tool")
    copy = claude.path.read_text()
    claude.open("fork")
    claude.append(copy)
    turn = claude.play("ok")
    assert (turn.conversation.id, turn.tokens, turn.prompts) == ("fork", 3 * COST, 2)


def test_claude_is_followed_into_the_background_also_after_its_death(world):
    claude = Claude(world)
    claude.play("ok")
    job = Claude(world)
    job.status("idle", jobId="job")
    claude.status("idle", parkedJobId="job")
    assert (claude.read().elsewhere, claude.read().conversation.id) == (True, claude.id)
    job.append(claude.path.read_text() + job.lines("hang"))
    job.status("busy", jobId="job")
    cursor = claude.follower.cursor()
    claude.die()
    turn = claude.follow(cursor).read()
    assert (turn.state, turn.elsewhere, turn.conversation.id, turn.tokens) == ("running", True, job.id, COST)


def test_the_status_file_of_a_dead_claude_is_not_that_of_the_next_owner_of_its_pid(world):
    dead = Claude(world)
    dead.play("hang")
    status = world.home / f"sessions/{dead.process.pid}.json"
    left = status.read_text()
    starting = Claude(world, pid=dead.process.pid)
    status.write_text(left)
    assert starting.read() is None
    starting.play("ok")
    assert (dead.read().state, dead.read().conversation.id) == ("running", dead.id)


def test_codex_has_work_in_the_background_while_a_subagent_is_in_a_turn(world):
    codex = Codex(world)
    codex.play("ok")
    helper = codex.thread("helper", {"subagent": {}})
    codex.append(codex.lines("hang"), helper)
    assert (codex.read().state, codex.read().background) == ("ended", True)
    codex.append(codex.lines("ok"), helper)
    turn = codex.read()
    assert (turn.background, turn.tokens, turn.prompts, turn.conversation.id) == (False, 2 * COST, 1, codex.id)


def test_codex_is_in_the_thread_that_was_spoken_to_last(world):
    codex = Codex(world)
    codex.play("401")
    first = codex.id
    codex.open("second")
    assert codex.play("ok").conversation.id == "second"
    codex.open(first)
    assert codex.play("hang").conversation.id == first


def test_gemini_keeps_its_totals_through_clear(world):
    gemini = Gemini(world)
    gemini.play("401", "ok")
    gemini.type("/clear")
    gemini.open("cleared")
    turn = gemini.read()
    assert (turn.state, turn.conversation, turn.tokens) == ("none", None, COST)


def test_gemini_is_found_again_by_its_first_message_after_the_session_browser(world):
    earlier = Gemini(world)
    earlier.play("ok")
    earlier.die()
    gemini = Gemini(world)
    gemini.play("ok")
    gemini.type("/resume")
    assert gemini.read().trouble
    gemini.type("Go on")
    gemini.append(gemini.lines("question").replace("Do step 853", "Go on"), earlier.path)
    turn = gemini.read()
    assert (turn.asks, turn.conversation.id, turn.tokens) == (True, earlier.id, 2 * COST)


def test_gemini_whose_empty_chat_a_neighbour_deleted_is_not_given_the_neighbours(world):
    gemini = Gemini(world)
    gemini.read()
    neighbour = Gemini(world)
    gemini.path.unlink()
    neighbour.play("ok")
    neighbour.die()
    turn = gemini.play("401")
    assert (turn.state, turn.conversation) == ("failed", None)
    assert gemini.follow().read() is None


def test_gemini_keeps_its_state_while_it_starts_a_tool(world, monkeypatch):
    gemini = Gemini(world, "00000001-named")
    gemini.play("hang")
    child = Gemini(world, gemini.id)
    gemini.children.append(child.process.pid)
    monkeypatch.setattr(world, "running", lambda pid, own=world.running: own(pid)._replace(session=1))
    assert gemini.follow().read().state == "running"


def test_gemini_is_not_idle_after_a_notice_that_cuts_its_reply_short(world):
    gemini = Gemini(world)
    gemini.play("ok")
    notice = {
        "id": "1",
        "timestamp": world.tick(),
        "type": "info",
        "content": "Response truncated due to token limits.",
    }
    gemini.append(json.dumps(notice) + "\n")
    assert (gemini.read().state, gemini.read().failure) == ("failed", "api-error")


@pytest.mark.parametrize(
    ("status", "after_the_error", "goal"),
    [("usage_limited", 0, "stopped"), ("blocked", 0, "stopped"), ("blocked", 60, "paused"), ("paused", 0, "paused")],
)
def test_a_codex_goal_is_stopped_only_if_trouble_turned_it_off(world, status, after_the_error, goal):
    codex = Codex(world)
    failed_at = codex.play("limit").at
    with contextlib.closing(sqlite3.connect(world.home / "goals_1.sqlite", isolation_level=None)) as database:
        database.execute("CREATE TABLE thread_goals (thread_id, status, updated_at_ms)")
        row = (codex.id, status, int(1000 * (failed_at + after_the_error)))
        database.execute("INSERT INTO thread_goals VALUES (?, ?, ?)", row)
    assert codex.play("ok").goal == goal
