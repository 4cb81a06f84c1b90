"""Reading and typing, on real tmux, over both transports."""

import os
import random
import signal
import subprocess
import sys

import psutil
import pytest
from msgspec.structs import replace

from tests.hosts.support import ended, machine_on, python, recorder, shown, spawn
from tests.support import eventually
from townwatch.hosts.protocol import OWN
from townwatch.messages.host import Exit

AWKWARD = "-n $HOME ~ #{pid} #(id) %s ; \\; ' \" \\ { } é 日本\ttab;"


async def test_a_place_without_a_server_has_no_panes(host):
    assert not await host.panes()


async def test_a_server_without_sessions_has_no_panes(host, tmux):
    tmux("start-server", ";", "set", "-s", "exit-empty", "off")
    assert not await host.panes()


async def test_our_panes_are_told_from_other_peoples(host, tmux):
    tmux("new-session", "-d", "-s", "their é work", "sleep 600")
    ours = await host.launch(spawn())
    tmux("split-window", "-t", ours.id, "sleep 600")
    assert [(pane.session, pane.agent, pane.run, pane.our_session) for pane in await host.panes()] == [
        ("api", "api", ours.run, True),
        ("api", "", "", True),
        ("their é work", "", "", False),
    ]


async def test_unchanged_panes_are_not_built_again(host):
    await host.launch(spawn())
    [before] = await host.panes()
    await host.launch(spawn(agent="web"))
    assert (await host.panes())[0] is before


async def test_panes_are_still_until_one_prints_dies_or_goes(machine):
    host = machine.host(OWN)
    pane = await host.launch(spawn("sh", "-c", "read -r _; while :; do echo tick; sleep 0.1; done"))
    quiet = await host.launch(spawn(agent="web"))
    before = await host.panes()
    assert await host.still(before)
    await host.press(pane, "Enter")

    async def stirs(panes):
        return not await host.still(panes)

    await eventually(lambda: stirs(before))
    others = [each for each in before if each.id == quiet.id]
    assert await host.still(others)
    os.kill(quiet.pid, signal.SIGKILL)
    await eventually(lambda: stirs(others))
    dead = [each for each in await host.panes() if each.id == quiet.id]
    await host.close(quiet)
    assert not await host.still(dead)


async def test_restarts_leave_nothing_of_their_environment_in_the_server(machine, tmux):
    host, env = machine.host(OWN), {"LARGE": "x" * 50_000}
    pane, sizes = await host.launch(spawn()), []
    tmux("set-option", "-s", "message-limit", "0")  # its log of commands has a bound, but fills slowly
    for _ in range(30):
        pane = await host.launch(spawn(env=env), replacing=pane)
        sizes.append(psutil.Process(pane.server).memory_info().rss)
    assert sizes[-1] - sizes[9] < 10 * len(env["LARGE"])


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, an old tmux keeps them")
async def test_looks_leave_no_screen_in_the_server(machine, tmux):
    host = machine.host(OWN)
    pane = await host.launch(spawn(*python("print('x' * 1800, 'end'); input()")))
    await shown(host, pane, "end")
    tmux("set-option", "-s", "message-limit", "0")
    sizes = []
    for _ in range(30):
        await host.capture([pane] * 50)
        sizes.append(psutil.Process(pane.server).memory_info().rss)
    assert sizes[-1] - sizes[9] < 20 * 50 * 1800 / 2
    assert not tmux("list-buffers")


async def test_a_screen_is_read_as_tmux_prints_it(host, tmux):
    text = (
        AWKWARD
        + " \\033 \\n \\$x ${y} $_ \x1b[1;38;5;200m❯ 👩‍💻 e\u0301 \U000e0100 \u0378\x1b[0m\n\x1b(0qx\x1b(B end\\"
    )
    pane = await host.launch(spawn(*python("import sys; print(sys.argv[1]); input()", text), env={"PYTHONUTF8": "1"}))
    await shown(host, pane, "end")
    _, screen = await host.look(pane)
    printed = tmux("-u", "capture-pane", "-p", "-e", "-t", pane.id)
    assert (screen.text.rstrip("\n"), screen.text.count("\n")) == (printed.rstrip("\n"), 19)


