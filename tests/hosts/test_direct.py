import os
import signal
from pathlib import Path

import psutil
import pytest

from tests.hosts.support import ended, machine_on, shown, spawn
from tests.support import eventually
from townwatch.hosts.logs import MAX_LOG_SIZE
from townwatch.hosts.protocol import DIRECT, CannotStart
from townwatch.messages.host import Exit

pytestmark = pytest.mark.filterwarnings("ignore:subprocess .* is still running:ResourceWarning")


@pytest.fixture
def daemon(home):
    return Path(home, "town", "daemon")


async def test_the_screen_is_this_launchs_output_and_the_child_is_reaped(machine, daemon):
    host, pane = machine.host(DIRECT), None
    for word, code in (("first", 0), ("second", 4)):
        pane = await host.launch(spawn("sh", "-c", f"cat; printf '1%%\\r{word}\\n' >&2; exit {code}"), replacing=pane)
        await ended(machine, pane)
        remains = await host.remains(pane)
        assert (remains.exit, remains.screen.text) == (Exit(code), word)
        assert not psutil.pid_exists(pane.pid)
    assert [(listed.run, listed.dead) for listed in await host.panes()] == [(pane.run, True)]
    assert (daemon / "logs/api.log").read_bytes() == b"1%\rfirst\n1%\rsecond\n"


@pytest.mark.parametrize("torn", [False, True])
async def test_a_later_daemon_finds_the_agent_even_if_its_record_was_never_finished(tmux, daemon, torn):
    async with machine_on(tmux.socket) as machine:
        pane = await machine.host(DIRECT).launch(spawn("sh", "-c", "echo up; exec sleep 600"))
        await shown(machine.host(DIRECT), pane, "up")
    if torn:
        (daemon / "direct" / pane.id).write_text("{")
    async with machine_on(tmux.socket) as machine:
        [found] = await machine.host(DIRECT).panes()
        assert (found.pid, found.agent, found.run, found.dead) == (pane.pid, "api", pane.run, False)
        assert os.getsid(pane.pid) == pane.pid
        os.kill(pane.pid, signal.SIGKILL)
        await ended(machine, pane)
        assert (await machine.host(DIRECT).panes())[0].dead


async def test_nothing_can_be_typed_and_closing_hangs_up(machine):
    host = machine.host(DIRECT)
    pane = await host.launch(spawn())
    assert (pane.in_mode, await host.paste(pane, "x"), await host.press(pane, "Enter")) == (True, False, False)
    await host.close(pane)
    await eventually(lambda: not psutil.pid_exists(pane.pid))
    assert (await host.panes(), await host.look(pane), await host.capture([pane])) == ([], None, {})


async def test_a_large_log_is_set_aside_at_launch(machine, daemon):
    (daemon / "logs").mkdir(parents=True)
    (daemon / "logs/api.log").write_bytes(bytes(MAX_LOG_SIZE + 1))
    await machine.host(DIRECT).launch(spawn())
    assert [path.stat().st_size for path in sorted((daemon / "logs").iterdir())] == [0, MAX_LOG_SIZE + 1]


async def test_a_log_is_rotated_under_a_running_agent_and_its_screen_stays(machine, daemon, tmp_path):
    host, log = machine.host(DIRECT), daemon / "logs/api.log"
    await ended(machine, old := await host.launch(spawn("echo", "predecessor")))
    os.mkfifo(go := tmp_path / "go")
    script = f"yes {'x' * 99} | head -n {MAX_LOG_SIZE // 99}; echo before; cat {go}; echo after"
    pane = await host.launch(spawn("sh", "-c", script), replacing=old)
    screen = await shown(host, pane, "before")
    async with machine_on("unused", control=False) as onlooker:
        await onlooker.host(DIRECT).panes()
    assert log.stat().st_size > MAX_LOG_SIZE

    await host.still([pane])
    assert (log.stat().st_size, (await host.look(pane))[1]) == (0, screen)
    go.write_text("")
    await ended(machine, pane)
    assert (await host.remains(pane)).screen.text.endswith("xx\nbefore\nafter")
    assert (log.read_text(), log.with_suffix(".log.1").stat().st_mode & 0o777) == ("after\n", 0o600)


async def test_a_file_that_is_no_program_leaves_no_record(machine, tmp_path):
    (tmp_path / "agent").touch(0o700)
    with pytest.raises(CannotStart, match="format"):
        await machine.host(DIRECT).launch(spawn("./agent", cwd=tmp_path))
    assert not await machine.host(DIRECT).panes()
