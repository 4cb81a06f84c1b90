"""Programs start alike whatever the machine's `env` can do."""

import signal

import pytest
import trio

from tests.hosts.support import ended, machine_on, shown, spawn
from tests.hosts.test_launch import SET_BY_TMUX, running
from townwatch.hosts.protocol import OWN
from townwatch.hosts.tmux import launcher
from townwatch.messages.host import Exit

ENVS = {
    "no -S, as BusyBox": "echo 'env: unrecognized option: S' >&2; exit 1",
    "a lone -S is empty, as uutils": '[ "$1" = -S ] && exit 0; exec /usr/bin/env "$@"',
    "stays as the parent": '/usr/bin/env "$@"; exit',
    "ignores SIGPIPE": "trap '' PIPE; exec /usr/bin/env \"$@\"",
}


@pytest.fixture
def use_env(tmp_path, monkeypatch):
    def use_env(script):
        (path := tmp_path / "env").write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o700)
        monkeypatch.setattr(launcher, "ENV", str(path))

    return use_env


@pytest.mark.parametrize("env", ENVS)
async def test_the_program_is_the_panes_process_with_its_own_environment_and_signals(tmux, use_env, env):
    use_env(ENVS[env])
    wanted = spawn("sh", "-c", "read -r _; kill -PIPE $$", "é\udcff", env={"odd.name": "", "KEY": "s3cret=\n\udcff"})
    async with machine_on(tmux.socket) as machine:
        host = machine.host(OWN)
        pane = await host.launch(wanted)
        process = await running(pane, "sh")
        assert tuple(process.cmdline()) == wanted.argv
        assert {name: value for name, value in process.environ().items() if name not in SET_BY_TMUX} == wanted.env
        assert tmux("display", "-p", "-t", pane.id, "#{m:*s3cret*,#{pane_start_command}}") == "0"
        await host.press(pane, "Enter")
        await ended(machine, pane)
        assert (await host.remains(pane)).exit == Exit(None, signal.SIGPIPE)


async def test_python_starts_and_refuses_what_env_would(tmux, use_env, tmp_path):
    use_env("exit 1")
    for name, text in ("a=b", 'echo "ran $1"; exec /bin/sleep 600'), ("broken", "#!/no/such/shell"):
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o700)
    async with machine_on(tmux.socket) as machine:
        host = machine.host(OWN)
        await shown(host, await host.launch(spawn("a=b", "well", env={"PATH": str(tmp_path)})), "ran well")
        await ended(machine, pane := await host.launch(spawn("./broken", cwd=tmp_path)))
        assert (await host.remains(pane)).exit == Exit(127)


async def test_the_faster_launcher_is_used_where_it_works(use_env):
    if b"GNU" not in (await trio.run_process([launcher.ENV, "--version"], capture_stdout=True, check=False)).stdout:
        pytest.skip("only GNU's env is known to work")
    use_env(ENVS["a lone -S is empty, as uutils"])
    assert launcher.ENV in await launcher.Launcher({}).arguments(spawn())
