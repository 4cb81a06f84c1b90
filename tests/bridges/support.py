"""The handle of a stand-in program, and what the tests of all the bridges ask of a town."""

import json
import shlex
import sys
from pathlib import Path

from tests.support import wait_for

BAD_ANSWERS = {
    "null": "did not print the expected JSON: null",
    "text": "did not print the expected JSON: No sessions",
    "envelope": "did not print the expected JSON: {",
    "exit": "exited with status 1",
    "hang": "did not finish within",
}
"""Each fault of a stand-in, and how it is reported."""


class StandIn:
    def __init__(self, scratch, name):
        self.directory, self.path = scratch / f"{name}-state", scratch / "bin" / name
        self.directory.mkdir()
        for log in ("calls", "made", "rejected"):
            (self.directory / log).touch()
        self.setup = {}
        self.set(faults={})
        argv = [sys.executable, "-IS", str(Path(__file__).with_name("standin.py")), name, str(self.directory)]
        self.path.parent.mkdir(exist_ok=True)
        self.path.write_text(f'#!/bin/sh\nexec {shlex.join(argv)} "$@"\n')
        self.path.chmod(0o755)

    def set(self, **setup):
        self.setup |= setup
        (draft := self.directory / "draft").write_text(json.dumps(self.setup))
        draft.replace(self.directory / "setup.json")

    def log(self, name):
        return [json.loads(line) for line in (self.directory / name).read_text().split("\n")[:-1]]

    def calls(self, *words):
        """Those that have any of the words."""
        return [" ".join(call["argv"]) for call in self.log("calls") if not words or set(words) & set(call["argv"])]

    def made(self, key):
        return [each for each in self.log("made") if key in each]


def watched(town):
    return {agent["name"]: agent for agent in town.live()["agents"]}


def warned(town, words):
    return wait_for(lambda: [warning for warning in town.live()["warnings"] if words in warning])[0]


def held(town, name, words):
    """Wait until the watchdog gives this as its reason."""
    wait_for(lambda: words in watched(town).get(name, {}).get("why", ""))
