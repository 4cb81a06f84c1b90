"""`attach`, typed in each of the places where a person may be."""

import shlex
import sys

import pytest

from tests.e2e.test_commands import terminal
from tests.e2e.town import TOWNWATCH
from tests.support import Tmux, wait_for

IN_A_PTY = shlex.join([sys.executable, "-c", "import os, pty, sys; exit(pty.spawn(sys.argv[1:]) and 1)"])


class Desk:
    """The person's own tmux server, with an adopted agent, and a second server that stands in for their terminals."""

    def __init__(self, town):
        self.town, self.tmux, self.terminals = town, Tmux("theirs"), Tmux("terminals")
        self.command = shlex.join([TOWNWATCH, "--town", str(town.path), "attach", "api"])
        api = town.watch(town.fake("api", say="ready-for-you"), session="work", socket="theirs", program="fake.py")
        self.agent = self.tmux("new-session", "-dP", "-F", "#{pane_id}", "-s", "work", *api.argv)
        api.up()
        town.start()
        town.until("api", "idle")

    def shell(self, *how):
        return self.tmux(*how, "-P", "-F", "#{pane_id}", "sh")

    def sit_at(self, session):
        before = len(self.views())
        self.terminals("new-session", "-d", f"TMUX= exec tmux -L theirs attach -t ={session}")
        wait_for(lambda: len(self.views()) > before)

    def views(self):
        """The session and the pane that each client shows."""
        rows = self.tmux("list-clients", "-F", "#{client_session} #{pane_id}").splitlines()
        return sorted(tuple(row.split()) for row in rows)

    def attach_from(self, pane, wrapper=""):
        self.tmux("send-keys", "-t", pane, f"{wrapper} {self.command}; echo exit-$?", "Enter")
        wait_for(lambda: "exit-0" in self.tmux("capture-pane", "-pJ", "-t", pane))


@pytest.fixture
def desk(town):
    return Desk(town)


@pytest.mark.parametrize("wrapper", ["", "env -u TMUX -u TMUX_PANE", IN_A_PTY], ids=["plain", "no-TMUX", "own-pty"])
@pytest.mark.parametrize("how", ["split-window", "new-window"])
def test_from_the_same_session_the_pane_is_selected(desk, how, wrapper):
    shell = desk.shell(how, "-t", "=work:")
    desk.sit_at("work")
    desk.attach_from(shell, wrapper)
    assert desk.views() == [("work", desk.agent)]


def test_from_another_session_only_that_persons_client_is_switched(desk):
    shell, other = (desk.shell("new-session", "-d", "-s", name) for name in ("mine", "somebody"))
    desk.shell("new-window", "-t", "=work:")
    desk.sit_at("mine")
    desk.sit_at("somebody")
    desk.attach_from(shell)
    assert desk.views() == [("somebody", other), ("work", desk.agent)]


def test_from_a_session_that_nobody_looks_at_no_client_is_switched(desk):
    shell, other = (desk.shell("new-session", "-d", "-s", name) for name in ("mine", "somebody"))
    desk.sit_at("somebody")
    desk.attach_from(shell)
    assert desk.views() == [("somebody", other)]


def test_a_session_that_shares_the_agents_window_is_not_left(desk):
    desk.tmux("new-session", "-d", "-s", "viewer", "-t", "work")
    shell = desk.shell("new-window", "-t", "=viewer:")
    desk.sit_at("viewer")
    desk.attach_from(shell)
    assert desk.views() == [("viewer", desk.agent)]


def test_from_a_key_binding_the_client_is_switched(desk):
    desk.shell("new-session", "-d", "-s", "mine")
    desk.tmux("bind-key", "-n", "F5", "run-shell", desk.command)
    desk.sit_at("mine")
    desk.terminals("send-keys", "F5")
    wait_for(lambda: desk.views() == [("work", desk.agent)])


def test_from_another_server_a_client_is_attached(desk):
    desk.shell("new-window", "-t", "=work:")
    desk.terminals("new-session", "-d", desk.command)
    wait_for(lambda: desk.views() == [("work", desk.agent)])


@pytest.mark.parametrize("tmux", ["", "/nowhere,1,0", "#{socket_path},#{pid},0"], ids=["unset", "gone", "inherited"])
def test_from_outside_a_client_is_attached_whatever_tmux_says(desk, town, tmux):
    shell = desk.shell("new-window", "-t", "=work:")
    town.env |= {"TMUX": desk.tmux("display-message", "-p", tmux), "TMUX_PANE": shell} if tmux else {}
    with terminal(town, "attach", "api") as (_, _, screen):
        wait_for(lambda: "ready-for-you" in screen())
        assert desk.views() == [("work", desk.agent)]


def test_an_agent_whose_pane_has_gone_is_reached_by_its_session(desk, town):
    shell = desk.shell("new-window", "-t", "=work:")
    town.kill()
    desk.tmux("kill-pane", "-t", desk.agent)
    desk.terminals("new-session", "-d", desk.command)
    wait_for(lambda: desk.views() == [("work", shell)])
