"""Real processes, seen through /proc and through what stands in for it on other systems."""

import os
import shlex
import signal
import subprocess
import sys

import psutil
import pytest
import trio
import trio.testing

from tests.hosts.support import python, shown, spawn
from tests.support import eventually, wait_for
from townwatch.hosts.processes.local import LocalProcesses
from townwatch.hosts.processes.tables import ProcTable, PsutilTable
from townwatch.hosts.protocol import OWN
from townwatch.messages.host import Exit, Process, Terminal

DETACH = shlex.join(python("import os, sys; os.fork() and os._exit(0); os.setsid(); os.execvp('env', sys.argv)"))
IDLE = shlex.join(python("import os; os.system('sleep 600')"))
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")


@pytest.fixture(params=[pytest.param("proc", marks=linux), pytest.param("old-proc", marks=linux), "psutil"])
def processes(request, monkeypatch, tmux):
    table = PsutilTable() if request.param == "psutil" else ProcTable()
    if request.param != "proc":
        monkeypatch.delattr(os, "pidfd_open", raising=False)
        table.lists_children = False
    return LocalProcesses(table)


@pytest.fixture
def start(processes):
    """Starts a script as a launch of its own."""
    children = []

    def start(script, run="mine"):
        env = os.environ | {"TOWNWATCH_RUN": run + os.environ["TMUX_TMPDIR"]}
        children.append(subprocess.Popen(["sh", "-c", script], env=env, start_new_session=True))
        return processes.identify(children[-1].pid)

    yield start
    for child in children:
        child.kill()
        child.wait()


def sleepers(processes, root, run="mine"):
    """The arguments of the `sleep` commands in a launch's family, and "?" for each other member."""
    family = processes.family(root, run and run + os.environ["TMUX_TMPDIR"])
    lines = [program.argv if (program := processes.program(member)) else () for member in family]
    return sorted(argv[1] if argv[:1] == ("sleep",) else "?" for argv in lines)


def runs(processes, pattern):
    return processes.matching(pattern, {"TMUX_TMPDIR": os.environ["TMUX_TMPDIR"]})


async def test_a_death_is_noticed_and_a_zombie_is_not_alive(processes, start):
    process = start("exec sleep 600")
    with trio.move_on_after(0.01) as waiting:
        await processes.wait(process)
    assert waiting.cancelled_caught
    async with trio.open_nursery() as nursery:
        nursery.start_soon(processes.wait, process)
        await trio.testing.wait_all_tasks_blocked()
        processes.signal(process, signal.SIGKILL)
    assert (processes.alive(process), processes.identify(process.pid)) == (False, None)


@linux
@pytest.mark.parametrize("processes", ["proc"], indirect=True)
async def test_a_zombies_status_is_read(processes, start):
    process = start("trap 'exit 3' TERM; sleep 600 & wait")
    await eventually(lambda: processes.descendants(process))
    processes.signal(process, signal.SIGTERM)
    assert await processes.wait(process) == Exit(code=3)


async def test_another_process_with_the_same_pid_is_left_alone(processes, start):
    process = start("sleep 600 & exec sleep 601", run="other")
    earlier = Process(process.pid, "earlier")
    processes.signal(earlier, signal.SIGKILL)
    assert await processes.wait(earlier) == Exit()
    assert (processes.program(earlier), processes.descendants(earlier), sleepers(processes, earlier)) == (None, [], [])
    await eventually(lambda: sleepers(processes, process, run="") == ["600", "601"])


def test_a_family_holds_what_detached_or_scrubbed_its_environment_and_no_stranger(processes, start):
    start("exec sleep 699", run="other")
    scrub = "env -u TOWNWATCH_RUN"
    root = start(f"sleep 601 & {DETACH} sleep 602; ({scrub} sleep 603 &); {scrub} sleep 604 & exec sleep 600")
    wait_for(lambda: sleepers(processes, root) == ["600", "601", "602", "603", "604"])
    assert sleepers(processes, root, run="") == ["600", "601", "604"]
    processes.signal(root, signal.SIGKILL)
    wait_for(lambda: sleepers(processes, root) == ["601", "602", "603", "604"])
    assert sleepers(processes, None) == ["601", "602"]


def test_a_process_session_is_not_claimed_for_a_leader_that_we_never_saw(processes, start):
    leader = start("sleep 600 & exec sleep 601", run="other")
    wait_for(lambda: runs(processes, "^sleep 600") and runs(processes, "^sleep 601"))
    processes.signal(leader, signal.SIGKILL)
    os.waitpid(leader.pid, 0)
    assert sleepers(processes, Process(leader.pid, "earlier")) == []


