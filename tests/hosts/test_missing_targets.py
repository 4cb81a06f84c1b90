"""tmux expands a format even if its target is missing, and 3.2a then crashes, with every session that it has."""

import os
import re
from pathlib import Path

import pytest
import trio

from tests.hosts.support import spawn
from townwatch.hosts.protocol import Host
from townwatch.hosts.tmux import holder

ON_A_GONE_PANE = {
    "panes": lambda host, pane: host.panes([pane]),
    "still": lambda host, pane: host.still([pane]),
    "capture": lambda host, pane: host.capture([pane]),
    "look": lambda host, pane: host.look(pane),
    "remains": lambda host, pane: host.remains(pane),
    "close": lambda host, pane: host.close(pane),
    "paste": lambda host, pane: host.paste(pane, "hello"),
    "press": lambda host, pane: host.press(pane, "Enter"),
    "hold": lambda host, pane: host.hold(pane, True),
    "leave_copy_mode": lambda host, pane: host.leave_copy_mode(pane),
    "launch": lambda host, pane: host.launch(spawn(), replacing=pane),
}
NOT_FOUND = re.compile(r"format '(pane_id|pane_pid|pane_dead|window_activity|cursor_x|session_attached)' not found")


async def use_a_gone_pane(host, tmux, *, bystanders):
    """With many bystanders, a single pane is asked for by its id. With none, the server has no session to offer."""
    for number in range(bystanders):
        tmux("new-session", "-d", "-s", f"theirs-{number}", "sleep 600")
    pane = await host.launch(spawn())
    await host.panes()
    tmux("kill-session", "-t", "=api")
    answers = {name: await call(host, pane) for name, call in ON_A_GONE_PANE.items()}
    assert pane.id not in [each.id for each in (*answers.pop("panes"), answers["launch"])]
    assert answers.pop("launch").server == pane.server
    assert not any(answers.values())


def test_every_call_of_a_host_is_tried_on_a_gone_pane():
    assert set(ON_A_GONE_PANE) == {name for name in vars(Host) if not name.startswith("_")}


@pytest.fixture
def old_tmux(tmp_path, monkeypatch):
    """Makes 3.2a the `tmux` on the PATH."""
    if not (path := os.environ.get("TOWNWATCH_TEST_OLD_TMUX")):
        pytest.skip("set TOWNWATCH_TEST_OLD_TMUX to the path of tmux 3.2a")
    (tmp_path / "tmux").symlink_to(os.path.abspath(path))
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")


@pytest.fixture
def server_log(tmux, tmp_path, monkeypatch):
    """Starts a server that logs each variable that it looks for. Gives a function that reads the log."""
    monkeypatch.chdir(tmp_path)
    tmux("-v", "start-server", ";", "set", "-s", "exit-empty", "off")
    return lambda: Path(f"tmux-server-{tmux.pid}.log").read_text(errors="replace")


@pytest.mark.parametrize("bystanders", [0, 5])
async def test_no_format_is_expanded_for_a_missing_pane(server_log, host, tmux, bystanders):
    await use_a_gone_pane(host, tmux, bystanders=bystanders)
    assert not NOT_FOUND.findall(server_log())
    tmux("display-message", "-p", "-t", "%999", "#{pane_pid}")
    assert NOT_FOUND.findall(server_log()) == ["pane_pid"]


async def test_no_format_is_expanded_for_a_missing_holder(server_log, tmux):
    await trio.run_process(holder.cleanup_argv(["tmux", "-L", tmux.socket], "gone", token="5eed"), check=False)
    assert not NOT_FOUND.findall(server_log())


@pytest.mark.parametrize("bystanders", [0, 5])
async def test_the_oldest_tmux_survives_every_call_on_a_gone_pane(old_tmux, host, tmux, bystanders):
    tmux("start-server", ";", "set", "-s", "exit-empty", "off")
    assert tmux("display-message", "-p", "#{version}") == "3.2a"
    await use_a_gone_pane(host, tmux, bystanders=bystanders)
    assert len(tmux.sessions()) == bystanders + 1
