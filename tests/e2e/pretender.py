"""The `claude` of the manual's examples: the demo's scripted agent, with the records that Claude Code writes.

In a directory named `deploy` it asks for a permission, and in `web` it is at work. Anywhere else it answers messages.
"""

import json
import os
import re
import sys
import time
import uuid
from datetime import UTC, datetime
from pathlib import Path

from townwatch.cli.demo.agent import Agent

EXCERPT = Path(__file__).parents[1] / "kinds/excerpts/claude/ok.jsonl"
HOME = Path.home() / ".claude"
ID = sys.argv[sys.argv.index("--resume") + 1] if "--resume" in sys.argv else str(uuid.uuid4())
STARTED = time.time() * 1000
TURNS = (
    ("cart.py", "I fixed the rounding of totals."),
    ("test_cart.py", "I added a test for discounts, and all tests pass."),
)


def status(status, **more):
    path = HOME / f"sessions/{os.getpid()}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    about = {"pid": os.getpid(), "sessionId": ID, "cwd": os.getcwd(), "startedAt": STARTED, "version": "2.1.353"}
    path.with_suffix(".new").write_text(
        json.dumps(about | {"status": status, "statusUpdatedAt": time.time() * 1000, **more})
    )
    path.with_suffix(".new").replace(path)


def record(lines, reply=""):
    path = HOME / "projects" / re.sub(r"[^a-zA-Z0-9]", "-", os.getcwd()) / f"{ID}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        for line in map(json.loads, EXCERPT.read_text().splitlines()[lines]):
            if line["type"] == "assistant":
                line["message"] |= {"id": uuid.uuid4().hex, "content": [{"type": "text", "text": reply}]}
            print(json.dumps(line | {"uuid": uuid.uuid4().hex, "timestamp": datetime.now(UTC).isoformat()}), file=file)


def begin_a_turn():
    status("busy")
    record(slice(1))


def play(part):
    agent = Agent()
    status("idle")
    if "--resume" in sys.argv:
        agent.lines = ["❯ Fix the rounding of totals", f"● {TURNS[0][1]}"]
    if part == "deploy":
        while "TOWNWATCH_AGENT" in os.environ and not agent.heard:  # one that was adopted has had its prompt
            agent.wait(0.25)
        begin_a_turn()
        status("waiting", waitingFor="permission prompt")
        agent.ask()
    if part == "web":
        begin_a_turn()
        agent.say("● Update(views/login.py)")
        agent.wait(float("inf"), "Working")
    for turn, (name, reply) in enumerate(TURNS):
        while len(agent.heard) <= turn:
            agent.wait(0.25)
        begin_a_turn()
        agent.wait(0.5, "Working")
        Path(name).write_text("mended\n")
        agent.say(f"● {reply}")
        record(slice(1, 3), reply)
        status("idle")
    agent.wait(float("inf"))


if __name__ == "__main__":
    play(Path.cwd().name)
