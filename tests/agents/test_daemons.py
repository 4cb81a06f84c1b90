"""Conversations that live in an agent's own daemon, and not in the process in its pane."""

import contextlib
import json
import os
import signal
from dataclasses import replace

import psutil
import pytest

from tests.agents.kinds import READY
from tests.agents.test_shared_daemon import move_to_the_daemon, running
from tests.agents.watched import Watched

pytestmark = pytest.mark.agents


def kill_the_panes_own(watched):
    """Not the daemon, which is its child too."""
    root = psutil.Process(watched.status()["pid"])
    for member in [
        each for each in [root, *root.children(recursive=True)] if os.getsid(each.pid) == os.getsid(root.pid)
    ]:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.send_signal(signal.SIGKILL)
    watched.until(lambda: watched.status()["pid"] not in (None, root.pid))


def command_line(watched):
    return psutil.Process(watched.reaches("idle")["pid"]).cmdline()


@pytest.mark.xdist_group("claude")
def test_claude_returns_to_the_conversation_that_moved_to_its_daemon(lab):
    claude = Watched(lab, "claude")
    lab.townwatch("up")
    claude.reaches("idle")
    claude.converse("Remember the walrus", "Noted: tusks")
    move_to_the_daemon(lab, "claude")
    lab.until(lambda: "moved to the background" not in claude.screen() or claude.press("Enter"), every=1)
    claude.settles()
    claude.ask("Remember the pelican", "slow 4")

    kill_the_panes_own(claude)
    *_, verb, job = command_line(claude)
    assert verb == "attach"
    assert "pelican" in claude.converse("Remember the narwhal", "Noted: one horn").body
    assert claude.status()["why"] == "its last turn ended in a reply"
    assert len(claude.requests()) == 3  # Its turn was not cut short, so it was not told to continue.

    viewer = claude.status()["pid"]
    sessions = json.loads(lab.run("claude", "agents", "--json").stdout)
    os.kill(next(each["pid"] for each in sessions if each.get("id") == job), signal.SIGKILL)
    claude.until(lambda: claude.status()["pid"] not in (None, viewer))  # It exits 0, and that is not `done`.
    assert "--resume" in command_line(claude)
    body = claude.converse("Which animals were they", "All three").body
    assert all(word in body for word in ("walrus", "pelican", "narwhal"))
    assert not claude.events("resume.failed")


@pytest.mark.xdist_group("codex")
def test_an_adopted_codex_has_its_daemons_records_while_it_is_alone_in_its_directory(lab):
    agent = replace(lab.agent("codex"), command=("codex",))
    lab.start(agent)
    lab.until(lambda: READY["codex"] in lab.screen("codex"))
    codex = Watched(lab, "codex", "--restart", "on-failure", adopt=True)
    lab.townwatch("up")
    codex.reaches("idle")
    codex.converse("Remember the walrus", "Noted: tusks")
    codex.until(lambda: codex.status()["tokens"])
    [daemon] = running(lab, "--managed-daemon")

    kill_the_panes_own(codex)
    assert "--no-daemon" not in command_line(codex)
    assert "tusks" in codex.converse("Which animal was it", "The walrus").body
    assert codex.status()["why"] == "its last turn ended in a reply"
    assert daemon.is_running()

    lab.start(replace(agent, name="neighbour"))
    lab.until(lambda: "not certain" in lab.townwatch("explain", "codex").stdout, every=1)
