"""What differs between versions of tmux, and a server whose version is not the installed one."""

import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

from tests.hosts.support import ended, machine_on, shown, spawn
from tests.support import eventually
from townwatch.hosts.processes.local import identify
from townwatch.hosts.protocol import OWN
from townwatch.messages.host import NO_PID, Exit


@pytest.fixture
def next_tmux(monkeypatch):
    if sys.platform != "linux":
        pytest.skip("needs GNU sed")
    monkeypatch.setenv("PATH", f"{Path(__file__).with_name('next_tmux')}:{os.environ['PATH']}")


async def listed_dead(host):
    async def dead():
        return [pane for pane in await host.panes() if pane.dead]

    return (await eventually(dead))[0]


async def test_a_dead_pane_without_a_pid_is_still_read_replaced_and_closed(next_tmux, host, tmux):
    await host.launch(spawn(agent="other"))
    first = await host.launch(spawn("sh", "-c", "echo bye; read -r _"))
    await shown(host, first, "bye")
    await host.press(first, "Enter")
    listed = await listed_dead(host)
    assert (listed.pid, listed.run) == (NO_PID, first.run)
    for pane in first, listed:
        remains = await host.remains(pane)
        assert (remains.exit, remains.screen.text.split()) == (Exit(0), ["bye"])
        assert not await host.paste(pane, "x")

    second = await host.launch(spawn("false"), replacing=first)
    assert (second.id, (await listed_dead(host)).run) == (first.id, second.run)
    await host.close(first)
    assert (await host.remains(first), (await host.remains(second)).exit) == (None, Exit(1))
    await host.close(second)
    assert tmux.sessions() == ["other"]


async def test_somebody_elses_dead_pane_without_a_pid_is_let_go(next_tmux, host, tmux):
    for name in "ab":
        tmux("new-session", "-d", "-s", name, "--", "sh", "-c", "read -r _; exit 3")
    pane, _ = await host.panes()
    await host.hold(pane, True)
    await host.press(pane, "Enter")
    await listed_dead(host)
    assert (await host.remains(pane)).exit == Exit(3)
    await host.hold(pane, False)
    assert tmux.sessions() == ["b"]


@pytest.mark.parametrize("columns", [100, 20])
@pytest.mark.parametrize("alternate", [False, True])
async def test_tmuxs_banner_is_no_part_of_the_last_screen(machine, tmux, columns, alternate):
    """3.2a always writes it. Later versions do in a pane whose owner has set `remain-on-exit`."""
    host, switch = machine.host(OWN), r"\033[?1049h\033[H" * alternate
    pane = await host.launch(spawn("sh", "-c", f"read -r _; seq 50; printf '{switch}'; seq 100 118; exec sleep 600"))
    tmux("set", "-q", "-p", "-u", "-t", pane.id, "remain-on-exit-format")
    if tmux("-V") == "tmux 3.2a":  # the others cut it short
        tmux("resize-window", "-t", pane.id, "-x", str(columns))
    await host.press(pane, "Enter")
    before = (await shown(host, pane, "118")).text.split("\n")
    os.kill(pane.pid, signal.SIGKILL)
    await ended(machine, pane)
    remains = await host.remains(pane)
    after, lost = remains.screen.text.split("\n"), 3 * alternate
    assert (remains.exit, after[lost:]) == (Exit(None, 9), before[lost:])
    assert all(now in (was, "") for was, now in zip(before, after, strict=True))


@pytest.fixture
def upgrade(tmp_path, monkeypatch):
    """Installs a tmux whose control client hangs, as that of 3.6 does before an older server. Gives its undoing."""
    real, path = shutil.which("tmux"), tmp_path / "tmux"
    path.write_text(
        f'#!/bin/sh\ncase " $* " in " -V ") exec echo tmux 9.9;; *" -C "*) exec sleep 600;; esac\nexec {real} "$@"'
    )
    path.chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    return lambda: path.write_text(f'#!/bin/sh\nexec {real} "$@"')


async def test_a_server_of_another_version_is_worked_until_it_ends(tmux, upgrade):
    tmux("new-session", "-d", "-s", "old", "sleep 600")
    async with machine_on(tmux.socket) as machine:
        host = machine.host(OWN)
        pane = await host.launch(spawn("cat"))
        assert await host.paste(pane, "hello") and await shown(host, pane, "hello")
        assert machine.tmux_mismatch.startswith("tmux 9.9 is installed, but the server still runs ")

        upgrade()
        tmux("kill-server")
        await eventually(lambda: not identify(pane.server))
        assert (await host.launch(spawn(), replacing=pane)).server != pane.server
        assert (machine.tmux_mismatch, tmux("list-clients", "-F", "#{client_control_mode}")) == ("", "1")
