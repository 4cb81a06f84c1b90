"""Real agents that a person started in their own tmux."""

import json
import os
import shlex
import signal

import psutil
import pytest

from tests.agents.kinds import READY
from tests.agents.watched import SETTINGS

pytestmark = pytest.mark.agents
OWN_OPTIONS = ["start-server", ";", "set", "-g", "prefix", "C-a", ";", "set", "-g", "base-index", "1", ";"]
QUIT = {"claude": "/exit", "codex": "/quit", "gemini": "/quit"}


def test_it_is_found_comes_back_from_a_crash_in_its_conversation_and_leaves_when_it_is_quit(lab, kind):
    def tmux(*words):
        return lab.run("tmux", "-L", "default", "-f", os.devnull, *words).stdout.strip()

    def screen():
        return tmux("capture-pane", "-p", "-t", pane)

    def agents():
        return json.loads(lab.townwatch("status", "--json").stdout)["agents"]

    def idle(restarts):
        wanted = (kind, "idle", restarts)
        return lab.until(
            lambda: [each for each in agents() if (each["kind"], each["state"], each["restarts"]) == wanted]
        )[0]

    agent = lab.agent(kind)
    lab.configure(**SETTINGS)
    lab.evidence = lambda others=lab.evidence: f"{screen()}\n{others()}"
    tmux(*OWN_OPTIONS, "new-session", "-d", "-s", "work", "-x", "240", "-y", "50", "bash --norc")
    pane = tmux("split-window", "-hP", "-F", "#{pane_id}", "bash --norc")
    settings = [f"{key}={value}" for key, value in agent.env.items()]
    tmux("send-keys", "-t", pane, shlex.join(["env", *settings, *agent.command]), "Enter")
    lab.until(lambda: READY[kind] in screen())
    layout = tmux("list-panes", "-F", "#{pane_id} #{pane_pid} #{window_layout}")
    lab.townwatch("adopt", "--all", "--restart", "on-failure")
    lab.townwatch("up")
    first = idle(0)
    lab.script(kind, "say Noted the walrus")
    lab.townwatch("nudge", "project", "Remember the walrus")
    lab.until(lambda: "Noted the walrus" in screen())
    idle(0)

    root = psutil.Process(first["pid"])
    children = root.children(recursive=True)
    root.send_signal(signal.SIGKILL)  # a launcher's child is left behind
    assert idle(1)["pane"] == pane
    assert not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children)
    lab.townwatch("nudge", "project", "Which animal?")
    assert "walrus" in lab.until(lambda: [each for each in lab.requests(kind) if "Which animal" in each.prompt])[0].body
    idle(1)

    tmux("send-keys", "-t", pane, QUIT[kind])
    lab.until(lambda: QUIT[kind] in screen())
    lab.until(lambda: not agents() or tmux("send-keys", "-t", pane, "Enter"), every=1)
    tmux("send-keys", "-t", pane, "echo shell-$((6 * 7))", "Enter")
    lab.until(lambda: "shell-42" in screen())
    assert tmux("list-panes", "-F", "#{pane_id} #{pane_pid} #{window_layout}") == layout
    events = map(json.loads, lab.townwatch("events", "--json", "--type", "agent.stopped").stdout.splitlines())
    assert [event["payload"]["outcome"] for event in events] == ["crashed", "done"]


