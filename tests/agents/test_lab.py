import json

import pytest

from tests.agents.kinds import KINDS, MAIN_KINDS
from tests.agents.lab import Lab

pytestmark = pytest.mark.agents


def test_the_lab_has_only_loopback_and_none_of_our_environment(lab):
    assert [link["ifname"] for link in json.loads(lab.run("ip", "-json", "link", "show", "up").stdout)] == ["lo"]
    assert dict(line.split("=", 1) for line in lab.run("env").stdout.splitlines()) == lab.env


def test_closing_the_lab_ends_what_detached(lab, tmp_path):
    second = Lab(tmp_path)
    second.run("sh", "-c", "setsid sleep 600 >/dev/null 2>&1 &")
    assert len(second.processes()) == 2
    second.close()
    assert not second.processes()
    assert lab.processes()


@pytest.mark.parametrize("other", [kind for kind in KINDS if kind not in MAIN_KINDS])
def test_an_agent_reaches_its_prompt_and_talks_to_the_model(lab, other):
    agent = lab.agent(other, "api")
    lab.script("api", "say The parser is fixed")
    lab.start(agent)
    assert lab.say(agent, "Look at the parser").scenario == "say"
    lab.until(lambda: "The parser is fixed" in lab.screen("api"))
