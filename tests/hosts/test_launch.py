"""Starting exactly the program that was asked for."""

import os
import resource
import sys

import psutil
import pytest

from tests.hosts.support import machine_on, shown, spawn
from tests.support import eventually
from townwatch.hosts.protocol import DIRECT, OWN, CannotStart, HostError
from townwatch.messages.host import Exit

HOSTILE = """
set -g base-index 5
set -g pane-base-index 3
set -g default-command 'exit 1'
set -g default-shell /bin/sh
set -g remain-on-exit off
set -g synchronize-panes on
set -g detach-on-destroy off
set-environment -g STRAY global
set-hook -g after-new-session 'run-shell "sleep 0.05" ; split-window "sleep 600"'
set-hook -g after-list-panes 'display-message -p noise'
set-hook -g after-capture-pane 'display-message -p noise'
"""
SET_BY_TMUX = {"TERM", "TERM_PROGRAM", "TERM_PROGRAM_VERSION", "TMUX", "TMUX_PANE", "PWD"}


async def running(pane, name="sleep"):
    process = psutil.Process(pane.pid)
    await eventually(lambda: os.path.basename("".join(process.cmdline()[:1])) == name)
    return process


@pytest.fixture
def hostile(tmux, tmp_path):
    """A server that somebody else started, with a configuration that gets in the way."""
    (config := tmp_path / "tmux.conf").write_text(HOSTILE)
    tmux("new-session", "-d", "-s", "theirs", "sleep 600", env=os.environ | {"SECRET": "theirs", "LANG": "C"})
    tmux("set", "-t", "theirs", "destroy-unattached", "off", ";", "set", "-g", "destroy-unattached", "on")
    tmux("set-environment", "-t", "theirs", "STRAY_TOO", "session", ";", "source-file", str(config))


@pytest.mark.parametrize("session", ["new", "theirs"])
async def test_a_program_gets_exactly_its_arguments_directory_and_environment(hostile, host, tmux, tmp_path, session):
    (cwd := tmp_path / "#{pid} ##[x] #[y] # é;").mkdir()
    env = {"SHELL": "/my/shell", "EMPTY": "", "odd.name": "1", "KEY": "s3cret ${HOME} \\c #{pid} '\"\n\udcff;"}
    wanted = spawn("sh", "-c", "read -r _", "", "a b;", "$HOME", "#{pid}", "-x", session=session, cwd=cwd, env=env)
    pane = await host.launch(wanted)
    process = await running(pane, "sh")
    assert (tuple(process.cmdline()), process.cwd()) == (wanted.argv, str(cwd))
    assert {name: value for name, value in process.environ().items() if name not in SET_BY_TMUX} == wanted.env
    assert process.environ()["TMUX_PANE"] == pane.id
    assert (pane.session, pane.our_session, pane.in_mode) == (session, session == "new", False)
    assert "s3cret" not in tmux("display", "-p", "-t", pane.id, "#{pane_start_command}")
    assert [listed.id for listed in await host.panes() if listed.agent] == [pane.id]
    assert await host.look(pane)


async def test_a_slow_hook_does_not_lose_a_program_that_ends_at_once(hostile, own_socket, tmux):
    async with machine_on(own_socket) as machine:
        host = machine.host(tmux.socket)
        pane = await host.launch(spawn("false"))
        await eventually(lambda: not machine.processes.identify(pane.pid))
        assert (await host.remains(pane)).exit == Exit(1)


async def test_the_daemons_terminal_type_gives_way_to_tmuxs_but_a_chosen_one_does_not(tmux, monkeypatch):
    monkeypatch.setenv("TERM", "daemons")
    async with machine_on(tmux.socket) as machine:
        for term, expected in (("daemons", None), ("chosen", "chosen")):
            process = await running(await machine.host(OWN).launch(spawn(env={"TERM": term})))
            assert process.environ()["TERM"] == (expected or tmux("show", "-gv", "default-terminal"))


