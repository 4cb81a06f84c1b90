import contextlib
from pathlib import Path

import psutil
import pytest

from tests.agents.kinds import READY
from tests.screens.drawn import PROFILES
from townwatch.hosts.processes.inspection import LocalInspector
from townwatch.hosts.processes.local import identify
from townwatch.hosts.processes.tables import local_table
from townwatch.kinds.records import find_conversation
from townwatch.messages.config import Agent
from townwatch.policy.resume import pinned, resumed

pytestmark = pytest.mark.agents


def conversation(lab, agent, process):
    return find_conversation(
        PROFILES[agent.kind], process, agent.cwd, lab.env | agent.env, LocalInspector(local_table())
    )


def saved(lab, agent, process, text):
    """The agent's conversation, once its transcript holds this text."""

    def found():
        current = conversation(lab, agent, process)
        return current if current and text in Path(current.transcript).read_text() else None

    return lab.until(found)


def crash(lab, agent, process):
    root = psutil.Process(process.pid)
    for member in [root, *root.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()
    lab.until(lambda: not lab.screen(agent.name))


def test_of_two_agents_in_one_directory_the_killed_one_returns_to_its_own_conversation(lab, kind):
    ours, other = lab.agent(kind, "ours"), lab.agent(kind, "other")
    config = Agent(kind=kind, command=(*ours.command, "Remember the walrus"))
    lab.script("ours", "say Noted: tusks")
    process = identify(lab.start(ours, pinned(PROFILES[kind], config, "run-1") or config.command))
    neighbour = identify(lab.start(other, pinned(PROFILES[kind], Agent(kind=kind, command=other.command), "run-2")))
    first = saved(lab, ours, process, "tusks")

    lab.until(lambda: READY[kind] in lab.screen("other"))
    assert conversation(lab, other, neighbour) is None
    lab.say(other, "Remember the pelican")
    assert saved(lab, other, neighbour, "pelican").id != first.id
    assert conversation(lab, ours, process) == first

    crash(lab, ours, process)
    assert conversation(lab, ours, process) == (first if kind == "claude" else None)
    successor = identify(lab.start(ours, resumed(PROFILES[kind], config, first.id)))
    # Gemini CLI takes input before it has loaded the conversation, and sends that without it.
    lab.until(lambda: "tusks" in lab.screen("ours"))
    request = lab.say(ours, "Which animal was it")
    assert "walrus" in request.body
    assert "tusks" in request.body
    assert "pelican" not in request.body
    assert sum("walrus" in each.prompt for each in lab.requests("ours")) == 1
    assert saved(lab, ours, successor, "Which animal").id == first.id


def test_an_agent_that_a_person_started_is_followed_into_a_new_conversation(lab, kind):
    agent = lab.agent(kind)
    process = identify(lab.start(agent))
    lab.say(agent, "Remember the walrus")
    first = saved(lab, agent, process, "12 tests pass")

    lab.type(agent, "/clear")
    lab.until(lambda: lab.tmux("send-keys", "-t", f"={kind}:", "Enter") or "walrus" not in lab.screen(kind), every=0.5)
    lab.say(agent, "Remember the pelican")
    assert saved(lab, agent, process, "pelican").id != first.id
