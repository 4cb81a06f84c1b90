"""`heartbeat` as agents run it: a real process, with this test as the agent."""

import json
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

import townwatch
from townwatch.cli import entry
from townwatch.cli.commands.heartbeat import heartbeat
from townwatch.messages.heartbeat import Conversation
from townwatch.store.files import DiskFiles
from townwatch.store.heartbeats import pane_session, read_beat, read_deacon
from townwatch.store.hook_events import record_event

TOWNWATCH = [sys.executable, "-m", "townwatch"]
HOOK = [*TOWNWATCH, "heartbeat", "--hook"]
MAIN = Conversation("main", "/main.jsonl")


@pytest.fixture
def files(tmp_path):
    return DiskFiles(tmp_path)


@pytest.fixture
def env(tmp_path):
    return {"HOME": str(tmp_path), "TOWNWATCH_TOWN": str(tmp_path), "GT_SESSION": "api", "TOWNWATCH_RUN": "r"}


def event(name, conversation="main", **more):
    return {"session_id": conversation, "transcript_path": f"/{conversation}.jsonl", "hook_event_name": name, **more}


def run(command, env, data=b""):
    data = json.dumps(data).encode() if isinstance(data, dict) else data
    done = subprocess.run(command, env=env, input=data, capture_output=True)
    return done.returncode, (done.stdout + done.stderr).decode()


def fire(files, *arguments, **more):
    record_event(files, "api", 1, event(*arguments, **more), run="r")
    return read_beat(files, "api")


@pytest.mark.parametrize(
    "arguments",
    ["--town {} heartbeat --state stuck need login", "heartbeat need --state=STUCK --town={} -- login"],
)
def test_a_heartbeat_records_its_state_and_words(tmp_path, files, env, arguments):
    env["TOWNWATCH_TOWN"] = str(tmp_path / "other")
    assert run([*TOWNWATCH, *(word.format(tmp_path) for word in arguments.split())], env) == (0, "")
    beat = read_beat(files, "api")
    assert (beat.state, beat.context, beat.run) == ("stuck", "need login", "r")
    assert read_deacon(files) is None


@pytest.mark.parametrize("arguments", [["--state", "idle"], ["--hook"]])
def test_the_usual_heartbeat_imports_nothing_slow(tmp_path, files, env, arguments):
    # Without `site`, whose editable-install finder would have imported the slow modules already.
    (tmp_path / "townwatch").symlink_to(townwatch.__path__[0])
    env["PYTHONPATH"] = str(tmp_path)
    script = "import os, sys; a = {*sys.modules}; import townwatch.__main__; print(*{*sys.modules} - a)"
    fire(files, "UserPromptSubmit")
    _, imported = run([sys.executable, "-S", "-c", script, "heartbeat", *arguments], env, event("Stop"))
    assert {name for name in imported.split() if not name.startswith("townwatch")} <= {"_json", "select"}
    assert read_beat(files, "api").state == "idle"


@pytest.mark.parametrize(
    "arguments",
    ["heartbeat --help", "heartbeat --state asleep", "heartbeat --what", "heartbeat --town", "deacon heartbeat"],
)
def test_help_mistakes_and_other_commands_are_left_to_click(arguments):
    assert not entry._heartbeat(arguments.split())


def test_the_click_command_does_the_same(tmp_path, files, env):
    assert CliRunner().invoke(heartbeat, ["--state", "idle"], obj=tmp_path, env=env).exit_code == 0
    assert read_beat(files, "api").state == "idle"


def test_the_deacon_refreshes_its_file_too_but_not_for_being_typed_at(files, env):
    env["GT_ROLE"] = "deacon"
    run([*TOWNWATCH, "heartbeat", "scan"], env)
    run(HOOK, env, event("UserPromptSubmit"))
    assert (read_deacon(files).cycle, read_deacon(files).last_action) == (1, "scan")
    run(HOOK, env, event("PreToolUse"))
    assert read_deacon(files).cycle == 2


def test_an_adopted_agent_writes_under_its_pane_only_if_the_town_exists(tmp_path):
    env = {"HOME": str(tmp_path), "TMUX": "/tmp/a,b/socket,4242,0", "TMUX_PANE": "%7"}
    assert run(HOOK, env, event("Stop")) == (0, "")
    assert os.listdir(tmp_path) == []
    (tmp_path / ".townwatch").mkdir()
    run(HOOK, env, event("Stop"))
    assert pane_session(4242, "%7") == "pane-4242-7"
    assert read_beat(DiskFiles(tmp_path / ".townwatch"), "pane-4242-7").state == "idle"


