"""Claude Code's daemon is started by the first session that needs it, and then runs those of the whole HOME."""

import contextlib
import json
import os
import signal
from dataclasses import replace

import psutil
import pytest

from tests.agents.watched import SETTINGS

pytestmark = [pytest.mark.agents, pytest.mark.xdist_group("claude")]


def running(lab, *words):
    found = []
    for process in lab.processes():
        with contextlib.suppress(psutil.Error):
            if set(words) <= set(process.cmdline()):
                found.append(process)
    return found


def pid_of(lab, name):
    agents = json.loads(lab.townwatch("status", "--json").stdout)["agents"]
    return next(agent["pid"] for agent in agents if agent["name"] == name)


def move_to_the_daemon(lab, name):
    def moved():
        if "moved to the background" in lab.screen(name):
            return True
        lab.tmux("send-keys", "-t", f"={name}:", "Left")
        return False

    lab.until(moved, every=2)


def working_sessions(lab):
    sessions = json.loads(lab.run("claude", "agents", "--json").stdout)
    return {each["pid"] for each in sessions if each["kind"] == "background" and each.get("status") == "busy"}


@pytest.mark.parametrize("ending", ["restart", "crash"])
def test_the_end_of_the_agent_that_started_claudes_daemon_spares_its_other_sessions(lab, ending):
    # The daemon takes only sessions that use the same address for the model.
    first = lab.agent("claude", "first")
    lab.env |= first.env
    lab.configure(**SETTINGS)
    lab.add(first)
    lab.add(replace(first, name="second"))
    lab.townwatch("up")
    lab.say(first, "Hello")
    lab.until(lambda: "12 tests pass" in lab.screen("first"))
    move_to_the_daemon(lab, "first")
    [daemon] = running(lab, "daemon", "run")

    lab.script("first", "slow 600")
    lab.until(lambda: lab.townwatch("nudge", "second", "Work on", check=False).returncode == 0, every=1)
    lab.until(lambda: "Step 1" in lab.screen("second"))
    move_to_the_daemon(lab, "second")
    lab.run("claude", "--bg", "Work on, unmanaged")
    workers = lab.until(lambda: len(pids := working_sessions(lab)) == 2 and pids, every=1)
    tool = "Serve mock:tool nohup sleep 777 >/dev/null 2>&1 &"
    lab.run("claude", "--allowedTools", "Bash", "--permission-mode", "manual", "--bg", tool)
    [server] = lab.until(lambda: [each for each in running(lab, "sleep", "777") if daemon not in each.parents()])

    starter, second = pid_of(lab, "first"), pid_of(lab, "second")
    assert daemon.ppid() == starter
    if ending == "restart":
        lab.townwatch("restart", "first")
    else:
        os.kill(starter, signal.SIGKILL)
    lab.until(lambda: pid_of(lab, "first") not in (None, starter), every=0.5)

    assert {daemon, server} <= set(lab.processes())
    assert workers <= working_sessions(lab) and pid_of(lab, "second") == second
