import shlex
import subprocess
import uuid

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.screens.drawn import PROFILES
from townwatch.messages.config import Agent
from townwatch.policy import resume


def resumed(agent, conversation):
    return resume.resumed(PROFILES[agent.kind], agent, conversation)


def pinned(agent, run):
    return resume.pinned(PROFILES[agent.kind], agent, run)


CONTINUE = shlex.quote(resume.CONTINUE)
REWRITTEN = [
    ("claude", "claude", "claude --resume ID"),
    ("claude", "claude --model opus --verbose", "claude --resume ID --model opus --verbose"),
    ("claude", "claude -c --fork-session --model=opus", "claude --resume ID --model=opus"),
    ("claude", "claude --resume old -n api", "claude --resume ID -n api"),
    ("claude", "claude -r --verbose", "claude --resume ID --verbose"),
    ("claude", "claude -rold --session-id=old", "claude --resume ID"),
    ("claude", "claude --verbose 'fix the parser' --model opus", "claude --resume ID --verbose --model opus"),
    ("claude", "claude --add-dir a b -- 'fix it'", "claude --resume ID --add-dir a b"),
    ("claude", "claude --tools '' --ide go", "claude --resume ID --tools '' --ide"),
    ("claude", "claude --system-prompt '- be brief' go", "claude --resume ID --system-prompt '- be brief'"),
    ("claude", "claude --system-prompt --continue go", "claude --resume ID --system-prompt --continue"),
    ("claude", "claude --next-years-flag 5", "claude --resume ID --next-years-flag 5"),
    ("claude", "env A=/x/claude /opt/bin/claude -c", "env A=/x/claude /opt/bin/claude --resume ID"),
    ("claude", "npx -y @anthropic-ai/claude-code@2 go", "npx -y @anthropic-ai/claude-code@2 --resume ID"),
    ("codex", "codex -c a=1 'fix it'", "codex resume ID --no-daemon -c a=1"),
    ("codex", "codex -m o3 resume --last --no-daemon", "codex resume ID -m o3 --no-daemon"),
    ("codex", "codex fork old go -i a.png b.png -p work", "codex resume ID --no-daemon -p work"),
    ("gemini", "gemini -y 'fix it'", "gemini --resume ID -y"),
    ("gemini", "gemini -i 'fix it' -m pro -r latest", "gemini --resume ID -m pro"),
    ("gemini", "gemini --sandbox false -e one go", "gemini --resume ID --sandbox false -e one"),
    ("codex", "codex resume old exec", "codex resume ID --no-daemon"),
    ("claude", "claude -p 'fix it' --tools Bash Edit", f"claude -p --tools Bash Edit --resume ID {CONTINUE}"),
    (
        "claude",
        "claude -c --print --output-format json go",
        f"claude --print --output-format json --resume ID {CONTINUE}",
    ),
    (
        "codex",
        "codex -m o3 exec --json 'fix it' -s read-only",
        f"codex -m o3 exec --json -s read-only resume ID {CONTINUE}",
    ),
    ("codex", "codex e resume old -o out -", f"codex e -o out resume ID {CONTINUE}"),
]
REFUSED = [
    ("generic", "claude"),
    ("claude", ""),
    ("claude", "./start.sh claude"),
    ("claude", "sudo -u claude claude"),
    ("claude", "claude -p --input-format stream-json"),
    ("claude", "claude -cp"),
    ("claude", "claude --no-session-persistence"),
    ("claude", "claude --next-years-flag 'value or prompt'"),
    ("claude", "npx claude -- --model opus"),
    ("codex", "codex exec --ephemeral go"),
    ("codex", "codex exec review"),
    ("codex", "codex --worktree"),
    ("gemini", "gemini --prompt=question"),
]


@pytest.mark.parametrize(("kind", "before", "after"), REWRITTEN)
def test_flags_are_kept_and_the_prompt_and_other_conversations_are_dropped(kind, before, after):
    assert resumed(Agent(kind=kind, command=before), "ID") == after
    assert resumed(Agent(kind=kind, command=tuple(shlex.split(before))), "ID") == tuple(shlex.split(after))


@pytest.mark.parametrize(("kind", "command"), REFUSED)
def test_a_command_that_is_not_plainly_one_conversation_is_not_resumed(kind, command):
    assert resumed(Agent(kind=kind, command=command), "ID") is None
    assert resumed(Agent(kind=kind, command=tuple(shlex.split(command))), "ID") is None


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("cd claude && claude --model y; echo 'a;b'", "cd claude && claude --resume ID --model y; echo 'a;b'"),
        ("A=$B exec ~/bin/claude --model $M -c", "A=$B exec ~/bin/claude --resume ID --model $M"),
        ('claude "$(cat "my prompt")" --add-dir ~/*', "claude --resume ID --add-dir ~/*"),
        ("claude -c 2>>log | cat", "claude --resume ID 2>>log | cat"),
        ("(claude \\\n  --verbose go) # claude's\nsleep 1", "(claude --resume ID --verbose) # claude's\nsleep 1"),
        ("claude $FLAGS", None),
        ('claude "$@"', None),
        ("cat prompt | claude", None),
        ("cat prompt | (claude)", None),
        ("claude <prompt", None),
        ("claude <<END\ngo\nEND", None),
        ("claude -c || claude", None),
        ("claude 'unbalanced", None),
    ],
)
def test_a_script_keeps_its_meaning_or_is_not_resumed(before, after):
    assert resumed(Agent(kind="claude", command=before), "ID") == after


