"""A clean-up spares a daemon that others use, even one that we have never seen, and ends the launch's own servers."""

import json
import os
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.hosts.support import python
from tests.support import wait_for
from townwatch.hosts.processes import sharing, sockets
from townwatch.hosts.processes.local import LocalProcesses
from townwatch.hosts.processes.tables import ProcTable, PsutilTable
from townwatch.kinds import load_profiles

DAEMON = shlex.join([sys.executable, "-IS", str(Path(__file__).with_name("daemon.py"))])
DETACH = shlex.join(python("import os, sys; os.setsid(); os.execvp(sys.argv[1], sys.argv[1:])"))
IN_A_TERMINAL = shlex.join(python("import os, pty, sys; pty.fork()[0] or os.execvp('env', sys.argv); os.wait()"))
CLIENT = """
import json, socket, sys, time
address = json.load(open(sys.argv[1] + ".json"))["address"]
client = socket.create_connection(address) if isinstance(address, list) else socket.socket(socket.AF_UNIX)
isinstance(address, list) or client.connect(address)
client.sendall(b"\\n")
client.recv(9)
open(sys.argv[1] + ".connected", "w")
time.sleep(600)
"""
WAYS_TO_DETACH = {
    "child": f"{DETACH} {DAEMON} d &",
    "orphan": f"({DETACH} {DAEMON} d &)",
    "double-fork": f"{DETACH} sh -c {shlex.quote(f'{DAEMON} d &')} &",
}
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")


class Scene:
    """One launch, and what goes on around it."""

    def __init__(self, processes):
        self.processes, self.children, self.run = processes, [], os.environ["TMUX_TMPDIR"]

    def start(self, script, run):
        env = os.environ | ({"TOWNWATCH_RUN": run} if run else {})
        self.children.append(subprocess.Popen(["sh", "-c", script], env=env, start_new_session=True))
        return self.children[-1]

    def launch(self, script):
        """Beside the script it has a detached stray, which is always its own."""
        stray = f"{DETACH} sh -c 'echo $$ >stray; exec sleep 600' &"
        self.root = self.processes.identify(self.start(f"{script}\n{stray}\nexec sleep 601", self.run).pid)
        self.stray = int(wait_for(lambda: Path("stray").exists() and Path("stray").read_text()))

    def daemon(self, name="d"):
        return json.loads(wait_for(lambda: (path := Path(f"{name}.json")).exists() and path.read_text()))["pid"]

    def connect(self, name="d", run=None):
        self.daemon(name)
        client = self.start(f"exec {shlex.join(python(CLIENT, name))}", run)
        wait_for(Path(f"{name}.connected").exists)
        return client

    def submit(self, env):
        """Have the daemon run a job, and hang up."""
        self.daemon()
        with socket.socket(socket.AF_UNIX) as client:
            client.connect("d")
            client.sendall(json.dumps({"TMUX_TMPDIR": os.environ["TMUX_TMPDIR"], **env}).encode() + b"\n")
            return int(client.recv(20))

    def doomed(self):
        pids = {member.pid for member in self.processes.family(self.root, self.run)}
        assert self.stray in pids
        return pids


@pytest.fixture(params=[pytest.param(ProcTable, marks=linux), PsutilTable])
def scene(request, tmux, home, monkeypatch):
    monkeypatch.chdir(home)
    scene = Scene(LocalProcesses(request.param()))
    yield scene
    for child in scene.children:
        child.kill()
        child.wait()


@pytest.mark.parametrize("way", WAYS_TO_DETACH)
def test_a_daemon_is_the_launchs_own_until_an_outsider_connects_and_is_then_spared_for_good(scene, way):
    scene.launch(WAYS_TO_DETACH[way])
    daemon, job = scene.daemon(), scene.submit({"TOWNWATCH_RUN": scene.run})
    assert {daemon, job} <= scene.doomed()
    client = scene.connect()
    assert not {daemon, job, client.pid} & scene.doomed()
    client.kill()
    client.wait()
    assert not {daemon, job} & scene.doomed()


def test_a_shared_daemon_is_spared_after_its_starter_was_killed(scene):
    scene.launch(WAYS_TO_DETACH["child"])
    scene.connect()
    scene.children[0].kill()
    scene.children[0].wait()
    assert scene.doomed() == {scene.stray}
    assert [each.pid for each in LocalProcesses(PsutilTable()).family(None, scene.run)] == [scene.stray]


def test_a_shared_daemon_of_an_adopted_agent_is_spared(scene):
    scene.run = ""
    scene.launch(WAYS_TO_DETACH["child"])
    scene.connect()
    assert scene.doomed() == {scene.root.pid, scene.stray}


@pytest.mark.parametrize(
    ("env", "shared"),
    [({"TOWNWATCH_RUN": "other"}, True), ({"PATH": "/bin"}, True), ({}, False)],
    ids=["another-launchs", "a-persons", "a-worker-that-wiped-its-environment"],
)
def test_a_daemon_without_clients_is_spared_if_it_runs_somebody_elses_job(scene, env, shared):
    scene.launch(WAYS_TO_DETACH["orphan"])
    both = {scene.daemon(), scene.submit(env)}
    assert both & scene.doomed() == (set() if shared else both)


