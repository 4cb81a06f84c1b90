"""`make soak`: every fault in turn on real tmux, and then the books are checked against the agents' own logs."""

import os
import random
import re
import subprocess
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest

from tests.e2e.town import Town, lives
from tests.soak.chaos import Chaos
from tests.support import end_processes_under, wait_for

SECONDS = 60 * float(os.getenv("TOWNWATCH_TEST_MINUTES") or 10)
SEED = int(os.getenv("TOWNWATCH_TEST_SEED") or random.randrange(10**6))
FATAL = (Chaos.kill_daemon, Chaos.corrupt_files_and_kill_daemon)
SURVIVED = (Chaos.stop_daemon, Chaos.kill_tmux, Chaos.stop_tmux, Chaos.fill_disk, Chaos.corrupt_files, Chaos.flood_pane)
RECOVERY = 120

pytestmark = [pytest.mark.soak, pytest.mark.timeout(SECONDS + 5 * RECOVERY)]


@pytest.fixture
def town(home, tmp_path):
    """On a disk of its own, small enough to fill. `make soak` provides the mount namespace."""
    (disk := Path(home).parent / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "soak", disk], check=True)
    town = Town(disk.parent, disk / "town")
    yield town
    end_processes_under(str(town.scratch))
    (tmp_path / "daemon.log").write_text(town.output)
    print(f"\nThe daemon's log is {tmp_path}/daemon.log")
    subprocess.run(["umount", "--lazy", disk], check=True)


def rage(chaos, *, once, then, seconds):
    """Some faults once each, and then others at random until the time is up. Returns how many of each."""
    deadline, due, done = time.monotonic() + seconds, chaos.dice.sample(once, len(once)), Counter()
    while due or time.monotonic() < deadline:
        fault = due.pop() if due else chaos.dice.choice(then)
        print(time.strftime("%H:%M:%S", time.gmtime()), fault.__name__)
        fault(chaos)
        done[fault.__name__] += 1
        assert chaos.town.daemon.poll() is None, chaos.town.output[-5000:]
    return done


def unrest(chaos):
    """What the watchdog still has to put right."""
    chaos.collect()
    chaos.heed_alerts()
    hung, dogs = chaos.hung, chaos.town.path / "deacon/dogs"
    watched = {agent["name"]: agent["pid"] for agent in chaos.town.live()["agents"]}
    return [
        *(arguments for arguments, _ in chaos.commands),
        *(
            each.name
            for each in chaos.agents
            if chaos.living(each) != [watched[each.name]] or watched[each.name] in hung
        ),
        *(path.name for queue in ("warrants", "active", "warrants") for path in dogs.glob(f"{queue}/*.json")),
    ]


def calm(chaos):
    """Wait until all is well again, and return the daemon's memory in MiB and its count of open files."""
    try:
        wait_for(lambda: time.sleep(0.5) or not unrest(chaos), RECOVERY)
    except AssertionError:
        pytest.fail(f"no recovery of {unrest(chaos)}\n{chaos.town('status')}\n{chaos.town.output[-5000:]}")
    daemon, counts = psutil.Process(chaos.town.daemon.pid), []
    for _ in range(3):
        chaos.town.patrols(1)
        counts.append(daemon.num_fds())
    return round(daemon.memory_info().rss / 2**20, 1), min(counts)


def test_the_promises_hold_through_chaos(town):
    print(f"\nSEED={SEED}")
    chaos = Chaos(town, SEED, longest=min(max(SECONDS / 30, 4), 20))
    town.start()
    calm(chaos)

    # Growth shows only in a daemon that lives, so the last one is spared for most of the run.
    spare = max(SECONDS - 60, 0)
    faults = rage(chaos, once=FATAL, then=FATAL + SURVIVED, seconds=0.4 * spare)
    faults += rage(chaos, once=(), then=SURVIVED, seconds=0.1 * spare)
    memory_before, files_before = calm(chaos)
    faults += rage(chaos, once=SURVIVED, then=SURVIVED, seconds=0.5 * spare + 20)
    memory, files = calm(chaos)

    log, dogs = town.output, town.path / "deacon/dogs"
    starts = [start for agent in chaos.agents for start in agent.starts]
    children = [child for agent in chaos.agents for child in agent.log("spawned")]
    print(f"{dict(faults)}\n{len(starts)} starts, {len(chaos.hung)} hangs, {len(chaos.warrants)} warrants")
    print(f"{len(chaos.heeded)} hangs ended in an alert instead of a restart")
    print(f"memory {memory_before} to {memory} MiB, open files {files_before} to {files}")

    assert "Traceback" not in log, log[log.find("Traceback") - 3000 :][:8000]
    ended = {start["pid"] for start in starts if not lives(start["pid"])}
    assert ended - chaos.doomed - chaos.hung == set(), "healthy agents were killed"
    assert [agent.name for agent in chaos.cast["asker"] + chaos.cast["drafter"] if agent.input] == []
    assert [start["pid"] for start in starts if start["twin"]] == [], "duplicates"
    assert [child for child in children if lives(child["pid"]) and not lives(child["of"])] == [], "orphans"

    outcomes = Counter(re.findall(r"dance\.(?:pardoned|executed|failed) .*warrant='(\w+)'", log))
    assert outcomes and max(outcomes.values()) == 1, outcomes.most_common(3)
    finished = {path.stem.partition("-")[2] for path in dogs.glob("completed/*.done")}
    corrupted = {path.stem.partition("-dog-")[2] for path in dogs.glob("broken/*.json")}
    assert chaos.warrants - finished - corrupted == set()

    assert memory <= 1.15 * memory_before and files <= files_before + 2