def test_a_script_given_to_a_shell_is_rewritten_in_place():
    agent = Agent(kind="claude", command=("bash", "-lc", "cd x && claude -c"))
    assert resumed(agent, "ID") == ("bash", "-lc", "cd x && claude --resume ID")


@settings(deadline=None)
@given(st.text(st.characters(codec="utf-8", exclude_characters="\0") | st.sampled_from("'\"\\$`;&|()#\n -")))
def test_a_real_shell_gives_the_agent_any_value_unchanged(value):
    script = resumed(Agent(kind="claude", command=f"claude --system-prompt {shlex.quote(value)} 'a prompt'"), "ID")
    shown = subprocess.run(["sh", "-c", f"claude() {{ printf '%s\\0' \"$@\"; }}; {script}"], capture_output=True)
    assert shown.stdout.decode().split("\0") == ["--resume", "ID", "--system-prompt", value, ""]


@settings(deadline=None)
@given(st.sampled_from(["claude", "codex", "gemini"]), st.text("claudex -=$'\"\\(){}|&;<>\n#`"))
def test_any_command_gives_a_resuming_one_or_none(kind, tail):
    script = resumed(Agent(kind=kind, command=f"{kind} {tail}"), "ID")
    assert script is None or "resume ID" in script


@pytest.mark.parametrize("resume", [True, "tool --load '{id}'", ("sh", "-c", "tool {id}")])
@pytest.mark.parametrize("hostile", ["", "--yolo", "a b", "a;b", "$(b)", "a'b", "a\n", "../a", "a\0", "a" * 999])
def test_an_id_that_could_be_more_than_a_word_is_refused(resume, hostile):
    assert resumed(Agent(kind="claude", command="claude", resume=resume), hostile) is None


@pytest.mark.parametrize("off", [False, "", ()])
def test_resuming_can_be_turned_off(off):
    assert resumed(Agent(kind="claude", command="claude", resume=off), "ID") is None


def test_an_override_applies_to_any_kind():
    assert resumed(Agent(resume="tool --load {id} ${HOME}"), "a-1") == "tool --load a-1 ${HOME}"
    assert resumed(Agent(resume=("tool", "--load={id}")), "a-1") == ("tool", "--load=a-1")


@pytest.mark.parametrize("override", ["tool --last", ("tool", "--last"), ("{", "id}")])
def test_an_override_without_a_placeholder_needs_no_id(override):
    assert resumed(Agent(resume=override), "") == override


def test_gemini_is_pinned_to_a_new_uuid_and_keeps_its_prompt():
    agent = Agent(kind="gemini", command=("gemini", "-y", "fix it"))
    program, flag, session, *rest = pinned(agent, "run-1")
    assert (program, flag, rest) == ("gemini", "--session-id", ["-y", "fix it"])
    assert uuid.UUID(session) != uuid.UUID(pinned(agent, "run-2")[2])


@pytest.mark.parametrize("command", ["codex 'fix it'", "codex --no-daemon 'fix it'"])
def test_codex_is_pinned_by_keeping_it_from_the_shared_daemon(command):
    assert pinned(Agent(kind="codex", command=command), "run-1") == "codex --no-daemon 'fix it'"


@pytest.mark.parametrize("command", ["claude", "gemini -r latest", "gemini --session-id mine"])
def test_an_agent_that_needs_no_pin_or_chose_its_conversation_is_left_alone(command):
    assert pinned(Agent(kind=command.split()[0], command=command), "run-1") is None


@pytest.mark.parametrize(
    ("command", "one_shot"),
    [("claude -p go", True), ("codex -m o3 exec go", True), ("codex -p work", False), ("claude go", False)],
)
def test_a_one_shot_command_is_known_as_one(command, one_shot):
    kind = command.split()[0]
    assert resume.is_one_shot(PROFILES[kind], Agent(kind=kind, command=command)) == one_shot


def test_a_one_shot_command_is_not_given_the_switches_of_an_interactive_one():
    assert pinned(Agent(kind="codex", command="codex exec go"), "run-1") is None


def test_the_prompt_to_continue_is_one_word_and_never_a_flag():
    script = resume.resumed(PROFILES["claude"], Agent(kind="claude", command="claude -p go"), "ID", "--yolo; it's $A")
    assert shlex.split(script) == ["claude", "-p", "--resume", "ID", "yolo; it's $A"]


@pytest.mark.parametrize(
    ("kind", "command", "guesses"),
    [
        ("claude", True, False),
        ("claude", "claude --continue", True),
        ("claude", ("claude", "-c", "--model", "opus"), True),
        ("claude", "claude --resume {id}", False),
        ("claude", "claude --resume=parser", False),
        ("claude", "./back-to-work.sh", False),
        ("codex", "codex resume --last", True),
        ("gemini", "gemini --resume latest", True),
        ("aider", "aider --restore-chat-history", True),
        ("aider", "aider --restore-chat-history --chat-history-file api.md", False),
        ("generic", "./job --continue", False),
    ],
)
def test_a_resume_command_that_names_no_conversation_is_known(kind, command, guesses):
    assert resume.takes_the_latest(PROFILES[kind], Agent(kind=kind, command=kind, resume=command)) == guesses
