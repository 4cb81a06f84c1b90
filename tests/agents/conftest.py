import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from tests.agents.kinds import KINDS
from tests.agents.lab import AGENTS, Lab


@pytest.fixture(params=list(KINDS))
def kind(request):
    """Runs the test once for each real agent."""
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
            lab.script("api", "tool sleep 60")          # holds until changed; model.py lists the scenarios
            lab.townwatch("nudge", "api", "Run the build")
            lab.until(lambda: any("Run the build" in request.prompt for request in lab.requests("api")))

    lab.agent(kind, name)   `.command`, `.cwd` and `.env` that reach the prompt with no dialog. Tools ask for approval.
                            The name is also its channel on the model. All agents share one HOME and `lab.project`
    lab.townwatch(*args)    The installed command, on `lab.town`: a CompletedProcess. Must exit 0 unless `check=False`
    lab.run(*argv)          The same for any other command
    lab.tmux(*args)         tmux on the town's server: its output
    lab.screen(name)        The text in a session, or "" if there is none
    lab.start(agent)        Starts an agent without townwatch, as a person would: its pid
    lab.say(agent, text)    Waits for its input box, types as a person would, and returns the request that results
    lab.type(agent, text)   The same without Enter, which leaves a draft
    lab.requests(name)      What reached the model: `.prompt`, `.tool_result`, `.scenario`, and the whole `.body`
    lab.until(condition)    The only way to wait. A timeout shows every screen
    lab.processes()         All that lives in the lab, as psutil objects. Pids are the same inside and outside

    Whatever is left, the daemon included, is killed afterwards. Codex and Gemini CLI are a launcher and its child: a
    signal meant for the agent itself must reach the child. A resumed Gemini CLI draws its input box before it has
    loaded the conversation, so wait for an earlier reply to show before typing.
    """
    if sys.platform != "linux":
        pytest.skip("the lab needs Linux's network namespaces")
    if not AGENTS.exists():
        pytest.fail("The agents are not installed. Run `make test-agents`.", pytrace=False)
    # Not tmp_path, which is too long for the sockets below it.
    root = Path(tempfile.mkdtemp(prefix="lab-")).resolve()
    try:
        lab = Lab(root)
        yield lab
        lab.close()
    finally:
        shutil.rmtree(root)
