"""A kind that a user adds with a TOML file alone."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from townwatch.cli.app import townwatch
from townwatch.hosts.processes.inspection import LocalInspector
from townwatch.hosts.processes.local import identify
from townwatch.hosts.processes.sharing import Sharing
from townwatch.hosts.processes.tables import PsutilTable, local_table
from townwatch.kinds import load_profiles
from townwatch.kinds.records import find_conversation, installed_version
from townwatch.messages.config import Agent
from townwatch.policy.resume import pinned, resumed, takes_the_latest
from townwatch.screens import guess_kind

MANUAL = (Path(__file__).parents[2] / "docs/profiles.md").read_text()
ACME = MANUAL.split("```toml\n")[2].split("```")[0]


def profile(text):
    return load_profiles({"acme": text})["acme"]


def conversation_of(kind, argv):
    with subprocess.Popen([sys.executable, "-c", "print(flush=True); input()", *argv], stdin=-1, stdout=-1) as child:
        child.stdout.readline()
        found = find_conversation(kind, identify(child.pid), "/", {}, LocalInspector(local_table()))
        child.communicate(b"\n")
    return found


def test_it_is_resumed_into_the_conversation_that_it_was_started_with():
    acme, agent = profile(ACME), Agent(kind="acme", command=("acme", "--model", "oak", "fix it"))
    first = conversation_of(acme, pinned(acme, agent, "run-1"))
    again = resumed(acme, agent, first.id)
    assert again == ("acme", "--load", first.id, "--model", "oak")
    assert conversation_of(acme, again) == first != conversation_of(acme, pinned(acme, agent, "run-2"))
    assert conversation_of(acme, ["explain --load this"]) is None


def test_it_may_resume_without_an_id():
    acme = profile("[resume]\narguments = '--continue'")
    assert resumed(acme, Agent(kind="acme", command="acme --continue"), "") == "acme --continue"
    assert takes_the_latest(acme, Agent(kind="acme")) and not takes_the_latest(profile(ACME), Agent(kind="acme"))


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("package.json", '{"name": "acme-cli", "version": "2.1"}'),
        ("lib/python3.12/site-packages/Acme_CLI-2.1.dist-info/METADATA", ""),
    ],
)
def test_its_version_is_that_of_its_package(tmp_path, file, text):
    for name, content in ((file, text), ("bin/acme", "print(flush=True); input()")):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    with subprocess.Popen([sys.executable, tmp_path / "bin/acme"], stdin=-1, stdout=-1) as child:
        child.stdout.readline()
        kinds = (profile(f"packages = ['{package}']") for package in ("acme-cli", "other"))
        found = [installed_version(kind, identify(child.pid), LocalInspector(local_table())) for kind in kinds]
        child.communicate(b"\n")
    assert found == ["2.1", ""]
    assert profile("extends = 'claude'").tested == ()


def test_extending_a_kind_brings_its_flags_and_files_only_when_they_are_asked_for():
    agent = Agent(kind="acme", command="acme --verbose go")
    looks_alike = profile("extends = 'claude'\nprograms = ['acme', 'claude']")
    assert (resumed(looks_alike, agent, "ID"), looks_alike.records, looks_alike.hooks.events) == (None, "", ())
    assert resumed(profile("extends = 'claude'\n[resume]"), agent, "ID") == "acme --resume ID --verbose"


def test_overriding_one_key_of_a_table_keeps_the_others():
    claude = load_profiles({"claude": "[resume]\nalways = '--ide'"})["claude"]
    assert resumed(claude, Agent(kind="claude", command="claude -c"), "ID") == "claude --resume ID --ide"


def test_its_hooks_are_installed(tmp_path, monkeypatch):
    monkeypatch.setenv("ACME_HOME", str(tmp_path / "acme"))
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles/acme.toml").write_text(ACME)
    assert CliRunner().invoke(townwatch, ["--town", str(tmp_path), "hooks", "install", "acme"]).exit_code == 0
    assert list(json.loads((tmp_path / "acme/hooks.json").read_text())["hooks"]) == ["PostToolUse", "Stop"]


def test_its_daemon_is_known(monkeypatch):
    table = PsutilTable()
    monkeypatch.setattr(table, "argv", lambda pid: ["/opt/acme", "serve"])
    known = [Sharing(table, [profile(text)]).is_known_daemon(table.entry(os.getpid())) for text in (ACME, "")]
    assert known == [True, False]


def test_a_users_profile_with_the_name_of_a_newer_kind_keeps_its_meaning():
    text = "input = '» '\nbusy = 'Thinking'"
    profiles = load_profiles({"opencode": text, "acme": text, "pi": f"extends = 'pi'\n{text}"})
    assert replace(profiles["opencode"], name="acme", programs=("acme",)) == profiles["acme"]
    assert (profiles["pi"].records, profiles["pi"].busy.pattern) == ("pi", "Thinking")


def test_a_users_profile_with_the_name_of_a_newer_kind_keeps_the_programs_that_it_claims():
    profiles = load_profiles({"aider": "programs = ['aider', 'qwen']"})
    assert [guess_kind(profiles, command) for command in ("aider", "qwen", "pi")] == ["aider", "aider", "pi"]
