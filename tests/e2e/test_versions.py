"""A town on tmux's next release, and one whose tmux is upgraded under its server."""

import os
import sys
from pathlib import Path

import pytest

from tests.support import Tmux, wait_for

VERSIONS = Path(__file__).parents[2] / ".tmux"


@pytest.mark.skipif(sys.platform != "linux", reason="needs GNU sed")
def test_a_clean_exit_is_done_though_tmux_forgets_the_pid(town):
    town.env["PATH"] = f"{Path(__file__).parents[1] / 'hosts/next_tmux'}:{os.environ['PATH']}"
    api = town.agent("api")
    town.start()
    town.until("api", "idle")
    api.do(exit=0)
    town.until("api", "done", restarts=0)
    wait_for(lambda: not town.tmux.sessions())


@pytest.mark.skipif(
    not all((VERSIONS / each / "bin/tmux").exists() for each in ("3.2a", "3.6a")),
    reason="`make test-tmux` installs them",
)
def test_an_upgrade_of_tmux_is_named_and_the_work_goes_on(town, monkeypatch):
    def install(version):
        link.unlink(missing_ok=True)
        link.symlink_to(VERSIONS / version / "bin/tmux")

    (link := town.scratch / "bin/tmux").parent.mkdir()
    monkeypatch.setenv("PATH", f"{link.parent}:{os.environ['PATH']}")
    install("3.2a")
    api, adopted = town.agent("api"), town.watch(town.fake("adopted"), socket="theirs", program="fake.py")
    Tmux("theirs")("new-session", "-d", "-s", "adopted", *adopted.argv)
    town.start()
    town.until("api", "idle")
    town.end()

    install("3.6a")
    town.start()
    cause = "tmux 3.6a is installed, but the server still runs 3.2a"
    wait_for(lambda: any(cause in warning for warning in town.live()["warnings"]))
    api.crash()
    town.until("api", "idle", pid=api.up(2))
    town.until("adopted", "idle")
    town("nudge", "api", "hello")
    assert (api.messages, town.live()["mode"]) == (["hello"], "normal")
    found = [each["summary"] for each in town.json("doctor")["findings"] if each["check"] == "servers"]
    assert found == [f"town: {cause}", f"theirs: {cause}"]

    person = Tmux("person")
    person(
        "new-session",
        "-d",
        "env",
        "-u",
        "TMUX",
        sys.executable,
        "-m",
        "townwatch",
        "attach",
        "api",
        env=os.environ | town.env,
    )
    wait_for(lambda: town.tmux("list-clients", "-F", "#{client_session}") == "api")
