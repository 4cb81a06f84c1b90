"""An agent like Aider, whose prompt is gone during a turn. What is typed then would answer its next question."""

import pytest
from msgspec.structs import replace

from tests.actors.support import at_key, press
from townwatch import testing
from townwatch.kinds import load_profiles
from townwatch.messages.host import Screen
from townwatch.messages.speech import Interrupt
from townwatch.sim.program import BUSY, Program
from townwatch.testing import open_town


@pytest.fixture(autouse=True)
def drawn_like_aider(monkeypatch):
    def screen(self):
        rows = ["─" * 60, "diff> Fix the parser"]
        rest = ["Done.", "Tokens: 2k sent, 1 received.", "─" * 60, f"diff> {self.box}"]
        rows += ["░█ Waiting for acme"] if self.state in BUSY else rest
        return Screen("\n".join(rows), cursor=(len(rows[-1]), len(rows) - 1), cursor_shown=True)

    profiles = load_profiles()
    profiles["claude"] = replace(profiles["aider"], name="claude", programs=("claude",), packages=())
    monkeypatch.setattr(testing, "_profiles", lambda: profiles)
    monkeypatch.setattr(Program, "screen", screen)


async def test_a_hang_is_interrupted_before_anything_is_typed(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang(escapable=True)
        agent._prompt = ""  # it does not go back into the box
        at_key(agent, ("C-c",), agent._escape)
        await town.advance("19m")
        assert (agent.keys[0], agent.exit) == ("<C-c>", None)
        assert "interrupted because nothing had moved" in agent.received[0]


async def test_ctrl_c_is_not_pressed_twice_since_that_would_quit(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang()
        await press(town, Interrupt)
        assert agent.keys == ["<C-c>"]


async def test_a_hang_that_no_key_ends_is_executed_with_no_check_typed(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang()
        town.referee.condemned.add(agent.pid)  # it can be sent no health check
        await town.advance("25m")
        assert not agent.exit
        await town.advance("5m")
        assert agent.exit and set(agent.keys) == {"<C-c>"}
