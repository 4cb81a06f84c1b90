import os

import pytest

from tests.bridges.support import StandIn
from tests.e2e.conftest import town

__all__ = ["town"]


@pytest.fixture
def stand_in(town):
    """Puts a program on the town's `PATH`. The test fails if it was ever called as the real one cannot be."""
    town.env["PATH"] = f"{town.scratch}/bin:{os.environ['PATH']}"
    town.configure(patrol={"every": 0.2}, daemon={"tick": 60})
    programs = []

    def install(name):
        programs.append(StandIn(town.scratch, name))
        return programs[-1]

    yield install
    assert [call for program in programs for call in program.log("rejected")] == []