@pytest.mark.parametrize("place", [OWN, DIRECT])
@pytest.mark.parametrize("program", ["./a b;c", "./a=b", "a b;c", "-a"])
async def test_a_lone_argument_is_a_file_name_and_no_shell_reads_it(machine, tmp_path, place, program):
    (script := tmp_path / program).write_text("#!/bin/sh\necho started $$\nexec /bin/sleep 600")
    script.chmod(0o700)
    pane = await machine.host(place).launch(spawn(program, cwd=tmp_path, env={"PATH": str(tmp_path)}))
    assert f"started {pane.pid}" in (await shown(machine.host(place), pane, "started")).text


@pytest.mark.parametrize("place", [OWN, DIRECT])
async def test_what_is_missing_is_named_and_nothing_is_started(machine, place):
    for wanted, complaint in [
        (spawn("no-such-agent"), "no-such-agent is not on the PATH"),
        (spawn("sleep", env={"PATH": "/nowhere"}), "sleep is not on the PATH"),
        (spawn("./agent"), "./agent does not exist"),
        (spawn("/etc/passwd"), "not executable"),
        (spawn(cwd="/no/such/place"), "/no/such/place does not exist"),
        (spawn("echo", "a\0b"), "NUL"),
        (spawn(env={"A=B": "C"}), "'A=B'"),
    ]:
        with pytest.raises(CannotStart, match=complaint):
            await machine.host(place).launch(wanted)
    assert not await machine.host(place).panes()


@pytest.mark.parametrize("name", ["a b", "é#{pid},}#[x", "-x", "7", "%0", "@0", "=", "a*", "a;", "~"])
async def test_a_session_keeps_its_name_and_is_found_by_it(machine, name):
    host = machine.host(OWN)
    for agent in (name, "second"):
        await host.launch(spawn(agent=agent, session=name))
    assert [(pane.session, pane.agent) for pane in await host.panes()] == [(name, name), (name, "second")]


@pytest.mark.parametrize("name", ["a.b", "a:b", "$9", "a\\b", "a\nb"])
async def test_a_session_name_that_tmux_would_change_is_refused(machine, name):
    with pytest.raises(CannotStart, match="cannot keep"):
        await machine.host(OWN).launch(spawn(session=name))


async def test_a_window_has_the_towns_size_and_keeps_the_agents_name(host, tmux):
    for agent in ("first", "second"):
        pane = await host.launch(spawn(agent=agent, session="both"))
        shape = tmux("display", "-p", "-t", pane.id, "#{pane_width}x#{pane_height} #{window_name} #{automatic-rename}")
        assert shape == f"100x20 {agent} 0"


async def test_a_replacement_takes_over_the_pane_and_nothing_else(host):
    old = await host.launch(spawn("sh", "-c", r"printf '\033]2;busy\007old'; sleep 600", env={"OLD": "1"}))
    await shown(host, old, "old")
    new = await host.launch(wanted := spawn(), replacing=old)
    assert "OLD" not in (await running(new)).environ()
    _, screen = await host.look(new)
    assert (new.id, new.run, screen.title, screen.text.strip()) == (old.id, wanted.run, "", "")


async def test_a_pane_that_has_gone_is_replaced_by_a_new_one(host, tmux):
    await host.launch(spawn(agent="other"))
    await host.close(old := await host.launch(spawn()))
    assert (await host.launch(spawn(), replacing=old)).id != old.id
    assert tmux.sessions() == ["api", "other"]


async def test_replacing_a_pane_twice_does_not_start_a_second_copy(host):
    old = await host.launch(spawn())
    new = await host.launch(spawn(), replacing=old)
    with pytest.raises(HostError, match="already"):
        await host.launch(spawn(), replacing=old)
    assert [pane.pid for pane in await host.panes()] == [new.pid]


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
async def test_a_full_machine_is_reported_and_the_server_survives(machine):
    host = machine.host(OWN)
    kept, old = await host.launch(spawn(agent="kept")), await host.launch(spawn())
    limits = resource.prlimit(old.server, resource.RLIMIT_NOFILE)
    resource.prlimit(old.server, resource.RLIMIT_NOFILE, (8, limits[1]))
    for replacing in (old, old, None):
        with pytest.raises(CannotStart, match="out of"):
            await host.launch(spawn(), replacing=replacing)
    resource.prlimit(old.server, resource.RLIMIT_NOFILE, limits)
    new = await host.launch(spawn(), replacing=old)
    assert [pane.pid for pane in await host.panes()] == [new.pid, kept.pid]