@pytest.mark.parametrize(
    "shared",
    [
        "tmux -L nested -f /dev/null new-session -d 'exec sleep 600'",
        f"{DETACH} {IDLE} app-server --listen unix:// --managed-daemon",
        f"{IDLE} app-server --managed-daemon &",
        f"{shlex.quote(sys.executable)} ./townwatch --town here run &",
    ],
    ids=["tmux", "detached-codex", "codex", "watchdog"],
)
def test_a_family_never_holds_what_others_share(processes, start, tmp_path, shared):
    (tmp_path / "townwatch").write_text("import os; os.system('sleep 600')")
    root = start(f"cd {tmp_path}\n{shared}\nexec sleep 601")
    wait_for(lambda: runs(processes, "^sleep 600") and runs(processes, "^sleep 601"))
    assert sleepers(processes, root) == ["601"]


def test_a_family_never_holds_the_watchdog(processes):
    assert processes.family(processes.identify(os.getpid()), "") == []


async def test_a_launch_is_found_in_its_pane_by_its_marker_alone(processes, machine):
    pane = await machine.host(OWN).launch(spawn())
    await eventually(lambda: processes.family(None, pane.run) == [processes.identify(pane.pid)])


async def test_a_fresh_pane_always_has_a_program(machine):
    pane = None
    for _ in range(20):
        pane = await machine.host(OWN).launch(spawn("sh", "-c", "sleep 600; exec bash"), replacing=pane)
        assert machine.processes.program(machine.processes.identify(pane.pid))


async def test_the_program_is_the_foreground_or_stopped_job_and_never_a_prompt(processes, machine, tmux, tmp_path):
    def program():
        return info.argv if (info := processes.program(root)) else None

    def enter(line):
        tmux("send-keys", "-t", pane.id, line, "Enter")

    (script := tmp_path / "agent.sh").write_text("read -r _")
    host = machine.host(OWN)
    pane = await host.launch(spawn("sh", "-c", "sleep 600; exec bash --norc -o emacs", env={"HISTFILE": os.devnull}))
    root = processes.identify(pane.pid)
    await eventually(lambda: program() == ("sleep", "600"))
    processes.signal(processes.program(root).process, signal.SIGKILL)
    enter("sleep 601 & echo in the back$((1))")
    await shown(host, pane, "back1")
    assert (program(), processes.is_shell(root)) == (None, True)

    enter(f"sh {script}")
    await eventually(lambda: program() == ("sh", str(script)))
    enter("")
    await eventually(lambda: program() is None)

    enter("bash --norc")
    enter("sleep 602")
    await eventually(lambda: program() == ("sleep", "602"))
    job = processes.program(root).process
    assert (processes.in_foreground(job), processes.is_shell(job)) == (True, False)
    tmux("send-keys", "-t", pane.id, "C-z")
    await eventually(lambda: not processes.in_foreground(job))
    assert program() == ("sleep", "602")


def test_descendants_report_their_age_and_cpu(processes, start):
    busy = shlex.join(python("import time\nwhile time.process_time() < 0.05: pass\ntime.sleep(600)"))
    root = start(f"({busy}; :) & wait")
    [worker] = wait_for(lambda: [info for info in processes.descendants(root) if info.cpu >= 0.03])
    assert (worker.argv[0], 0 < worker.age < 180) == (sys.executable, True)


def test_matching_needs_the_command_line_and_the_environment_and_skips_ourselves(processes, start):
    start("BOT=a exec sleep 612")
    wait_for(lambda: processes.matching(r"^sleep 61\d", {"BOT": "a"}))
    assert not processes.matching(r"^sleep 61\d", {"BOT": "b"})
    env = {"A": os.environ["TMUX_TMPDIR"]}  # No test that runs beside this one has it.
    code = (
        f"from townwatch.hosts.processes import local as p; exit(p.LocalProcesses(p.local_table()).matching('', {env}))"
    )
    assert subprocess.run([sys.executable, "-c", code], env=os.environ | env).returncode == 0


async def test_unread_input_is_counted_and_can_be_discarded(machine):
    host, processes = machine.host(OWN), machine.processes
    cooked = await host.launch(spawn(agent="cooked"))
    assert processes.terminal(cooked.tty) == Terminal(0, echoing=True, by_lines=True)
    pane = await host.launch(spawn("sh", "-c", "stty raw -echo; echo deaf; sleep 600"))
    await shown(host, pane, "deaf")
    await host.paste(pane, "hello")
    await eventually(lambda: processes.terminal(pane.tty) == Terminal(5, echoing=False))
    assert processes.discard_input(pane.tty) and not processes.discard_input(pane.tty)
    assert processes.terminal(pane.tty) == processes.terminal("") == Terminal()


def test_a_family_holds_the_memory_of_its_children_too():
    processes, size = LocalProcesses(PsutilTable()), 200 << 20
    share = size / psutil.virtual_memory().total
    hog = shlex.join(python(f"import sys; held = b'x' * {size}; print(flush=True); sys.stdin.read()"))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["sh", "-c", f"{hog}; :"], **pipes) as big, subprocess.Popen(["cat"], **pipes) as small:
        big.stdout.readline()
        roots = {"big": processes.identify(big.pid), "small": processes.identify(small.pid)}
        assert list(processes.hogs(roots, share)) == ["big"]
