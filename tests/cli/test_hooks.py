import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from tests.screens.drawn import PROFILES
from townwatch.cli.commands.hooks import hooks
from townwatch.messages.errors import BadInput
from townwatch.store import hooks as hook_files
from townwatch.store.files import DiskFiles
from townwatch.store.heartbeats import read_beat
from townwatch.store.hooks import hook_command

KINDS = ("claude", "codex", "gemini")

THEIRS = {"matcher": "Bash", "hooks": [{"type": "command", "command": "lint && townwatch heartbeat --hook"}]}
MINE = {"theme": "dünkel", "hooks": {"Stop": [THEIRS], "Other": [], "enabled": True}, "scale": 1.5}


def installed(kind):
    return hook_files.installed(PROFILES[kind])


def settings_path(kind):
    return hook_files.settings_path(PROFILES[kind])


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for variable in "CLAUDE_CONFIG_DIR", "CODEX_HOME", "GEMINI_CLI_HOME":
        monkeypatch.delenv(variable, raising=False)
    return tmp_path


def run(*arguments):
    return CliRunner().invoke(hooks, arguments, catch_exceptions=False).output


def save(kind, text):
    settings_path(kind).parent.mkdir()
    settings_path(kind).write_text(text)
    return settings_path(kind)


def commands(kind, event):
    groups = json.loads(settings_path(kind).read_text())["hooks"][event]
    return [hook["command"] for group in groups for hook in group["hooks"]]


def test_install_wires_all_three_agents_once(home):
    assert not any(map(installed, KINDS))
    assert "Codex waits" in run("install")
    assert all(map(installed, KINDS))
    assert settings_path("gemini") == home / ".gemini/settings.json"
    assert commands("gemini", "AfterTool") == commands("codex", "Interrupt") == [hook_command()]
    assert [file["changed"] for file in json.loads(run("install", "--json"))["files"]] == [False] * 3


def test_uninstall_gives_back_the_users_file():
    file = save("claude", before := json.dumps(MINE, indent="\t", ensure_ascii=False))
    run("install", "claude")
    assert commands("claude", "Stop") == [THEIRS["hooks"][0]["command"], hook_command()]
    run("uninstall")
    assert file.read_text() == before
    assert not settings_path("codex").exists()


def test_a_dry_run_writes_nothing(home):
    assert "would install" in run("install", "--dry-run")
    assert list(home.iterdir()) == []


def test_the_agents_own_variables_move_their_settings(home, monkeypatch):
    monkeypatch.setenv("CLAUDE_CONFIG_DIR", str(home / "a"))
    monkeypatch.setenv("CODEX_HOME", str(home / "b"))
    run("install", "claude", "codex")
    assert {str(path.relative_to(home)) for path in home.glob("*/*")} == {"a/settings.json", "b/hooks.json"}


def test_the_hook_runs_from_an_awkward_path_survives_its_removal_and_is_repaired(home, monkeypatch):
    script = home / "it's $mine/townwatch"
    script.parent.mkdir()
    script.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m townwatch "$@"\n')
    script.chmod(0o755)
    monkeypatch.setattr(sys, "argv", [str(script)])
    run("install", "claude")

    def fire():
        env = {"TOWNWATCH_TOWN": str(home), "GT_SESSION": "api"}
        data = b'{"hook_event_name": "Stop"}'
        done = subprocess.run(commands("claude", "Stop")[0], shell=True, env=env, input=data, capture_output=True)
        return done.returncode, done.stdout + done.stderr

    assert fire() == (0, b"")
    assert read_beat(DiskFiles(home), "api").state == "idle"
    script.unlink()
    assert fire() == (0, b"")
    assert not installed("claude")
    run("install", "claude")
    assert commands("claude", "Stop") == [hook_command()]
    assert installed("claude")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n  // mine\n  "a": 1}', "comment on line 2"),
        ('{"a": 1,}', "not valid JSON on line 1"),
        ('{"a": 1, "a": 2}', '"a" twice'),
        ('{"a": 0.12345678901234567890123}', "would round"),
        ('{"hooks": {"AfterTool": {}}}', "not a list"),
        ("[]", "not an object"),
    ],
)
def test_a_file_that_rewriting_would_harm_is_refused_and_no_other_is_changed(text, message):
    file = save("gemini", text)
    with pytest.raises(BadInput, match=message):
        run("install")
    assert file.read_text() == text
    assert not settings_path("claude").exists()
    assert not installed("gemini")
