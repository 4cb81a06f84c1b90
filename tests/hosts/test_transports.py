"""Servers that hang, die or are missing, and a watchdog that is killed."""

import contextlib
import os
import random
import signal
import subprocess
import sys
import time

import psutil
import pytest
import trio

from tests.hosts.support import machine_on, recorder, spawn
from tests.support import Tmux, eventually, wait_for
from townwatch.hosts.processes.local import identify
from townwatch.hosts.protocol import OWN, HostError

GREEDY_WATCHDOG = """
import sys, trio
from tests.hosts.support import machine_on

async def main():
    async with machine_on(sys.argv[1]) as machine:
        panes = await machine.host("").panes()
        print(flush=True)
        while True:
            await machine.host("").capture(panes * 500)

trio.run(main)
"""


@contextlib.contextmanager
def stopped(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


async def answer(host):
    async def panes():
        with contextlib.suppress(HostError):
            return [await host.panes()]

    return (await eventually(panes))[0]


async def test_what_a_hung_server_was_told_does_not_happen_when_it_wakes(own_socket, tmux, tmp_path):
    async def times_out(change):
        with pytest.raises(HostError):
            await change()

    async with machine_on(own_socket) as patient, machine_on(own_socket, timeout=0.5) as machine:
        pane = await recorder(patient.host(tmux.socket), log := tmp_path / "log")
        host = machine.host(tmux.socket)
        await answer(host)
        with stopped(pane.server):
            async with trio.open_nursery() as nursery:
                nursery.start_soon(times_out, lambda: host.paste(pane, "late"))
                nursery.start_soon(times_out, lambda: host.close(pane))
                nursery.start_soon(times_out, lambda: host.launch(spawn(), replacing=pane))
                nursery.start_soon(times_out, lambda: host.launch(spawn(agent="late")))
                nursery.start_soon(times_out, host.panes)
        assert [listed.pid for listed in await answer(host)] == [pane.pid]
        assert await patient.host(tmux.socket).press(pane, "Enter")
        assert await eventually(log.read_bytes) == b"\r"


async def test_requests_do_not_pile_up_before_a_hung_server(machine, tmux):
    host = machine.host(OWN)
    pane = await host.launch(spawn())
    with stopped(pane.server):
        for _ in range(20):
            with trio.move_on_after(0.005):
                await host.capture([pane])
    await host.panes()
    assert tmux("show-messages").count("capture-pane") == 1


async def test_a_server_that_hangs_before_we_connect_is_not_taken_for_an_empty_one(own_socket, tmux):
    tmux("new-session", "-d", "sleep 600")
    async with machine_on(own_socket, timeout=0.3) as machine:
        with stopped(tmux.pid), pytest.raises(HostError, match="did not answer"):
            await machine.host(tmux.socket).panes()
        assert len(await answer(machine.host(tmux.socket))) == 1


async def test_cancellation_at_any_moment_leaves_the_host_usable(host):
    pane = await host.launch(spawn())
    for delay in range(40):
        with trio.move_on_after(delay / 10_000):
            await host.capture([pane] * 20)
        assert (await host.look(pane))[0].pid == pane.pid


async def test_concurrent_callers_each_get_their_own_answer(host):
    async def launch(name):
        pane = await host.launch(spawn(agent=name))
        assert (await host.look(pane))[0].agent == name

    async with trio.open_nursery() as nursery:
        for name in "abcdefgh":
            nursery.start_soon(launch, name)
    assert len(await host.panes()) == 8


@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGTERM])
async def test_a_dead_server_is_rebuilt(host, death):
    old = await host.launch(spawn())
    os.kill(old.server, death)
    await eventually(lambda: not identify(old.server))
    assert not await answer(host)
    new = await host.launch(spawn(), replacing=old)
    assert (new.id, new.server != old.server) == (old.id, True)
    await host.close(old)
    assert await host.look(new)


async def test_losing_the_holder_session_loses_no_agent(machine, tmux):
    pane = await machine.host(OWN).launch(spawn())
    tmux("kill-session", "-t", tmux("list-clients", "-F", "#{client_session}"))
    assert [listed.pid for listed in await answer(machine.host(OWN))] == [pane.pid]


