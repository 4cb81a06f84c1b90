import os
import re

import pytest

from tests.agents import table
from tests.agents.kinds import KINDS, MAIN_KINDS
from tests.agents.lab import open_lab
from tests.agents.watched import SETTINGS, Watched


def pytest_collection_modifyitems(items):
    """With `AGENTS="pi qwen"`, keep the tests of those kinds."""
    if picked := set(os.environ.get("TOWNWATCH_TEST_AGENTS", "").split()):
        if unknown := picked - KINDS.keys():
            raise pytest.UsageError(f"AGENTS has {', '.join(unknown)}; choose from {', '.join(KINDS)}")
        items[:] = [item for item in items if picked & set(re.split(r"[\W_]+", item.name))]


def pytest_terminal_summary(terminalreporter):
    if os.environ.get("TOWNWATCH_TEST_PUBLISH"):
        table.publish([report for reports in terminalreporter.stats.values() for report in reports])


@pytest.fixture(
    scope="session", params=[pytest.param(kind, marks=pytest.mark.xdist_group(kind)) for kind in MAIN_KINDS]
)
def kind(request):
    """Runs the test once for Claude Code, Codex and Gemini CLI. With `-n 3 --dist loadgroup` they run side by side."""
    return request.param


@pytest.fixture
def lab():
    """A town of its own, where real agents talk to a scripted model and can reach nothing else.

    Mark the module with `pytestmark = pytest.mark.agents`, and run it with `make test-agents`.

        def test_a_nudge_reaches_the_model(lab, kind):
            lab.configure(patrol={"every": "250ms"})    # merged into townwatch.toml
            lab.add(lab.agent(kind, "api"), restart="always")
            lab.townwatch("up")
            lab.until(lambda: json.loads(lab.townwatch("status", "--json").stdout)["agents"][0]["state"] == "idle")
            lab.script("api", "tool sleep 60")          # holds until changed; see model/scenarios.py
            lab.townwatch("nudge", "api", "Run the build")
            lab.until(lambda: any("Run the build" in request.prompt for request in lab.requests("api")))

    lab.agent(kind, name)   `.command`, `.cwd` and `.env` that reach the prompt with no dialog. Tools ask for approval
                            (pi only for `rm -r`, `sudo` and `chmod 777`). `kinds.py` has the eight kinds.
                            The name is also its channel on the model. All agents share one HOME and `lab.project`
    lab.townwatch(*args)    The installed command, on `lab.town`: a CompletedProcess. Must exit 0 unless `check=False`
    lab.run(*argv)          The same for any other command
    lab.tmux(*args)         tmux on the town's server: its output
    lab.screen(name)        The text in a session, or "" if there is none
    lab.start(agent)        Starts an agent without townwatch, as a person would: its pid
    lab.say(agent, text)    Waits for its input box, types as a person would, and returns the request that results
    lab.type(agent, text)   The same without Enter, which leaves a draft
    lab.requests(name)      What reached the model: `.prompt`, `.tool_result`, `.scenario`, and the whole `.body`
    lab.until(condition)    The only way to wait. A timeout shows every screen, and the daemon's log
    lab.processes()         All that lives in the lab, as psutil objects. Pids are the same inside and outside

    Whatever is left, the daemon included, is killed afterwards. Codex, Gemini CLI, Copilot CLI and Qwen Code are a
    launcher and its child: a signal meant for the agent itself must reach the child. A resumed Gemini CLI draws its
    input box before it has loaded the conversation, so wait for an earlier reply to show before typing.
    """
    with open_lab() as lab:
        yield lab


@pytest.fixture
def watched(_veteran):
    """A real agent that townwatch started, idle at its prompt, with no events or requests so far.

    Starting one is slow, so the tests of one kind share it. If a test leaves it anything but idle, it is replaced.
    """
    _veteran.script("ok")
    _veteran.configure(**SETTINGS)
    if _veteran.status()["state"] not in ("idle", "starting"):
        _veteran.lab.townwatch("restart", _veteran.name, "--fresh")
    _veteran.reaches("idle")
    _veteran.forget()
    return _veteran


@pytest.fixture(scope="session")
def _veteran(kind):
    with open_lab() as lab:
        veteran = Watched(lab, kind)
        lab.townwatch("up")
        veteran.reaches("idle")
        yield veteran
