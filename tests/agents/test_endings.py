"""Which exits mean that the work is over, and what outlasts the others."""

import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.kinds.writers import COST

pytestmark = pytest.mark.agents
KEYS = {"/exit": ["/exit", "Enter"], "/quit": ["/quit", "Enter"], "Ctrl-C": ["C-c", "C-c"], "Ctrl-D": ["C-d", "C-d"]}


def outcome(watched):
    return watched.until(lambda: watched.events("agent.stopped"))[0]["outcome"]


def test_quitting_after_an_error_is_done(watched):
    watched.configure(limits={"backoff": "10m"})
    for way, keys in KEYS.items():
        watched.ask("Mend the capacitor", "raw 400 invalid_request_error The capacitor is misaligned")
        watched.reaches("api-error")
        for key in keys:
            watched.lab.tmux("send-keys", "-t", f"={watched.name}:", key, check=False)
            if key == way:
                watched.patrolled(1)
        assert outcome(watched) == "done", way
        watched.lab.townwatch("start", watched.name)
        watched.reaches("idle")
        watched.forget()


def test_a_polite_signal_in_a_turn_is_followed_by_a_restart_in_the_same_conversation(watched):
    for number in (signal.SIGTERM, signal.SIGHUP):
        watched.ask(f"Survive signal {number}", "stall")
        watched.shows("Step 1")
        watched.forget()
        watched.signal(number)
        assert outcome(watched) == "crashed"
        watched.script("say Survived")
        assert f"Survive signal {number}" in watched.heard("continue where you left off").body
        watched.settles()


def test_tokens_add_up_over_both_deaths_and_no_words_are_stored(watched):
    lab, before = watched.lab, watched.status()["tokens"] or 0
    watched.converse("Count the axolotls", "Seven quokkas")
    watched.until(lambda: watched.status()["tokens"] == before + COST)
    watched.returns(watched.signal(signal.SIGKILL))
    watched.converse("Count the axolotls again", "Eight quokkas")
    trace = lab.townwatch("trace", "show", "--json").stdout
    lab.townwatch("down")
    lab.townwatch("up")
    watched.converse("Count the axolotls once more", "Nine quokkas")
    assert watched.status()["tokens"] == before + 3 * COST

    with closing(sqlite3.connect(lab.town / "daemon/state.db")) as database:
        stored = "\n".join(database.iterdump())
    for text in (stored, trace):
        assert watched.name in text
        assert not [line[:600] for line in text.splitlines() if "axolotls" in line or "quokkas" in line]


def test_a_live_agent_goes_on_when_its_key_is_accepted_again(watched):
    pid = watched.status()["pid"]
    watched.ask("Polish the brass", "raw 401 authentication_error invalid x-api-key")
    watched.reaches("auth-error")
    watched.script("say Polished at last")
    watched.shows("Polished at last")
    assert watched.reaches("idle")["pid"] == pid


def test_a_corrupted_conversation_is_given_up_once_a_fresh_start_has_reached_its_prompt(watched):
    watched.converse("Remember the okapi", "Noted: stripes")
    watched.lab.townwatch("stop", watched.name)
    for path in Path(watched.lab.env["HOME"]).rglob("*.jsonl"):
        if b"okapi" in path.read_bytes():
            path.write_bytes(b"\0garbage\n" * 20)
    watched.forget()
    watched.lab.townwatch("start", watched.name, check=False)

    [failed] = watched.until(lambda: watched.events("resume.failed"))
    watched.settles()
    assert [event["resumed"] for event in watched.events("agent.started")] == [True, False]
    [alert] = watched.until(lambda: watched.events("escalation.sent"))
    assert failed["conversation"] in str(alert)