async def test_leaving_takes_the_client_and_its_session_and_leaves_the_agents(tmux):
    tmux("start-server", ";", "set", "-s", "exit-empty", "off")
    async with machine_on(tmux.socket) as machine:
        await machine.host(OWN).launch(spawn())
    await eventually(lambda: tmux("list-sessions", "-F", "#{session_name} #{session_attached}") == "api 0")
    assert not psutil.Process().children()


async def test_without_control_no_server_is_started(tmux):
    async with machine_on(tmux.socket, control=False) as machine:
        assert not await machine.host(OWN).panes()
    assert not os.listdir(f"{os.environ['TMUX_TMPDIR']}/tmux-{os.getuid()}")


async def test_a_foreign_server_is_reached_by_its_path_and_never_attached_to(machine):
    foreign = Tmux(os.environ["TMUX_TMPDIR"] + "/foreign")
    foreign("new-session", "-d", "-s", "work", "sleep 600")
    assert [pane.session for pane in await machine.host(foreign.socket).panes()] == ["work"]
    assert foreign("list-sessions", "-F", "#{session_name} #{session_attached}") == "work 0"
    os.unlink(foreign.socket)
    with pytest.raises(HostError, match="cannot be reached"):
        await machine.host(foreign.socket).panes()


@pytest.mark.parametrize(
    ("shim", "complaint"),
    [
        (None, "not on the PATH: install"),
        ("echo tmux 3.1c", "3.1c is too old: install"),
        ('[ "$1" = -V ] && echo tmux 3.4 && exit; echo out of order >&2; exit 1', "out of order"),
        ('[ "$1" = -V ] && echo tmux next-3.6; exit 0', "tmux"),
    ],
)
async def test_a_tmux_that_does_not_work_is_an_error_and_never_an_empty_list(
    own_socket, tmux, tmp_path, monkeypatch, shim, complaint
):
    if shim:
        (tmp_path / "tmux").write_text(f"#!/bin/sh\n{shim}")
        (tmp_path / "tmux").chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    async with machine_on(own_socket) as machine:
        with pytest.raises(HostError, match=complaint):
            await machine.host(tmux.socket).panes()


@pytest.mark.parametrize("shift", [-3600, 3600])
async def test_changes_work_when_our_clock_is_not_the_servers(host, monkeypatch, shift):
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() + shift)
    assert await host.press(await host.launch(spawn()), "Enter")


async def test_connecting_while_sessions_come_and_go_does_not_crash_the_server(tmux):
    async def churn():
        while True:
            for words in (["new-session", "-d", "-s", "churn", "cat"], ["kill-session", "-t", "=churn"]):
                await trio.run_process(["tmux", "-L", tmux.socket, *words])

    tmux("new-session", "-d", "-s", "api", "sleep 600")
    server = tmux.pid
    async with trio.open_nursery() as nursery:
        nursery.start_soon(churn)
        for _ in range(50):
            async with machine_on(tmux.socket) as machine:
                assert (await machine.host(OWN).panes())[0].server == server
        nursery.cancel_scope.cancel()


def test_a_watchdog_killed_with_replies_unread_leaves_no_client(tmux, pytestconfig):
    tmux("new-session", "-d", "-s", "api", "seq 1000000 1000100; sleep 600")
    before, rng = tmux("list-panes", "-a", "-F", "#{pid} #{pane_pid}"), random.Random(1)
    for _ in range(5):
        argv = [sys.executable, "-c", GREEDY_WATCHDOG, tmux.socket]
        with subprocess.Popen(argv, stdout=subprocess.PIPE, cwd=pytestconfig.rootpath) as watchdog:
            assert watchdog.stdout.readline()
            for _ in range(rng.randrange(1, 4)):
                tmux("new-session", "-d", "true")
            watchdog.kill()
    wait_for(lambda: tmux("list-panes", "-a", "-F", "#{pid} #{pane_pid}") == before)
    assert tmux("list-clients") == ""