def test_outside_a_session_a_hook_does_nothing_and_a_person_is_told_why(tmp_path, env):
    del env["GT_SESSION"]
    assert run(HOOK, env, event("Stop")) == (0, "")
    code, output = run([*TOWNWATCH, "heartbeat"], env)
    assert (code, "GT_SESSION" in output, os.listdir(tmp_path)) == (2, True, [])


def test_a_town_that_cannot_be_written_fails_a_person_but_not_a_hook(tmp_path, env):
    (tmp_path / ".runtime").touch()
    assert run([*HOOK, "--unknown"], env, event("Stop")) == (0, "")
    code, output = run([*TOWNWATCH, "heartbeat"], env)
    assert (code, output.startswith("Error: Cannot write the heartbeat")) == (1, True)


@pytest.mark.parametrize("data", [b"", b"\xff\0{", b"[1]", b'{"hook_event_name": "Sto', b'{"session_id": {"a": 1}}'])
def test_broken_input_is_a_sign_of_life_but_not_of_work(files, env, data):
    assert run(HOOK, env, data) == (0, "")
    assert read_beat(files, "api").prompted


def test_a_huge_event_is_understood_and_its_text_is_not_stored(files, env):
    assert run(HOOK, env, event("PostToolUse", tool_response="sécret" * 1_000_000)) == (0, "")
    beat = read_beat(files, "api")
    assert (beat.context, beat.prompted, beat.conversation) == ("PostToolUse", False, MAIN)
    assert b"cret" not in files.read(".runtime/heartbeats/api.json")


def test_a_hook_does_not_wait_for_input_that_never_ends(files, env):
    with subprocess.Popen(HOOK, env=env, stdin=subprocess.PIPE) as hook:
        assert hook.wait() == 0
    assert read_beat(files, "api").prompted


@pytest.mark.parametrize(
    ("name", "more", "state", "prompted"),
    [
        ("SessionStart", {"source": "startup"}, "idle", True),
        ("SessionStart", {"source": "compact"}, "working", True),
        ("BeforeAgent", {}, "working", True),
        ("AfterTool", {}, "working", False),
        ("Notification", {"notification_type": "permission_prompt"}, "working", True),
        ("Notification", {"notification_type": "idle_prompt"}, "idle", True),
        ("Stop", {}, "idle", False),
        ("StopFailure", {}, "idle", True),
        ("Interrupt", {}, "idle", True),
        ("SessionEnd", {}, "exiting", True),
        ("SomethingNew", {}, "working", True),
    ],
)
def test_events_give_a_state_and_only_work_counts_as_work(files, name, more, state, prompted):
    fire(files, "UserPromptSubmit")
    beat = fire(files, name, **more)
    assert (beat.state, beat.prompted, beat.conversation) == (state, prompted, MAIN)


def test_stuck_outlasts_the_hooks_of_the_turn_that_reported_it(files, env):
    run([*TOWNWATCH, "heartbeat", "--state", "stuck", "need login"], env)
    fire(files, "PostToolUse")
    beat = fire(files, "Stop")
    assert (beat.state, beat.context) == ("stuck", "need login")
    assert fire(files, "UserPromptSubmit").state == "working"


def test_a_subagent_or_a_side_request_does_not_take_the_conversation(files):
    fire(files, "UserPromptSubmit")
    for beat in fire(files, "Stop", "sub", agent_id="a1"), fire(files, "Stop", "title", transcript_path=None):
        assert (beat.state, beat.conversation) == ("working", MAIN)


def test_another_process_takes_the_conversation_only_when_its_owner_is_gone(files, env):
    one_shot = [sys.executable, "-c", f"import subprocess; subprocess.run({HOOK!r})"]
    run(one_shot, env, event("SessionStart", "gone"))
    run(["/bin/sh", "-c", '"$@" || true', "sh", *HOOK], env, event("PreToolUse"))
    for name in "SessionStart", "Stop", "SessionEnd":
        run(one_shot, env, event(name, "nested"))
        beat = read_beat(files, "api")
        assert (beat.state, beat.conversation) == ("working", MAIN)
    run(HOOK, env, event("SessionStart", "cleared"))
    assert read_beat(files, "api").conversation.id == "cleared"
