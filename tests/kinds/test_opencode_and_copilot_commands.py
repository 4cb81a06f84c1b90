import shlex

import pytest

from tests.screens.drawn import PROFILES
from townwatch.messages.config import Agent
from townwatch.policy.resume import is_one_shot, resumed
from townwatch.screens import guess_kind


@pytest.mark.parametrize(
    ("kind", "command", "resuming"),
    [
        ("opencode", "opencode", "opencode --session ID"),
        ("opencode", "opencode ../api -m a/b --prompt hello", "opencode --session ID ../api -m a/b"),
        ("opencode", "npx -y opencode-ai@latest -s ses_1 --fork", "npx -y opencode-ai@latest --session ID"),
        ("opencode", "env A=1 bunx opencode-ai -c --auto", "env A=1 bunx opencode-ai --session ID --auto"),
        ("opencode", "opencode run --auto fix the tests -f a.txt", "opencode run --auto --session ID Go"),
        ("opencode", "opencode attach http://localhost:4096", None),
        ("opencode", "opencode serve", None),
        ("copilot", "copilot --yolo -i 'Fix it'", "copilot --resume=ID --yolo"),
        ("copilot", "npx @github/copilot --resume=old", "npx @github/copilot --resume=ID"),
        ("copilot", "bunx @github/copilot@1 --allow-tool a b", "bunx @github/copilot@1 --resume=ID --allow-tool a b"),
        ("copilot", "copilot -p 'Fix it' -s --session-id old", "copilot -s --resume=ID -p Go"),
        ("copilot", "copilot --acp", None),
    ],
)
def test_a_command_is_recognised_and_resumed(kind, command, resuming):
    assert guess_kind(PROFILES, command) == kind
    for form in (str, lambda text: tuple(shlex.split(text))):
        agent = Agent(kind=kind, command=form(command))
        assert resumed(PROFILES[kind], agent, "ID", "Go") == (resuming and form(resuming))
        assert is_one_shot(PROFILES[kind], agent) == str(resuming).endswith("Go")


@pytest.mark.parametrize(
    ("kind", "process"),
    [
        ("opencode", "opencode -s ses_1"),
        ("opencode", "/usr/lib/node_modules/opencode-ai/bin/opencode.exe"),
        ("opencode", "node /usr/bin/opencode"),
        ("copilot", "node /app/node_modules/.bin/copilot"),
        ("copilot", "node /app/node_modules/@github/copilot/npm-loader.js --yolo"),
        ("copilot", "/app/node_modules/@github/copilot-linux-x64/copilot"),
    ],
)
def test_its_own_processes_are_recognised_and_are_no_tools(kind, process):
    assert guess_kind(PROFILES, process.split()) == kind
    assert PROFILES[kind].runtime.search(process)


@pytest.mark.parametrize("command", ["vim opencode", "make -C copilot", "copilot svc logs --follow", "opencoder"])
def test_other_programs_are_not_taken_for_them(command):
    assert guess_kind(PROFILES, command) == "generic"
