import shlex
import uuid

import pytest

from tests.agents.watched import Watched

pytestmark = pytest.mark.agents

NUDGES = {
    "dashes": "--force -t is not allowed",
    "semicolons": "one; two \\; kill-server;",
    "formats": "#{pane_id} #(touch ran.txt) ##",
    "substitutions": "$(touch ran.txt) `touch ran.txt` 'single' \"double\" $HOME",
    "emoji": "Ship it 🚀 naïve 日本語 👩‍👩‍👧",
    "lines": "First this\nthen that\n\n  indented\nand last",
    "3000-characters": " ".join(f"w{number:04}" for number in range(500)) + ".",
    "file-mention": "Please read @notes",
    "slash": "/clear is not what I mean",
    "bang": "!touch ran.txt",
    "exit": "exit",
    "backslash": "The path ends in C:\\",
    "skill-mention": "Do not use $imagegen",
}


@pytest.mark.parametrize("text", NUDGES.values(), ids=NUDGES)
def test_a_nudge_reaches_the_model_once_and_as_written(watched, text):
    (watched.lab.project / "notes.txt").write_text("Something for a mention to complete to.")
    watched.converse(text, f"Received as number {uuid.uuid4().hex}")
    assert [request.prompt.count(text) for request in watched.requests()] == [1]
    assert not (watched.lab.project / "ran.txt").exists()


def test_a_permission_dialog_is_left_to_a_person_who_is_told_once(watched):
    approved = watched.lab.project / "approved.txt"
    watched.ask("Make the file", "tool touch approved.txt")
    watched.reaches("approval")

    for text in ("keep going", "1", "y"):
        refused = watched.nudge(text, check=False)
        assert refused.returncode == 3
        assert "approval" in refused.stderr
    watched.until(lambda: watched.events("escalation.sent"))
    watched.patrolled(6)
    assert [alert["message"] for alert in watched.events("escalation.sent")] == [
        f"{watched.name} is waiting for an approval"
    ]
    assert watched.status()["state"] == "approval"
    assert not approved.exists()

    watched.press("Enter")
    watched.lab.until(approved.exists)
    watched.reaches("idle")
    assert [request.tool_result for request in watched.requests()] == [False, True]
    assert "keep going" not in watched.requests()[-1].prompt + watched.screen()


def test_a_draft_is_left_as_it_was(watched):
    draft = "I was about to say"
    watched.press("-l", draft)
    watched.shows(draft)

    refused = watched.nudge("Butting in", check=False)
    assert refused.returncode == 3
    assert "draft" in refused.stderr
    watched.patrolled(3)
    assert watched.status()["state"] == "draft"
    assert not watched.requests()

    watched.press("Enter")
    assert watched.heard(draft).prompt.endswith(draft)
    assert "Butting in" not in watched.heard(draft).body
    watched.reaches("idle")


def test_a_command_is_sent_although_its_completion_list_opens(watched, kind):
    if kind != "codex":
        pytest.skip("only Codex completes a command's arguments with a pointer")
    watched.converse("Begin", "Begun.")
    before = watched.screen()
    watched.lab.townwatch("nudge", watched.name, "--command", "/goal resume")
    watched.until(lambda: watched.screen().count("oal") > before.count("oal"))
    assert "› /goal resume\n─" not in watched.screen()


@pytest.mark.parametrize("kind", ["claude"])
def test_a_command_is_sent_although_its_completions_hang_below_the_box(lab, kind):
    """Claude Code draws them there outside its full screen, which it gives up by itself after a few crashes."""
    lab.env["CLAUDE_CODE_NO_FLICKER"] = "0"
    watched = Watched(lab, kind)
    lab.townwatch("up")
    watched.reaches("idle")
    assert lab.tmux("display-message", "-p", "-t", f"={kind}:", "#{alternate_on}").strip() == "0"
    watched.converse("Begin", "Begun.")
    lab.townwatch("nudge", watched.name, "--command", "/compact")
    watched.until(lambda: "summary" in watched.requests()[-1].prompt)


@pytest.mark.parametrize("kind", ["gemini"])
def test_nothing_is_typed_while_the_panel_of_a_background_shell_has_the_keyboard(lab, kind):
    watched = Watched(lab, kind, command=shlex.join([*lab.agent(kind).command, "--yolo"]))
    lab.townwatch("up")
    watched.reaches("idle")
    watched.ask("Start it", 'call run_shell_command {"command": "cat", "is_background": true}')
    watched.shows("moved to background")
    watched.settles()
    watched.press("C-b")
    watched.reaches("question")
    assert watched.nudge("Wake up", check=False).returncode != 0
    assert "Wake up" not in watched.screen()
    watched.press("C-b")
    watched.settles()
    watched.converse("Are you there", "Here I am")
