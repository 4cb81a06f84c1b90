"""The readers of records, with no watchdog, on the files that the real agents write."""

import contextlib
import json
import time

import psutil
import pytest

from tests.kinds.writers import COST
from tests.screens.drawn import PROFILES
from townwatch.hosts.processes.inspection import LocalInspector
from townwatch.hosts.processes.local import identify
from townwatch.hosts.processes.tables import local_table
from townwatch.kinds.records import follow
from townwatch.messages.config import Agent
from townwatch.policy.resume import CONTINUE, resumed

pytestmark = pytest.mark.agents


class Followed:
    def __init__(self, lab, agent, command=None):
        self.lab, self.agent, self.pid = lab, agent, lab.start(agent, command)
        self.follower = follow(PROFILES[agent.kind], identify(self.pid), "/", {}, LocalInspector(local_table()))

    def reaches(self, **expected):
        def matches():
            turn = self.follower.read()
            return turn and all(getattr(turn, field) == value for field, value in expected.items()) and turn

        return self.lab.until(matches)

    def plays(self, scenario, **expected):
        number = len(self.lab.requests(self.agent.name))
        self.lab.script(self.agent.name, scenario)
        self.lab.say(self.agent, f"Do step {number}")
        return self.reaches(trouble="", **expected)

    def kill(self):
        root = psutil.Process(self.pid)
        for process in [root, *root.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.lab.until(lambda: not self.lab.screen(self.agent.name))


def test_each_turn_is_read_as_it_went(lab, kind):
    agent = Followed(lab, lab.agent(kind))
    assert agent.plays("ok", state="ended", prompts=1, asks=False, tokens=COST).version
    agent.plays("say Shall I go on?", state="ended", prompts=2, asks=True, tokens=2 * COST)
    agent.plays("raw 400 invalid_request_error The capacitor is misaligned", prompts=3, failure="api-error")
    agent.plays("stall", state="running", prompts=4, failure="")
    lab.until(lambda: "Step 2:" in lab.screen(kind))  # Before a reply, Escape would put the prompt back in the box.
    lab.tmux("send-keys", "-t", f"={kind}:", "Escape")
    agent.reaches(state="interrupted")
    conversation = agent.plays("context", failure="context-full").conversation
    agent.kill()
    assert conversation
    agent.reaches(failure="context-full", conversation=conversation)


@pytest.mark.xdist_group("claude")
def test_a_subscriptions_limit_has_its_exact_end(lab):
    claude, end = lab.agent("claude"), int(time.time()) + 7200
    del claude.env["ANTHROPIC_API_KEY"]
    claude.env["CLAUDE_CODE_OAUTH_TOKEN"] = "made-up"
    Followed(lab, claude).plays(f"usage {end}", failure="rate-limited", resets_at=end)


@pytest.mark.xdist_group("claude")
def test_a_turn_that_ended_still_waits_for_its_hung_subagent(lab):
    arguments = {"description": "look", "prompt": "Look mock:hang", "run_in_background": True}
    Followed(lab, lab.agent("claude")).plays(f"call Agent {json.dumps(arguments)}", state="ended", background=True)


@pytest.mark.parametrize(("name", "words"), [("claude", ["-p"]), ("codex", ["exec", "--skip-git-repo-check"])])
def test_a_one_shot_command_goes_on_in_its_conversation(lab, name, words):
    agent = lab.agent(name)
    command = (*(word for word in agent.command if word != "--no-daemon"), *words, "Mend the parser")
    lab.script(name, "hang")
    first = Followed(lab, agent, command)
    conversation = first.reaches(state="running", prompts=1).conversation
    lab.until(lambda: lab.requests(name))
    first.kill()

    lab.script(name, "slow 2")
    second = Followed(lab, agent, resumed(PROFILES[name], Agent(kind=name, command=command), conversation.id))
    second.reaches(state="ended", conversation=conversation, tokens=COST)
    assert CONTINUE in lab.requests(name)[-1].prompt
    assert "Mend the parser" in lab.requests(name)[-1].body