def test_two_commands_watch_agents_of_several_kinds_in_windows_and_splits(lab):
    def tmux(*words):
        return lab.run("tmux", "-L", "default", "-f", os.devnull, *words).stdout.strip()

    def start(kind, pane):
        agent = lab.agent(kind)
        tmux("send-keys", "-t", pane, shlex.join(["env", *map("=".join, agent.env.items()), *agent.command]), "Enter")
        lab.until(lambda: READY[kind] in tmux("capture-pane", "-p", "-t", pane))

    def listed():
        agents = json.loads(lab.townwatch("status", "--json").stdout)["agents"]
        return {each["name"]: (each["kind"], each["state"]) for each in agents}

    lab.configure(**SETTINGS)
    tmux(*OWN_OPTIONS, "new-session", "-d", "-s", "work", "-x", "240", "-y", "50", "bash --norc")
    tmux("split-window", "-h", "bash --norc", ";", "new-window", "bash --norc")
    start("claude", "work:1.0")
    start("codex", "work:1.1")
    lab.townwatch("adopt", "--all")
    lab.townwatch("up")
    lab.until(lambda: listed() == {"project": ("claude", "idle"), "project-2": ("codex", "idle")})

    # With the daemon down there is no exit status, and with no conversation no farewell: only its records tell.
    lab.townwatch("down")
    tmux("send-keys", "-t", "work:1.0", "/exit")
    lab.until(lambda: listed()["project"][1] == "done" or tmux("send-keys", "-t", "work:1.0", "Enter"), every=1)
    lab.townwatch("up")
    start("gemini", "work:2")
    lab.until(lambda: listed() == {"project": ("gemini", "idle"), "project-2": ("codex", "idle")})


def in_bash(lab, kind, *flags):
    """Start an agent from bash, and watch it. Returns functions for that tmux and for the agent's status."""

    def tmux(*words):
        return lab.run("tmux", "-L", "default", "-f", os.devnull, *words).stdout.strip()

    def status():
        return next(iter(json.loads(lab.townwatch("status", "--json").stdout)["agents"]), None)

    agent = lab.agent(kind)
    lab.configure(**SETTINGS, notify={"finished": "1s"})
    lab.evidence = lambda others=lab.evidence: f"{tmux('capture-pane', '-p')}\n{others()}"
    tmux("new-session", "-d", "-x", "120", "-y", "40", "bash --norc")
    exports = shlex.join(["export", *map("=".join, agent.env.items())])
    tmux("send-keys", f"{exports}; {shlex.join(agent.command)}", "Enter")
    lab.until(lambda: READY[kind] in tmux("capture-pane", "-p"))
    lab.townwatch("adopt", "--all", *flags)
    lab.townwatch("up")
    lab.until(lambda: status()["state"] == "idle")
    return tmux, status


@pytest.mark.parametrize("restart", ["on-failure", "never"])
def test_one_whose_launcher_is_killed_in_a_turn_comes_back_alone(lab, restart):
    tmux, status = in_bash(lab, "codex", "--restart", restart)
    lab.script("codex", "slow 60")
    lab.townwatch("nudge", "project", "Remember the walrus")
    lab.until(lambda: "Step 1" in tmux("capture-pane", "-p"))
    [child] = (root := psutil.Process(status()["pid"])).children()
    lab.script("codex", "say Back again")
    root.kill()
    if restart == "never":
        lab.until(lambda: status()["state"] == "dead" and "Step 2" in tmux("capture-pane", "-p"))
        lab.townwatch("start", "project")
    lab.until(lambda: "Back again" in tmux("capture-pane", "-p"))
    assert not child.is_running() or child.status() == psutil.STATUS_ZOMBIE


def test_a_dialog_is_told_of_once_whatever_the_size_of_its_pane(lab):
    tmux, status = in_bash(lab, "claude")
    lab.script("claude", "tool touch zz.txt")
    lab.townwatch("nudge", "project", "Go")
    lab.until(lambda: status()["state"] == "approval")
    beat = lab.town / "deacon/heartbeat.json"
    for rows, hint in ((11, "4 more lines"), (14, "2 more lines")):
        tmux("resize-window", "-x", "80", "-y", str(rows))
        lab.until(lambda: hint in tmux("capture-pane", "-p"))  # noqa: B023
        for _ in range(3):
            last = beat.stat().st_mtime
            lab.until(lambda: beat.stat().st_mtime > last)  # noqa: B023
    assert len(lab.townwatch("events", "--json", "--type", "escalation.sent").stdout.splitlines()) == 1


def test_one_that_is_quit_without_a_farewell_leaves_with_no_alert(lab):
    tmux, status = in_bash(lab, "pi")
    lab.until(lambda: not status() or tmux("send-keys", "C-d"), every=5)
    assert "its person quit it" in (events := lab.townwatch("events").stdout) and "you were told" not in events
