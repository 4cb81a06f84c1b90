"""Each scenario of the model under each set-up that people have: our state beside what the model's log shows.

CI plays the stock set-ups. `make test-states` plays them all.
"""

import json
import os
import time
from pathlib import Path

import pytest

from tests.agents.kinds import INSTALLED
from tests.agents.watched import Watched

pytestmark = pytest.mark.agents

FAILED = {"api-error", "rate-limited", "auth-error", "context-full"}
WAITING = {"approval", "question"}
SCENARIOS = {
    "say All done.": {"idle"},
    "say Shall I go on with the second part?": {"question"},
    "hang": {"working"},
    "slow 60": {"working"},
    "tool touch approved.txt": {"approval"},
    "raw 400 invalid_request_error Your credit balance is too low.": {"api-error", "auth-error"},
    "raw 400 invalid_request_error The frobnicator is out of true.": {"api-error"},
    "raw 404 not_found_error The frobnicator has left the building.": {"api-error"},
    f"usage {int(time.time()) + 7200}": {"rate-limited"},
}
"""What is true once the model has the request. Each leaves the agent able to take the next, after `recover`."""


def settings(lab, kind, **keys):
    path = Path(lab.env["HOME"]) / f".{kind}/settings.json"
    path.parent.mkdir(exist_ok=True)
    old = json.loads(path.read_text()) if path.exists() else {}
    path.write_text(json.dumps(old | {key: old[key] | keys[key] if key in old else keys[key] for key in keys}))


def profile(lab, kind, text):
    (lab.town / "profiles").mkdir(exist_ok=True)
    (lab.town / f"profiles/{kind}.toml").write_text(text)


def status_line(lab, kind):
    command = r"printf '╭─ main │ 2 errors\n❯ esc to interrupt ━━ 41%%'"
    settings(lab, kind, statusLine={"type": "command", "command": command})


def vim(lab, kind):
    if kind == "gemini":
        return settings(lab, kind, general={"vimMode": True})
    path = Path(lab.env["HOME"]) / ".claude.json"
    return path.write_text(json.dumps(json.loads(path.read_text()) | {"editorMode": "vim"}))


def subscription(lab, kind):
    del lab.env["ANTHROPIC_API_KEY"]
    lab.env["CLAUDE_CODE_OAUTH_TOKEN"] = "sk-ant-oat01-made-up"


def older_version(lab, kind):
    lab.env["PATH"] = f"{INSTALLED / 'old/node_modules/.bin'}:{lab.env['PATH']}"


def broken_profile(lab, kind):
    keys = ("input", "busy", "busy_title", "status", "error", "banner")
    profile(lab, kind, "".join(f"{key} = 'matches nothing'\n" for key in keys))


ALL = ("claude", "codex", "gemini")
SETUPS = {
    "stock": (ALL, lambda lab, kind: None),
    "status line": (["claude"], status_line),
    "vim": (["claude", "gemini"], vim),
    "tiny pane": (ALL, lambda lab, kind: None),
    "task list": (["claude"], lambda lab, kind: lab.env.update(CLAUDE_CODE_ENABLE_TODO_TOOLS="1")),
    "subscription": (["claude"], subscription),
    "older version": (["claude"], older_version),
    "records hidden": (ALL, lambda lab, kind: profile(lab, kind, 'records = ""')),
    "broken profile": (ALL, broken_profile),
}
PLAYED = SETUPS if os.environ.get("TOWNWATCH_TEST_EVERY_SETUP") else ["stock"]


def offers_to_keep_trying(kind, scenario):
    """Gemini CLI takes any 404 for a missing model, and its turn then waits at a menu: "Keep trying" or "Stop"."""
    return kind == "gemini" and scenario.startswith("raw 404")


def acceptable(setup, kind, scenario):
    truth = {"question"} if offers_to_keep_trying(kind, scenario) else SCENARIOS[scenario]
    if scenario.startswith("usage") and kind == "claude" and setup != "subscription":
        truth = truth | {"working"}  # with a key, it goes on retrying
    if scenario.startswith("usage") and kind == "gemini" and setup in ("broken profile", "tiny pane"):
        return truth | {"question"}  # It is the same menu. Only the words above it, unread here, tell of a limit.
    if setup in ("broken profile", "tiny pane"):
        truth = next((group for group in (FAILED, WAITING) if truth <= group), truth)
        return truth | {"unknown"} if scenario.startswith("say") and kind != "claude" else truth
    return truth | {"unknown"} if setup == "records hidden" else truth


def submit(agent, text):
    """As a person would, so that this does not depend on our reading of the screen."""
    agent.lab.tmux("set-buffer", "--", text, ";", "paste-buffer", "-dp", "-t", f"={agent.name}:")

    def heard():
        found = any(text in request.prompt for request in agent.requests())
        return found or agent.press("Enter")

    agent.patrolled(1)
    agent.lab.until(heard, every=1)


def recover(agent, setup, scenario):
    """Back to an empty box."""
    agent.script("say Fine.")
    if offers_to_keep_trying(agent.kind, scenario):
        agent.press("2")
        agent.patrolled(3)
    for _ in range(2 if setup == "vim" else 1):
        if agent.status()["state"] in ("working", "approval") or "Enter to confirm" in agent.screen():
            agent.press("Escape")
            agent.patrolled(3)
    agent.until(lambda: agent.status()["state"] not in ("working", "approval"))
    if setup == "vim" and "INSERT" not in agent.screen():
        agent.press("A")
    agent.press("C-e", "C-u")
    agent.patrolled(1)


@pytest.mark.parametrize(("setup", "kind"), [(setup, kind) for setup in PLAYED for kind in SETUPS[setup][0]])
def test_our_state_is_what_the_models_log_shows(lab, setup, kind):
    agent = Watched(lab, kind)
    SETUPS[setup][1](lab, kind)
    lab.townwatch("patrol", "mute")
    lab.townwatch("up")
    if setup == "broken profile":
        lab.until(lambda: any(words in agent.screen() for words in ("? for shortcuts", "Type your message")))
    else:
        agent.reaches("idle")
    if setup == "tiny pane":
        lab.tmux("resize-window", "-t", f"={agent.name}:", "-x", "40", "-y", "8")

    for number, scenario in enumerate(SCENARIOS):
        if setup == "task list" and scenario.startswith("tool"):
            continue  # the scripted model calls one tool in a turn
        if "out of true" in scenario and kind != "gemini":
            continue  # for the others, the 404 is an error of unknown wording too
        agent.script(f"tasks {scenario}" if setup == "task list" else scenario)
        submit(agent, f"Step {number}")
        wanted, seen = acceptable(setup, kind, scenario), []

        def has_settled(wanted=wanted, seen=seen):
            agent.patrolled(1)
            seen.append(agent.status()["state"])
            return len(seen) >= 3 and wanted.issuperset(seen[-3:])

        try:
            lab.until(has_settled, timeout=30)
        except AssertionError as error:
            raise AssertionError(f"{scenario}: {seen[-5:]}\n{lab.townwatch('explain', kind).stdout}{error}") from None
        assert scenario.startswith("say") or "idle" not in seen, (scenario, seen)
        recover(agent, setup, scenario)
