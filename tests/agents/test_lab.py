import json

import pytest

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