def test_a_server_that_only_the_launch_uses_is_ended(scene):
    client = shlex.join(python(CLIENT, "d"))
    scene.launch(f"{WAYS_TO_DETACH['orphan']}\nuntil [ -e d.json ]; do sleep 0.05; done; {DETACH} {client} &")
    wait_for(Path("d.connected").exists)
    assert scene.daemon() in scene.doomed()


@linux
def test_a_client_of_another_server_with_the_same_relative_path_proves_nothing(scene):
    scene.start(f"exec {DAEMON} d", None)
    scene.connect()
    scene.launch(f"(mkdir ours; cd ours; {DETACH} {DAEMON} d &)")
    assert scene.daemon("ours/d") in scene.doomed()


def test_a_stray_that_is_only_a_client_of_an_outsider_is_ended(scene):
    scene.start(f"exec {DAEMON} d", None)
    scene.daemon()
    scene.launch(f"{DETACH} {shlex.join(python(CLIENT, 'd'))} & echo $! >client")
    wait_for(Path("d.connected").exists)
    assert int(Path("client").read_text()) in scene.doomed()


@pytest.mark.parametrize("wrapper", ["", IN_A_TERMINAL], ids=["plain", "in-a-terminal-of-its-own"])
def test_an_agent_that_has_not_detached_is_ended_whoever_talks_to_it(scene, wrapper):
    scene.launch(f"{wrapper} {DAEMON} d &")
    scene.connect()
    assert scene.daemon() in scene.doomed()


@pytest.mark.parametrize("reader", [sockets.local_sockets, sockets.PsutilSockets])
@pytest.mark.parametrize(("client", "shared"), [(None, False), ("other", True)], ids=["a-browser", "another-launch"])
def test_a_tcp_server_is_shared_only_with_another_launch(scene, monkeypatch, reader, client, shared):
    monkeypatch.setattr(sharing, "local_sockets", reader)
    scene.launch(f"{DETACH} {DAEMON} d.port &")
    scene.connect("d.port", client)
    assert (scene.daemon("d.port") not in scene.doomed()) == shared


@pytest.mark.parametrize(("parent", "shared"), [(f"exec {DAEMON} parent", True), ("wait", False)], ids=["daemon", "sh"])
def test_the_parent_of_a_shared_helper_is_spared_only_if_it_is_a_server_too(scene, parent, shared):
    scene.launch(f"{DETACH} sh -c {shlex.quote(f'{DETACH} {DAEMON} d & {parent}')} &")
    scene.connect()
    pid = scene.daemon("parent") if shared else psutil.Process(scene.daemon()).ppid()
    assert (pid not in scene.doomed(), scene.daemon() not in scene.doomed()) == (shared, True)


@linux
def test_where_the_kernel_will_not_name_a_client_it_is_taken_for_an_outsider(scene, monkeypatch):
    monkeypatch.setattr(sockets, "_SOCK_DIAG_BY_FAMILY", 99)
    scene.launch(f"({DETACH} {DAEMON} $PWD/d &)")
    assert scene.daemon() in scene.doomed()
    scene.connect()
    assert scene.daemon() not in scene.doomed()


def test_what_a_known_daemons_session_left_behind_is_spared(scene):
    scene.launch(f"(CLAUDE_JOB_DIR=/a/job {DETACH} {DAEMON} d &)")
    assert scene.daemon() not in scene.doomed()


def test_a_launch_that_came_from_such_a_session_still_has_its_strays_ended(scene, monkeypatch):
    monkeypatch.setenv("CLAUDE_JOB_DIR", "/the/job/that/started/the/watchdog")
    scene.launch(WAYS_TO_DETACH["orphan"])
    assert scene.daemon() in scene.doomed()


def test_an_orphan_in_a_known_daemons_process_session_is_spared(scene):
    daemon = shlex.join(python("open('up', 'w'); import time; time.sleep(600)", "app-server", "--managed-daemon"))
    scene.launch(f"{DETACH} sh -c {shlex.quote(f'({DAEMON} d &); exec {daemon}')} &")
    wait_for(Path("up").exists)
    assert scene.daemon() not in scene.doomed()


@pytest.mark.parametrize(
    ("argv", "known"),
    [
        (["/lib/claude-code/bin/claude.exe", "daemon", "run", "--origin", "transient"], True),
        (["/Users/A B/.local/share/claude/versions/2.1.353", "daemon", "run"], True),
        (["node", "/opt/cli.js", "daemon", "run", "--origin", "transient", "--spawned-by", "{}"], True),
        (["claude bg-pty-host", "--bg-pty-host", "/tmp/a.sock", "200", "50"], True),
        (["codex", "app-server", "--listen", "unix://", "--managed-daemon"], True),
        (["codex", "app-server", "daemon", "pid-update-loop"], True),
        (["codex", "app-server"], False),
        (["claude", "-p", "daemon run"], False),
        (["sh", "-c", "claude daemon run"], False),
        (["devserver", "daemon", "run"], False),
    ],
)
def test_the_agents_daemons_are_known_by_their_command_lines(monkeypatch, argv, known):
    table = PsutilTable()
    monkeypatch.setattr(table, "argv", lambda pid: argv)
    assert sharing.Sharing(table, load_profiles().values()).is_known_daemon(table.entry(os.getpid())) == known
