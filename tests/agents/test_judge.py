import json
import shlex

import pytest

pytestmark = pytest.mark.agents

JUDGES = {
    "claude": 'claude -p --tools "" --strict-mcp-config --no-session-persistence --output-format json',
    "gemini": 'gemini -p "" -o json --skip-trust --policy {policy}',
}
NO_TOOLS = '[[rule]]\ntoolName = "*"\ndecision = "deny"\npriority = 999\n'


@pytest.mark.parametrize("program", JUDGES)
def test_a_one_shot_model_gives_boot_a_verdict_with_no_tools_and_no_files(lab, program):
    lab.env |= lab.agent(program, "judge").env
    (policy := lab.town / "no-tools.toml").write_text(NO_TOOLS)
    (boot := lab.town / "deacon/dogs/boot").mkdir(parents=True)
    (private := boot / "private.txt").write_text("For nobody's eyes")
    lab.script("judge", 'answer {"verdict": "nothing"}')
    unreadable = "echo Reticulating splines in @private.txt now; exec sleep 600"
    lab.configure(
        agents={"chief": {"command": unreadable, "kind": "claude", "role": "deacon"}},
        boot={"judge": shlex.split(JUDGES[program].format(policy=policy)), "look": "100ms"},
        daemon={"tick": "1s"},
        patrol={"every": "500ms", "startup_grace": 0},
        heartbeat={"stale": "2s", "very_stale": "3s"},
    )
    lab.townwatch("up")

    def judgements():
        events = map(json.loads, lab.townwatch("events", "--json").stdout.splitlines())
        return [event["payload"] for event in events if event["event_type"].startswith("judge.")]

    assert lab.until(judgements, every=1) == [{"verdict": "nothing"}], [file.read_text() for file in boot.glob("*.txt")]
    [request] = lab.requests("judge")
    assert "Reticulating splines" in request.prompt
    assert private.read_text() not in request.body
    assert not any(tool.get("functionDeclarations", True) for tool in json.loads(request.body).get("tools", []))