async def test_a_few_wanted_panes_are_described_as_a_listing_would(host):
    for number in range(9):
        await host.launch(spawn(agent=f"a{number}"))
    first, second, *others = await host.panes()
    assert [replace(pane, activity=0) for pane in await host.panes([first, second])] == [
        replace(pane, activity=0) for pane in (first, second)
    ]
    assert len(await host.panes(others)) == 9
    assert await host.still(await host.panes([first, second]))

    await host.close(first)
    found = [pane.id for pane in await host.panes([first, second])]
    assert first.id not in found and second.id in found
    assert not await host.still([first])


async def test_an_agent_shown_in_two_sessions_is_listed_once(host, tmux):
    await host.launch(spawn())
    tmux("new-session", "-d", "-s", "a-viewer", "-t", "api")
    assert [pane.session for pane in await host.panes()] == ["api"]


async def test_only_people_touch_a_session(host, tmux):
    pane = await host.launch(spawn())
    argv = ["tmux", "-L", tmux.socket, "-C", "attach", "-t", "=api"]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL):  # noqa: ASYNC220
        await eventually(lambda: "api" in tmux("list-clients", "-F", "#{client_session}").split())
        assert (await host.look(pane))[0].touched == 0
    tmux("new-session", "-d", "-s", "person", f"TMUX= tmux -L {tmux.socket} attach -t =api")
    await eventually(lambda: "0 api" in tmux("list-clients", "-F", "#{client_control_mode} #{client_session}"))
    assert [pane.touched > 0 for pane in await host.panes()] == [True, False]


async def test_a_screen_has_its_colours_title_and_cursor_in_any_locale(own_socket, tmux, monkeypatch):
    monkeypatch.setenv("LC_ALL", "C")
    async with machine_on(own_socket) as machine:
        host = machine.host(tmux.socket)
        pane = await host.launch(spawn("sh", "-c", r"printf '\033]2;✳ #{pid} %%end\007\033[31m❯ red'; sleep 600"))
        screen = await shown(host, pane, "red")
    assert screen.text.split("\n")[0].startswith("\x1b[31m❯ red")
    assert (len(screen.text.split("\n")), screen.title, screen.cursor) == (20, "✳ #{pid} %end", (5, 0))


async def test_a_pane_that_prints_control_modes_framing_is_read_exactly(host, tmux):
    text = "%end 1 2 1\n%exit\n%begin 1 3 1\n%error 1 3 1\nlast"
    pane = await host.launch(spawn("sh", "-c", 'printf %s "$0"; sleep 600', text))
    assert (await shown(host, pane, "last")).text.rstrip() == text


async def test_a_capture_leaves_out_panes_that_have_gone_or_been_replaced(host, tmux):
    gone, replaced, kept = [await host.launch(spawn(agent=name)) for name in "abc"]
    tmux("kill-pane", "-t", gone.id)
    await host.launch(spawn(agent="b"), replacing=replaced)
    assert list(await host.capture([gone, replaced, kept])) == [kept.id]
    assert [await host.look(gone), await host.look(replaced), await host.remains(gone)] == [None] * 3


@pytest.mark.parametrize(("ending", "exit"), [("exit 0", Exit(0)), ("exit 7", Exit(7)), ("kill -9 $$", Exit(None, 9))])
async def test_a_program_that_ends_at_once_leaves_its_status(own_socket, tmux, ending, exit):
    async with machine_on(own_socket) as machine:
        host, pane = machine.host(tmux.socket), None
        for _ in range(10):  # tmux loses some of these exits.
            pane = await host.launch(spawn("sh", "-c", ending), replacing=pane)
            await ended(machine, pane)
            assert (await host.remains(pane)).exit == exit


