import http.server
import json
import logging
import os
import subprocess
import sys
import threading

import psutil
import pytest
import trio

from tests.hosts.support import machine_on, spawn
from tests.support import eventually
from townwatch.hosts import checks, notifications
from townwatch.hosts.protocol import OWN, HostError
from townwatch.messages.host import Ran


async def test_neither_agents_nor_the_server_inherit_what_describes_the_watchdog(tmux, monkeypatch):
    private = {"CLAUDECODE", "NOTIFY_SOCKET", "WATCHDOG_USEC", "TMUX_PANE", "TOWNWATCH_RUN", "GT_SESSION"}
    for name in (*private, "KEPT"):
        monkeypatch.setenv(name, "1")
    async with machine_on(tmux.socket) as machine:
        server = psutil.Process((await machine.host(OWN).launch(spawn())).server)
        for environ in (machine.environ, server.environ()):
            assert environ.keys() & {*private, "KEPT"} == {"KEPT"}
        assert os.getsid(server.pid) != os.getsid(0)


async def test_the_callers_error_comes_out_as_it_is(tmux):
    with pytest.raises(KeyError):
        async with machine_on(tmux.socket) as machine:
            await machine.host(OWN).panes()
            raise KeyError


async def test_a_cancelled_caller_can_still_use_tmux_to_clean_up(tmux):
    with trio.CancelScope() as scope:
        async with machine_on(tmux.socket) as machine:
            pane = await machine.host(OWN).launch(spawn())
            scope.cancel()
            with trio.CancelScope(shield=True):
                await machine.host(OWN).close(pane)
    assert tmux.sessions() == []


@pytest.mark.skipif(sys.platform != "linux", reason="other systems need psutil")
def test_heavy_libraries_are_not_loaded_until_they_are_needed():
    code = "import sys, townwatch.hosts.machine; print(*{'psutil', 'apprise', 'libtmux'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""


async def test_a_command_ends_although_its_child_keeps_the_pipes(machine, tmp_path):
    ran = await machine.run(["sh", "-c", "sleep 600 & pwd; echo no >&2; exit 3"], timeout=30, cwd=str(tmp_path))
    assert ran == Ran(3, f"{tmp_path}\n", "no\n")


async def test_large_output_is_complete(machine):
    assert (await machine.run(["seq", "100000"], timeout=30)).stdout.split() == [str(n + 1) for n in range(100000)]


async def test_a_cancelled_command_is_killed_with_its_children(machine):
    def sleeping():
        return machine.processes.matching("^sleep 600", {"TMUX_TMPDIR": os.environ["TMUX_TMPDIR"]})

    async with trio.open_nursery() as nursery:
        nursery.start_soon(lambda: machine.run(["sh", "-c", "trap '' TERM; sleep 600 & wait"], timeout=600))
        await eventually(sleeping)
        nursery.cancel_scope.cancel()
    await eventually(lambda: not sleeping())


@pytest.mark.parametrize(
    ("argv", "timeout", "complaint"),
    [(["sleep", "600"], 0.05, "did not finish"), (["no-such-tool"], 30, "cannot run no-such-tool"), ([], 30, "empty")],
)
async def test_a_command_that_hangs_or_is_missing_is_an_error(machine, argv, timeout, complaint):
    with pytest.raises(HostError, match=complaint):
        await machine.run(argv, timeout=timeout)


async def test_each_worktree_has_its_own_last_commit(machine, tmp_path):
    async def git(*arguments):
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        await trio.run_process(["git", "-C", tmp_path / "main", *identity, *arguments], capture_stderr=True)

    (tmp_path / "main/deep").mkdir(parents=True)
    await git("init", "-q")
    assert machine.committed(str(tmp_path / "main")) == 0
    await git("commit", "-q", "--allow-empty", "-m", "first")
    await git("worktree", "add", "-q", "../side")
    os.utime(tmp_path / "main/.git/logs/HEAD", (1, 100))
    os.utime(tmp_path / "main/.git/worktrees/side/logs/HEAD", (1, 200))
    assert [machine.committed(str(tmp_path / path)) for path in ("main/deep", "side")] == [100, 200]


@pytest.fixture
def webhook(monkeypatch):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            server.received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            server.may_answer.wait()
            self.send_response(server.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.received, server.status, server.may_answer = [], 200, threading.Event()
        server.url = f"json://user:s3cret@127.0.0.1:{server.server_port}/s3cret"
        server.may_answer.set()
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.may_answer.set()
        server.shutdown()


async def test_a_notification_is_delivered(machine, webhook):
    await machine.notify(webhook.url, "api", "waits for you")
    assert [(sent["title"], sent["message"]) for sent in webhook.received] == [("api", "waits for you")]


async def test_a_failed_notification_never_shows_its_url(machine, webhook, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    webhook.status = 500
    for url in (webhook.url, "nonsense://s3cret", "s3cret"):
        with pytest.raises(HostError) as failure:
            await machine.notify(url, "title", "body")
        assert "s3cret" not in "".join([str(failure.value), caplog.text, *capfd.readouterr()])


async def test_a_service_that_hangs_is_given_up_on(machine, webhook, monkeypatch):
    await machine.notify(webhook.url, "title", "body")
    monkeypatch.setattr(notifications, "DEADLINE", 0.05)
    webhook.may_answer.clear()
    with pytest.raises(HostError, match="no answer"):
        await machine.notify(webhook.url, "title", "body")


async def test_the_machine_is_kept_awake_until_that_is_cancelled(monkeypatch):
    from wakepy import modecount

    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")
    async with trio.open_nursery() as nursery:
        nursery.start_soon(checks.keep_awake, lambda: pytest.fail("it gave up"))
        await eventually(lambda: modecount() == 1)
        nursery.cancel_scope.cancel()
    await eventually(lambda: modecount() == 0)
