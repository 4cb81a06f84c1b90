import json
import os
import signal
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner

from tests.cli.tools import TOWNWATCH, running, townwatch
from tests.support import wait_for
from townwatch.cli.demo import command as demo
from townwatch.cli.demo.acts import script
from townwatch.cli.demo.agent import TOUCHED
from townwatch.messages.town import Event


@pytest.fixture(autouse=True)
def scratch(home, monkeypatch):
    """Where the demo puts its town. Whatever the test did, nothing may be left of it."""
    (scratch := Path(home).with_name("t")).mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    yield scratch
    everyone = psutil.process_iter(["environ"])
    left = [each for each in everyone if (each.info["environ"] or {}).get("TMUX_TMPDIR", "").startswith(str(scratch))]
    for process in left:
        process.kill()
    assert (left, os.listdir(scratch), os.listdir(home)) == ([], [], [])


def test_every_act_happens_on_a_real_terminal(tmux, tmp_path):
    trace = tmp_path / "trace.jsonl"
    shell = ["env", "-u", "LINES", "-u", "COLUMNS", "sh", "-c", '"$@"; echo "exit $?"; exec cat', "sh"]
    tmux("new-session", "-d", "-s", "demo", "-x80", "-y36", *shell, *TOWNWATCH, "demo", "--trace", str(trace))
    frames = []
    wait_for(lambda: frames.append(tmux.screen("demo")) or "\nexit " in frames[-1], 150)
    assert "exit 0" in frames[-1], frames[-1]
    end = tmux("capture-pane", "-pJ", "-S", "-50", "-t", "demo")
    checklist, _, report = end.partition("townwatch report")
    assert checklist.count("✔") == 5
    for words in "townwatch attach deploy", "passed in round 3", "1 test file: tests/test_checkout.py", "executed it":
        assert words in " ".join(report.split()), report
    assert any(all(text in frame for text in ("web's pane", "HEALTH CHECK", "◆ approval")) for frame in frames)
    events = json.loads(townwatch("trace", "export", trace, "--format", "chrome").stdout)["traceEvents"]
    assert {each["name"] for each in events if each.get("cat") == "dance"} == {"tests: pardoned", "web: executed"}


def test_without_tmux_it_shows_what_it_can_and_says_so(tmp_path):
    done = townwatch("demo", "--json", PATH=str(tmp_path))
    assert "degraded mode" in done.stderr
    acts = {"crash": True, "dialog": True, "hang": True}
    assert json.loads(done.stdout.splitlines()[-1]) == {"acts": acts, "mode": "degraded"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_an_interrupted_demo_leaves_nothing_behind(number, tmp_path):
    with running("demo", output=(output := tmp_path / "output")) as process:
        wait_for(lambda: "api crashed" in output.read_text(), 90)
        process.send_signal(number)
        assert process.wait(60) == 130
    assert "\x1b" not in output.read_text()


def test_an_act_that_does_not_happen_fails_the_demo(monkeypatch):
    monkeypatch.setattr(demo, "_PATIENCE", 0)
    assert "api never got to agent.stopped" in str(CliRunner().invoke(demo.demo).exception)


def test_a_daemon_that_cannot_start_is_reported(tmp_path):
    assert "did not start" in townwatch("demo", "--trace", tmp_path / "missing/trace", code=1).stderr


def test_killing_the_slow_agent_spoils_its_act():
    [slow] = [act for act in script(tmux=True) if act.title == "Slow"]
    assert "not meant to end" in slow.follow(Event(1, "agent.stopped", "", "agent:tests", {"reason": "executed"}, ""))
    assert slow.spoiled


def test_a_key_in_the_dialog_spoils_its_act(tmp_path):
    (tmp_path / TOUCHED).touch()
    next(demo.perform(tmp_path, acts := script(tmux=True)))
    assert [act.title for act in acts if act.spoiled] == ["Dialog"]
