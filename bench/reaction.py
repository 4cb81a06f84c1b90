"""How soon townwatch reacts to a real Claude Code, at default settings, in the lab of the real-agent tests."""

import os
import random
import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

from townwatch.cli.link import ask
from townwatch.messages.control import GetStatus

from .figures import Figure, bounded, felt
from .lab import PEERS

SAMPLES = 5
"""Each has a town of its own, because an alert that returns within a minute is held back."""


def _sample(lab: Any) -> dict[str, float]:
    (alerts := lab.root / "alerts").touch()
    lab.configure(notify={"command": ["sh", "-c", f'echo "$*" >> {alerts}', "sh"]}, tasks={"keep_awake": False})
    lab.add(agent := lab.agent("claude"))
    lab.townwatch("up")

    def rests() -> None:
        lab.until(lambda: ask(lab.town, GetStatus(fresh=False))["agents"][0]["state"] == "idle")
        lab.script(agent.name, "hold")

    def heard(text: str) -> bool:
        return any(text in request.prompt for request in lab.requests(agent.name))

    def timed(scenario: str, reacted: Callable[[], bool]) -> float:
        """From the moment at which the model may answer, so Claude Code's own time counts too."""
        time.sleep(random.uniform(0.5, 3))
        lab.script(agent.name, scenario)
        began = time.monotonic()
        lab.until(reacted, every=0.02)
        return time.monotonic() - began

    rests()
    lab.townwatch("task", agent.name, "Make the tests pass", "--until", "echo one failure; false", "--rounds", "2")
    lab.until(lambda: heard("Make the tests pass"))
    took = {"A turn's end to the next round": timed("ok", lambda: heard("one failure"))}
    lab.townwatch("wait", agent.name, check=False)

    rests()
    lab.say(agent, "Make a file")
    took["A dialog to the alert"] = timed("tool", lambda: "waiting for an approval" in alerts.read_text())
    lab.tmux("send-keys", "-t", f"={agent.name}:", "Escape")

    rests()
    lab.say(agent, "Try again")
    took["An error to the alert"] = timed("raw 401 authentication_error no", lambda: "log in" in alerts.read_text())
    return took


def reaction() -> Iterator[Figure]:
    os.environ["TOWNWATCH_TEST_INSTALLED"] = str(PEERS)
    from tests.agents.lab import open_lab

    samples = []
    for _ in range(SAMPLES):
        with open_lab() as lab:
            samples.append(_sample(lab))
    for name in samples[0]:
        yield felt(bounded(f"{name} (median)", median(each[name] for each in samples), "s", 2))
    yield felt(bounded(f"The slowest of these {3 * SAMPLES}", max(max(each.values()) for each in samples), "s", 3))