async def test_a_program_leaves_its_last_words_and_nothing_is_added(machine):
    host = machine.host(OWN)
    pane = await host.launch(spawn("sh", "-c", "echo first; read -r _; echo last; read -r _; exit 1"))
    for words in ("first", "last"):
        await shown(host, pane, words)
        await host.press(pane, "Enter")
    await ended(machine, pane)
    assert (await host.remains(pane)).screen.text.split() == ["first", "last"]


async def test_a_pane_whose_shell_lives_on_has_no_exit_status(host):
    pane = await host.launch(spawn("sh", "-c", "echo bye; exec sh"))
    await shown(host, pane, "bye")
    assert (await host.remains(pane)).exit == Exit()


async def test_text_arrives_as_one_paste_in_the_agents_own_pane(host, tmux, tmp_path):
    pane = await recorder(host, log := tmp_path / "log")
    tmux("split-window", "-t", pane.id, "sleep 600")
    noise = "".join(random.Random(1).choices([*map(chr, range(32, 127)), "é", "🙂"], k=40_000))
    assert await host.paste(pane, f"{AWKWARD}\n{noise}")
    assert await host.press(pane, "Enter")
    await eventually(lambda: log.read_bytes().endswith(b"~\r"))
    assert log.read_bytes().decode() == f"\x1b[200~{AWKWARD}\r{noise}\x1b[201~\r"
    assert tmux("list-buffers") == ""


async def test_text_cannot_break_out_of_its_paste(host, tmp_path):
    pane = await recorder(host, log := tmp_path / "log")
    assert await host.paste(pane, "a\x1b[201~\x03\0b")
    await eventually(lambda: log.read_bytes() == b"\x1b[200~a[201~b\x1b[201~")


@pytest.mark.parametrize(
    ("block", "unblock"),
    [
        ("copy-mode", "copy-mode -q"),
        ("select-pane -d", "select-pane -e"),
        ("set -w synchronize-panes on", "set -w synchronize-panes off"),
    ],
)
async def test_nothing_is_typed_while_keys_would_go_astray(host, tmux, tmp_path, block, unblock):
    def apply(line):
        name, *rest = line.split()
        tmux(name, "-t", pane.id, *rest)

    pane = await recorder(host, log := tmp_path / "log")
    apply(block)
    assert (await host.look(pane))[0].in_mode
    assert not await host.paste(pane, "no")
    assert not await host.press(pane, "Enter")
    apply(unblock)
    assert await host.press(pane, "Escape")
    assert await eventually(log.read_bytes) == b"\x1b"


async def test_nothing_is_typed_into_a_dead_pane(host):
    pane = await host.launch(spawn())
    os.kill(pane.pid, signal.SIGKILL)

    async def dead():
        return (await host.look(pane))[0].dead

    await eventually(dead)
    assert not await host.paste(pane, "this would crash tmux 3.3")
    assert (await host.panes())[0].server == pane.server


@pytest.mark.parametrize("field", ["pid", "server"])
async def test_a_successor_is_neither_typed_into_nor_closed(host, field):
    pane = await host.launch(spawn(*python("input()")))
    stale = replace(pane, **{field: os.getpid()})
    assert not await host.press(stale, "Enter")
    await host.close(stale)
    assert not (await host.look(pane))[0].dead


async def test_a_closed_pane_that_tmux_has_yet_to_free_is_gone(host, tmux):
    await host.launch(spawn(agent="other"))
    pane = await host.launch(spawn())
    tmux("set-hook", "-g", "window-renamed", "run-shell -d 600", ";", "rename-window", "-t", pane.id, "held")
    await host.close(pane)
    await host.close(pane)
    assert (await host.look(pane), await host.paste(pane, "x"), tmux("list-buffers")) == (None, False, "")
    assert (await host.launch(spawn(), replacing=pane)).id != pane.id


async def test_closing_twice_spares_a_session_whose_name_begins_the_same(host, tmux):
    await host.launch(spawn(agent="w-10"))
    pane = await host.launch(spawn(agent="w-1"))
    assert tmux.sessions() == ["w-1", "w-10"]
    await host.close(pane)
    await host.close(pane)
    assert tmux.sessions() == ["w-10"]
