import json
import signal
from pathlib import Path

import pytest

from tests.agents.watched import Watched

pytestmark = pytest.mark.agents


def test_the_prompt_is_delivered_once_whoever_is_restarted(lab, kind):
    watched = Watched(lab, kind, "--prompt", "Work through the backlog")
    watched.script("say Backlog cleared")
    lab.townwatch("up")
    watched.shows("Backlog cleared")
    watched.settles()

    lab.townwatch("down")
    lab.townwatch("up")
    watched.patrolled(4)
    watched.returns(watched.signal(signal.SIGKILL))
    watched.shows("Backlog cleared")
    watched.patrolled(6)
    assert [request.prompt.count("Work through the backlog") for request in watched.requests()] == [1]


def test_installed_hooks_send_heartbeats_that_name_the_conversation_to_resume(lab, kind):
    watched = Watched(lab, kind)
    lab.townwatch("hooks", "install", kind)
    lab.townwatch("mail", "send", kind, "-s", "The heron has landed")
    lab.townwatch("up")
    if kind == "codex":
        watched.reaches("startup-dialog")
        watched.patrolled(4)  # keys may be ignored in a dialog's first moments
        watched.press("Down")
        watched.shows("› 2. Trust all")
        watched.press("Enter")
    watched.reaches("idle")

    def beats(state):
        path = lab.town / f".runtime/heartbeats/{kind}.json"
        return lab.until(lambda: path.exists() and (beat := json.loads(path.read_text()))["state"] == state and beat)

    assert "The heron has landed" in watched.ask("Remember the walrus", "hang").body
    conversation = beats("working")["conversation"]
    watched.script("ok")
    done = beats("idle")
    assert done["conversation"] == conversation
    lab.until(lambda: "12 tests pass" in Path(done["transcript"]).read_text())

    watched.settles()
    watched.returns(watched.signal(signal.SIGKILL))
    assert watched.events("agent.started")[-1]["conversation"] == conversation
    assert "Remember the walrus" in watched.converse("Which animal was it", "The one with tusks").body


def test_a_claude_deacon_with_a_large_context_is_followed_by_one_that_starts_with_the_note(lab):
    lab.configure(patrol={"handoff_context": 1000})
    watched = Watched(lab, "claude", "--role", "deacon", "--prompt", "Patrol the town")
    lab.townwatch("hooks", "install", "claude")
    lab.townwatch("up")
    watched.heard("it is time for a fresh Deacon")
    watched.configure(patrol={"handoff_context": "1M", "step": "1s"})
    first = lab.until(lambda: [each for each in watched.requests() if "left no note" in each.body])[0]
    assert "Patrol the town" in first.prompt and "time for a fresh Deacon" not in first.body
    assert len(watched.events("mail.injected")) == 1 and watched.events("escalation.sent") == []
