"""Ctrl-Z."""

import json
import os
import shlex
import signal

import pytest

from tests.agents.kinds import READY
from tests.agents.watched import Watched

pytestmark = pytest.mark.agents


def suspend(watched):
    watched.press("C-z")
    if watched.kind == "gemini":
        watched.shows("again to suspend")
        watched.press("C-z")


def is_left_alone(watched, advice):
    status = watched.reaches("shell")
    assert "suspended" in status["why"] and advice in status["why"]
    assert json.loads(watched.lab.townwatch("explain", watched.name, "--json").stdout)["state"] == "shell"
    assert watched.nudge("Wake up", check=False).returncode != 0
    watched.until(lambda: watched.events("escalation.sent"))
    watched.patrolled(3)
    [alert] = watched.events("escalation.sent")
    assert advice in str(alert)
    assert watched.status()["state"] == "shell"
    assert "Wake up" not in watched.screen()
    assert not watched.events("agent.stopped")


def test_an_agent_that_is_suspended_to_its_shell_is_left_alone(lab, kind):
    agent = lab.agent(kind)
    lab.start(agent, ("bash", "--norc"))
    lab.tmux("send-keys", "-t", f"={kind}:", shlex.join(agent.command), "Enter")
    lab.until(lambda: READY[kind] in lab.screen(kind))
    watched = Watched(lab, kind, "--restart", "always", adopt=True)
    lab.townwatch("up")
    pid = watched.reaches("idle")["pid"]

    suspend(watched)
    is_left_alone(watched, "`fg`")
    watched.press("fg", "Enter")
    assert watched.reaches("idle")["pid"] == pid


def test_with_no_shell_an_agent_goes_on_by_itself_or_is_left_alone(watched):
    pid = watched.status()["pid"]
    suspend(watched)
    if watched.kind != "codex":
        is_left_alone(watched, f"kill -CONT -{pid}")
        os.killpg(pid, signal.SIGCONT)
    watched.settles(4)
    watched.converse("Are you there", "Here I am")
    assert watched.status()["pid"] == pid
