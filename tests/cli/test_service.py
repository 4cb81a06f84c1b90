import os
import plistlib
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import trio
import trio.lowlevel
from click.testing import CliRunner

from tests.cli.tools import configure, daemon, fake_programs, report, townwatch
from tests.support import Tmux, wait_for
from townwatch.cli.service.command import service
from townwatch.cli.service.files import systemd_unit
from townwatch.messages.errors import BadInput
from townwatch.runtime.mailbox import Mailbox, Post
from townwatch.runtime.trace import Tracer
from townwatch.server.systemd import keep_systemd_posted

linux = pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")
AWKWARD = "a b%h $HOME é;"


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    """No test reaches the real service manager."""
    refusal = '[ -z "$NO_BUS" ] || { echo "Failed to connect to bus" >&2; exit 1; }'
    return fake_programs(tmp_path, monkeypatch, systemctl=refusal, launchctl="", loginctl="echo no")


@pytest.fixture
def systemd(home):
    """A socket that stands for systemd's."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"{home}/notify")
        listener.settimeout(60)
        yield listener


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
@pytest.mark.parametrize("directory", [AWKWARD, 'it\'s "a\\b"'])
def test_systemd_reads_awkward_paths_back_as_they_were(directory, tmp_path):
    (tmp_path / directory).mkdir()
    (python := tmp_path / directory / "python").symlink_to(sys.executable)
    (unit := tmp_path / "townwatch.service").write_text(systemd_unit([str(python), AWKWARD], {"PATH": directory}))
    verify, env = ["systemd-analyze", "--user", "verify", unit], os.environ | {"XDG_RUNTIME_DIR": str(tmp_path)}
    quiet = subprocess.run(verify, env=env, capture_output=True, text=True)
    assert quiet.returncode == 0
    assert unit.name not in quiet.stderr
    dump = subprocess.run(verify, env=env | {"SYSTEMD_LOG_LEVEL": "debug"}, capture_output=True, text=True).stdout
    for line in (f"Environment: PATH={directory}\n", "KillMode: process", "Type: notify", 'a b%h \\$HOME é;" run'):
        assert line in dump


def test_a_line_break_cannot_add_a_setting():
    with pytest.raises(BadInput, match="control character"):
        systemd_unit(["/bin/true"], {"PATH": "/bin\nKillMode=mixed"})


@linux
def test_install_takes_over_from_a_running_daemon_and_uninstall_undoes_it(calls, home, tmux):
    with daemon(configure('[agents.api]\ncommand = ["cat"]')) as process:
        wait_for(Tmux("townwatch").sessions)
        unit = Path(report("service", "install")["path"])
        assert process.wait(60) == 0
    assert unit == Path(home, ".config/systemd/user/townwatch.service")
    assert f"PATH={os.environ['PATH']}" in unit.read_text()
    assert report("service", "uninstall")["removed"]
    assert not unit.exists()
    assert not report("service", "uninstall")["removed"]
    verbs = " ".join(line.split()[2] for line in calls.read_text().splitlines() if line.startswith("systemctl"))
    assert verbs.replace(" show-environment", "") == "daemon-reload enable stop start stop disable daemon-reload"
    assert Tmux("townwatch").sessions() == ["api"]


@linux
def test_without_a_user_manager_the_running_daemon_is_left_alone(tmux):
    with daemon(configure("")) as process:
        assert "Failed to connect to bus" in townwatch("service", "install", code=1, NO_BUS="1").stderr
        assert process.poll() is None


@linux
def test_warnings_name_lingering_and_a_key_but_never_its_value(calls):
    done = townwatch("service", "install", "--no-start", ANTHROPIC_API_KEY="sk-dummy")
    assert "loginctl enable-linger" in done.stderr
    assert "ANTHROPIC_API_KEY" in done.stderr
    [unit] = Path.home().rglob("*.service")
    assert "sk-dummy" not in done.stdout + done.stderr + unit.read_text() + calls.read_text()
    assert "--user start" not in calls.read_text()


def test_a_dry_run_writes_nothing_and_each_town_has_its_own_service(home):
    towns = ("~/.townwatch", "~/a", "~/b")
    assert len({report("service", "install", "--dry-run", "--town", town)["name"] for town in towns}) == 3
    assert os.listdir(home) == []


def test_on_macos_it_is_a_launchd_job_that_abandons_its_agents(calls, monkeypatch):
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(sysname="Darwin"))
    town = configure("", "<a&b>")
    CliRunner().invoke(service, ["install"], obj=town, catch_exceptions=False)
    [path] = (Path.home() / "Library/LaunchAgents").iterdir()
    job = plistlib.loads(path.read_bytes())
    assert job["AbandonProcessGroup"]
    assert job["EnvironmentVariables"]["PATH"] == os.environ["PATH"]
    assert job["ProgramArguments"][-3:] == [str(town), "run", "--detached"]
    assert calls.read_text().splitlines()[-1] == f"launchctl bootstrap gui/{os.getuid()} {path}"


def test_the_daemon_says_that_it_is_ready_and_then_that_it_is_well(systemd, tmux):
    with daemon(configure(""), NOTIFY_SOCKET=systemd.getsockname(), WATCHDOG_USEC="2000000"):
        assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]


@pytest.mark.parametrize(("more", "pings"), [({}, 2), ({"WATCHDOG_PID": "0"}, 0), ({"WATCHDOG_USEC": "soon"}, 0)])
async def test_pings_stop_when_the_daemon_actor_does(more, pings, systemd, nursery, autojump_clock):
    mailbox = Mailbox("daemon", Post(Tracer(0)))
    environ = {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "60000000"} | more

    async def answer(_):
        await trio.sleep(0.01)

    nursery.start_soon(keep_systemd_posted, mailbox, environ)
    with trio.move_on_after(40):
        await mailbox.serve(answer)
    await trio.sleep(100)
    systemd.setblocking(False)
    assert [systemd.recv(100) for _ in range(1 + pings)] == [b"READY=1", *[b"WATCHDOG=1"] * pings]
    with pytest.raises(BlockingIOError):
        systemd.recv(100)
