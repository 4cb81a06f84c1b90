"""`townwatch report` in a large town, after a busy night."""

import json
import subprocess
import time
from collections.abc import Iterator
from statistics import median

import tomlkit

from townwatch.cli.link import journal
from townwatch.store.journal import Journal

from .commands import timed
from .figures import Figure, bounded
from .lab import Townwatch

AGENTS, EVENTS, FILES, RUNS = 200, 100, 50, 7
"""The events and the files are each agent's."""
_STATES = ("working", "idle", "working", "approval", "working", "rate-limited")


class AfterANight(Townwatch):
    def configure(self, repositories: int) -> list[str]:
        argv, path = super().configure(), self.town / "townwatch.toml"
        for number in range(repositories):
            self._make_repository(f"repository{number}")
        config = tomlkit.parse(path.read_text()).unwrap()
        for number, agent in enumerate(config["agents"].values()):
            agent["cwd"] = f"~/repository{number % repositories}"
        path.write_text(tomlkit.dumps(config))
        with journal(self.town, write=True) as opened:
            for turn in range(EVENTS):
                then = Journal(opened.db, lambda turn=turn: time.time() - (EVENTS - turn) * 400)
                payload = {"state": _STATES[turn % len(_STATES)], "reason": "its records say so"}
                with then.transaction():
                    for agent in self.agents:
                        then.record("agent.state", "system:deacon", f"agent:{agent.name}", payload)
        return argv

    def _make_repository(self, name: str) -> None:
        (root := self.home / name).mkdir()
        for number in range(FILES):
            (root / f"{'test_' * (number % 5 == 0)}module{number}.py").write_text(str(number))
        script = "git init -q && git add . && git -c user.name=a -c user.email=a@b commit -qm Work && touch new.py"
        subprocess.run(script, shell=True, cwd=root, env=self.env, check=True)


def _report(town: Townwatch) -> float:
    told = json.loads(subprocess.check_output(["townwatch", "report", "--json"], env=town.env))["agents"]
    if not all(each["worked"] and each["changes"]["file_count"] == FILES + 1 for each in told):
        raise AssertionError("the report lacks a part of the night")
    return median(timed(["townwatch", "report"], town.env) for _ in range(RUNS))


def morning() -> Iterator[Figure]:
    for repositories in 20, AGENTS:
        name = f"`report`, {AGENTS} agents in {repositories} repositories"
        with AfterANight.running(["idle"] * AGENTS, repositories=repositories) as town:
            town.settle()
            yield bounded(name, _report(town), "ms", 1000)
            subprocess.run(["townwatch", "down"], env=town.env, stdout=subprocess.DEVNULL, check=True)
            yield bounded(f"{name}, daemon down", _report(town), "ms", 1000)
