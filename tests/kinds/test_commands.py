"""The commands of pi, Qwen Code and Aider."""

import re
import shlex

import pytest

from tests.screens.drawn import PROFILES
from townwatch.messages.config import Agent
from townwatch.policy.resume import CONTINUE, choosing_flags, is_one_shot, pinned, resumed
from townwatch.screens import guess_kind

GO = shlex.quote(CONTINUE)
RESTORE = "--chat-history-file '/a b/c' --restore-chat-history"
KINDS = {
    "pi": [
        *("pi", "pi 'compute 5'", "pi fix src/pi", "cd x && exec pi -c", "bash -lc pi", "timeout 1h pi", "/opt/pi/pi"),
        *("npx -y @mariozechner/pi-coding-agent@0.73.1", "node /x/node_modules/.bin/pi", ["pi", "", ""]),
        "node /x/@mariozechner/pi-coding-agent/dist/cli.js",
    ],
    "qwen": ["qwen -y", "npx @qwen-code/qwen-code", "node /usr/bin/qwen", ["npm exec @qwen-code/qwen-code -y", ""]],
    "aider": [
        *("aider --model gemini", "python3 /v/bin/aider", "python -m aider", "python3.12 -m aider.main"),
        *("uvx aider-chat", "uvx --python 3.12 --from aider-chat@latest aider", "uv tool run aider-chat"),
        *("pipx run aider-chat==0.86.2", "pipx run --spec 'aider-chat[help]' aider", "poetry run aider"),
    ],
    "generic": [
        *("python pi.py", "python3 /usr/bin/pi", "python -m pi", "node pi.js", "node ./pi", "./pi", "sh pi", "pi 1000"),
        *("uv run pi", "nice scripts/pi", "ssh pi", "ollama run qwen", "python qwen.py", "node qwen.mjs"),
        *("python aider.py", "uv run --with aider-chat bench.py"),
    ],
}


def agent(command):
    kind = guess_kind(PROFILES, command)
    return PROFILES[kind], Agent(kind=kind, command=command, cwd="/my/code")


@pytest.mark.parametrize(("kind", "command"), [(kind, each) for kind in KINDS for each in KINDS[kind]], ids=str)
def test_the_kind_is_known_by_its_command(kind, command):
    assert guess_kind(PROFILES, command) == kind


@pytest.mark.parametrize(
    ("command", "wanted"),
    [
        ("pi -c -nt @notes.md 'fix it' --model a", "pi --session '/a b/c' -nt --model a"),
        ("pi -p 'fix it'", f"pi -p --session '/a b/c' {GO}"),
        ("pi --no-session", None),
        ("pi install x", None),
        ("qwen -y -i 'fix it'", "qwen --resume ID -y"),
        ("qwen --session-id old", "qwen --resume ID"),
        ("qwen -y 'fix it'", f"qwen -y --resume ID -p {GO}"),
        ("qwen --prompt='fix it' -e a b", f"qwen -e a b --resume ID -p {GO}"),
        ("qwen mcp list", None),
        ("aider --vim 'a b.py' c.py --model x", f"aider {RESTORE} --vim 'a b.py' c.py --model x"),
        ("python -m aider -m 'fix it' a.py", f"python -m aider {RESTORE} --message {GO} a.py"),
        ("uvx --from aider-chat aider -f task.md", f"uvx --from aider-chat aider {RESTORE} --message {GO}"),
        ("pipx run aider-chat==0.86.2", f"pipx run aider-chat==0.86.2 {RESTORE}"),
        ("aider --commit", None),
    ],
)
def test_resuming(command, wanted):
    profile, config = agent(command)
    assert resumed(profile, config, "/a b/c" if profile.resume.by_file else "ID") == wanted
    assert is_one_shot(profile, config) == (GO in (wanted or ""))


@pytest.mark.parametrize("id", ["", "--help", "relative.md"])
def test_only_an_absolute_path_is_resumed(id):
    assert resumed(*agent("aider"), id) is None


def test_a_path_that_needs_quotes_stays_out_of_a_users_template():
    config = Agent(kind="pi", command="pi", resume="pi --session '{id}'")
    assert resumed(PROFILES["pi"], config, "/a/b.jsonl") == "pi --session '/a/b.jsonl'"
    assert resumed(PROFILES["pi"], config, "/a'; b") is None


@pytest.mark.parametrize(
    ("command", "env", "wanted"),
    [
        ("pi", {}, "pi --session '/m e/.pi/agent/sessions/--my-code--/townwatch_ID.jsonl'"),
        ("pi", {"PI_CODING_AGENT_DIR": "/x"}, "pi --session /x/sessions/--my-code--/townwatch_ID.jsonl"),
        ("pi", {"PI_CODING_AGENT_SESSION_DIR": "/x"}, None),
        ("pi -c", {}, None),
        ("HOME=/x pi", {}, None),
        ("sudo -u bot pi", {}, None),
        ("qwen 'fix it'", {}, "qwen --session-id ID 'fix it'"),
        ("aider a.py", {}, "aider --chat-history-file .aider.chats/ID.md a.py"),
        ("aider --restore-chat-history", {}, None),
        ("AIDER_CHAT_HISTORY_FILE=x aider", {}, None),
    ],
)
def test_a_fresh_start_is_named_unless_the_user_has_chosen(command, env, wanted):
    found = pinned(*agent(command), "run", {"HOME": "/m e", **env})
    assert (found and re.sub(r"[0-9a-f]{8}-[0-9a-f-]{27}", "ID", found)) == wanted


def test_a_launch_is_told_only_the_flags_that_choose_its_conversation():
    assert choosing_flags(PROFILES["pi"], "pi --api-key secret --session 'a b.jsonl' go") == "--session 'a b.jsonl'"
