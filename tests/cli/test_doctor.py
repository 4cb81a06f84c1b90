import os
import resource
import signal
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import psutil
import pytest

from tests.cli.tools import configure, daemon, fake_programs, report, townwatch
from tests.support import wait_for
from townwatch.cli.doctor import checks
from townwatch.cli.doctor import tmux as tmux_checks
from townwatch.cli.service.checks import _KEY, unattended
from townwatch.cli.service.manager import service_for
from townwatch.config.read import load
from townwatch.hosts.tmux.launcher import Launcher
from townwatch.kinds import load_profiles


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    """No test reaches the real service manager, or sees a real key."""
    for name in [name for name in os.environ if _KEY.fullmatch(name)]:
        monkeypatch.delenv(name)
    programs = {"systemctl": "echo KNOWN_API_KEY=1", "loginctl": "echo yes", "tell": "", "fail": "exit 7"}
    return fake_programs(tmp_path, monkeypatch, claude="exec cat", **programs)


def config(text):
    return load(configure(text), os.environ)[0]


def troubles(findings):
    found = [each for each in findings if each.level != "ok"]
    assert all(each.fix for each in found)
    return [f"{each.summary}; {each.fix}" for each in found]


def test_a_town_in_order_has_nothing_to_fix(tmux):
    town = configure('[notify]\ncommand = ["tell"]\n[agents.api]\ncommand = ["claude"]')
    townwatch("hooks", "install", "claude")
    with daemon(town):
        findings = report("doctor")["findings"]
    assert [each for each in findings if each["level"] != "ok"] == []
    assert {each["check"] for each in findings} >= {
        "tmux",
        "panes",
        "daemon",
        "config",
        "agents",
        "hooks",
        "limits",
        "alerts",
    }


def test_a_new_town_is_created_private_and_gets_advice():
    output = townwatch("doctor").stdout
    assert all(advice in output for advice in ("created daemon", "townwatch add", "townwatch up", "[notify]"))
    assert {path.stat().st_mode & 0o777 for path in Path.home().rglob("*")} == {0o700}


def test_a_bad_configuration_is_a_finding_among_the_others():
    configure('[daemon]\ntick = "soon"')
    found = report("doctor", code=1)
    assert not found["ok"]
    assert [each["check"] for each in found["findings"] if each["level"] == "error"] == ["config"]


def test_a_file_in_place_of_a_directory_is_named():
    (configure("") / "deacon").touch()
    assert "deacon" in troubles(checks.directories(configure("")))[0]


def test_tmux_that_is_old_or_missing_is_an_error(tmp_path, monkeypatch):
    fake_programs(tmp_path, monkeypatch, tmux="echo tmux 2.9a")
    assert troubles([tmux_checks.version()])[0].startswith("tmux 2.9a is too old; install tmux 3.2")
    monkeypatch.setenv("PATH", str(tmp_path / "none"))
    assert troubles([tmux_checks.version()])[0].startswith("tmux is not on the PATH; install")


def test_a_pane_in_which_nothing_starts_is_an_error_and_no_server_is_left(tmux, monkeypatch):
    async def arguments(self, spawn):
        return ["--", "/bin/sh", "-c", "exit 125"]

    def servers():
        found = psutil.process_iter(["cmdline", "environ"])
        ours = (each.info for each in found if (each.info["environ"] or {}).get("HOME") == os.environ["HOME"])
        return [each for each in ours if "tmux" in " ".join(each["cmdline"] or ())]

    monkeypatch.setattr(Launcher, "arguments", arguments)
    assert "exited with status 125" in troubles([tmux_checks.trial()])[0]
    wait_for(lambda: not servers())


def test_a_server_that_does_not_answer_is_an_error(tmux):
    tmux("new-session", "-d", "sleep 600")
    os.kill(tmux.pid, signal.SIGSTOP)
    [found] = troubles(tmux_checks.servers(config('[tmux]\ntimeout = 1\n[agents.api]\nsocket = "test"')))
    assert found.startswith("test: tmux did not answer")


@pytest.mark.parametrize(
    ("agent", "trouble"),
    [
        ('command = ["absent"]', "absent is not on the PATH"),
        ('command = "absent --flag"', "absent is not on the PATH"),
        ('command = ["claude"]\nresume = ["absent"]', "absent is not on the PATH"),
        ('command = ["claude"]\nenv = { PATH = "/none" }', "claude is not on the PATH"),
        ('command = ["claude"]\ncwd = "/none"', "/none does not exist"),
        ('command = "cd /tmp && A=1 claude"', None),
        ('socket = "theirs"', None),
    ],
)
def test_what_cannot_start_is_named(agent, trouble):
    found = troubles(checks.agents(config(f"[agents.api]\n{agent}")))
    assert [trouble in each for each in found] == [True] * bool(trouble)


def test_missing_hooks_matter_only_for_kinds_in_use():
    [found] = troubles(
        checks.hooks(config('[agents.a]\ncommand = ["codex"]\n[agents.b]\ncommand = ["cat"]'), load_profiles())
    )
    assert "hooks install codex" in found


def test_a_low_file_limit_is_an_error(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (64, 64))
    assert "ulimit -Hn" in troubles(checks.file_limit(config("")))[0]


def test_a_test_alert_goes_out_only_when_asked_for(calls):
    posts = []

    class Webhook(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Webhook) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        configure(f'[notify]\nurls = ["json://127.0.0.1:{server.server_port}/"]\ncommand = ["tell"]')
        townwatch("doctor", no_proxy="127.0.0.1")
        assert (posts, "tell" in calls.read_text()) == ([], False)
        townwatch("doctor", "--send", no_proxy="127.0.0.1")
    assert b"test alert" in posts[0]
    assert "tell low This is a test alert" in calls.read_text()


def test_a_failing_channel_is_named_without_its_token():
    configure('[notify]\nurls = ["nonesuch://hunter2"]\ncommand = ["fail"]')
    done = townwatch("doctor", "--send", code=1)
    assert "URL 1" in done.stdout
    assert "status 7" in done.stdout
    assert "hunter2" not in done.stdout + done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")
def test_a_key_that_a_service_would_have_is_no_trouble(monkeypatch):
    for name in ("KNOWN_API_KEY", "CONFIGURED_API_KEY", "SHELL_API_KEY"):
        monkeypatch.setenv(name, "dummy")
    configured = config('[agents.api]\ncommand = ["claude"]\nenv = { CONFIGURED_API_KEY = "dummy" }')
    [found] = troubles(unattended(configured, service_for(Path.home())))
    assert "see it: SHELL_API_KEY;" in found


def test_only_an_installed_service_is_warned_of(monkeypatch):
    monkeypatch.setenv("SHELL_API_KEY", "dummy")
    path = service_for(configure("")).path
    assert "SHELL_API_KEY" not in townwatch("doctor").stdout
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    assert "SHELL_API_KEY" in townwatch("doctor").stdout


def test_discovered_agents_are_counted(monkeypatch):
    monkeypatch.setattr(checks, "_discovered", lambda town: dict.fromkeys(("api", "web")))
    found = checks.settings(Path.home(), config('[discover]\nsockets = ["theirs"]'))
    assert found.summary == "valid, with 2 agents (2 discovered)"
