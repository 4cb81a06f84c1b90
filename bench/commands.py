"""The commands that run most often, from their start to their exit."""

import json
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from .figures import Figure
from .lab import Townwatch

RUNS = 31


def timed(argv: Sequence[str], env: Mapping[str, str], stdin: str = "") -> float:
    began = time.perf_counter()
    subprocess.run(argv, env=env, input=stdin.encode(), stdout=subprocess.DEVNULL, check=True)
    return 1000 * (time.perf_counter() - began)


def commands() -> Iterator[Figure]:
    samples = defaultdict[tuple[str, float], list[float]](list)
    bare = []
    with Townwatch.running(["idle"] * 10) as town:
        town.settle()
        for run in range(RUNS):
            env = town.env | {"GT_SESSION": f"session-{run}", "TOWNWATCH_RUN": "bench"}
            event = json.dumps({"hook_event_name": "PreToolUse", "session_id": f"talk-{run}", "tool_name": "Bash"})
            bare.append(timed([sys.executable, "-c", "pass"], env))
            for name, limit, arguments in (
                ("`heartbeat --hook`, first of a conversation", 2.5, "heartbeat --hook"),
                ("`heartbeat --hook`", 2.5, "heartbeat --hook"),
                ("`heartbeat`", 2.5, "heartbeat"),
                ("`status --json`", 8, "status --json"),
            ):
                samples[name, limit].append(timed(["townwatch", *arguments.split()], env, event))
            # A hook exits 0 whatever happens.
            if f"talk-{run}" not in (town.town / f".runtime/heartbeats/session-{run}.json").read_text():
                raise AssertionError("the hook recorded nothing")
    for (name, limit), times in samples.items():
        yield Figure(name, median(times), "ms", "`python -c pass`", median(bare), limit)
