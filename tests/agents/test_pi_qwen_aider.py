"""The records of pi, Qwen Code and Aider, read beside the real programs."""

import contextlib
import dataclasses
import json

import psutil
import pytest

from tests.agents.watched import SETTINGS
from tests.screens.drawn import PROFILES
from townwatch.hosts.processes.inspection import LocalInspector
from townwatch.hosts.processes.local import identify
from townwatch.hosts.processes.tables import local_table
from townwatch.kinds.records import follow
from townwatch.messages.records import Turn
from townwatch.policy.resume import CONTINUE
from townwatch.screens import guess_kind

pytestmark = pytest.mark.agents
each_kind = pytest.mark.parametrize("program", ["pi", "qwen", "aider"])


def reading(lab, agent, pid):
    """Gives a function that waits for a turn with these fields."""
    follower = follow(PROFILES[agent.kind], identify(pid), agent.cwd, lab.env, LocalInspector(local_table()))

    def reaches(**fields):
        def found():
            turn = follower.read() or Turn()
            reaches.last = turn
            return turn if all(getattr(turn, key) == value for key, value in fields.items()) else None

        try:
            return lab.until(found)
        except AssertionError as error:
            raise AssertionError(f"Wanted {fields}, and last read {reaches.last}") from error

    return reaches


def status(lab, name):
    return next(each for each in json.loads(lab.townwatch("status", "--json").stdout)["agents"] if each["name"] == name)


def prompts(lab, name):
    return (json.loads(lab.townwatch("explain", name, "--json").stdout)["turn"] or {}).get("prompts")


def kill(lab, name):
    root = psutil.Process(int(lab.tmux("display", "-p", "-t", f"={name}:", "#{pane_pid}")))
    for member in [*root.children(recursive=True), root]:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()


@each_kind
def test_the_turns_of_an_agent_that_a_person_started(lab, program):
    agent, profile = lab.agent(program), PROFILES[program]
    reaches = reading(lab, agent, pid := lab.start(agent))
    lab.script(program, "say Shall I go on?")
    lab.say(agent, "Begin")
    assert guess_kind(PROFILES, psutil.Process(pid).cmdline()) == program
    turn = reaches(last_words="Shall I go on?", state="none" if program == "aider" else "ended", prompts=1)
    assert (turn.asks, turn.version) == (program != "aider", profile.tested[-1])
    assert turn.conversation.id
    assert turn.tokens > 1000

    lab.script(program, "hang")
    lab.say(agent, "Hang")
    reaches(state="running", prompts=2)
    lab.tmux("send-keys", "-t", f"={program}:", *profile.interrupt)
    reaches(state="interrupted")

    lab.script(program, "401")
    lab.say(agent, "Log in")
    reaches(state="failed", failure="auth-error", passing=False)

    lab.script(program, "429")
    lab.say(agent, "Wait")
    reaches(state="running", failure="rate-limited", passing=True, work=turn.work, tokens=turn.tokens)
    lab.script(program, "say Through")
    reaches(last_words="Through", failure="", prompts=4)

    lab.script(program, "context")
    lab.say(agent, "Overflow")
    reaches(state="failed", failure="context-full")


@pytest.mark.parametrize("program", ["pi", "qwen"])
def test_it_is_followed_into_a_new_conversation(lab, program):
    agent = lab.agent(program)
    reaches = reading(lab, agent, lab.start(agent))
    lab.say(agent, "Remember the walrus")
    first = reaches(state="ended").conversation
    lab.type(agent, "/new")
    lab.until(
        lambda: lab.tmux("send-keys", "-t", f"={program}:", "Enter") or "walrus" not in lab.screen(program), every=1
    )
    lab.script(program, "loop true")
    lab.say(agent, "Loop")
    turn = reaches(prompts=2, trouble="")
    assert turn.conversation.id not in ("", first.id)


@each_kind
def test_of_two_in_one_directory_the_killed_one_returns_to_its_own_conversation(lab, program):
    ours, other = lab.agent(program, "ours"), lab.agent(program, "other")
    lab.configure(**SETTINGS)
    lab.add(ours)
    lab.add(other)
    lab.townwatch("up")
    lab.script("ours", "say Noted: tusks")
    lab.say(ours, "Remember the walrus")
    lab.say(other, "Remember the pelican")
    lab.until(lambda: all(status(lab, name)["tokens"] for name in ("ours", "other")))

    kill(lab, "ours")
    lab.until(lambda: status(lab, "ours")["restarts"])
    lab.until(lambda: ("Restored previous" if program == "aider" else "tusks") in lab.screen("ours"))
    request = lab.say(ours, "Which animal was it")
    assert "walrus" in request.body
    assert "tusks" in request.body
    assert "pelican" not in request.body
    lab.until(lambda: prompts(lab, "ours") == 1)


@pytest.mark.parametrize(("program", "flag"), [("pi", "-p"), ("qwen", "--yolo"), ("aider", "-m")])
def test_a_one_shot_command_is_told_to_continue(lab, program, flag):
    agent = lab.agent(program)
    lab.configure(**SETTINGS)
    lab.add(dataclasses.replace(agent, command=(*agent.command, flag, "Remember the walrus")))
    # Until its first reply, pi has written nothing.
    lab.script(program, "tool python3 -c 'import time; time.sleep(60)'" if program == "pi" else "hang")
    lab.townwatch("up")
    lab.until(lambda: lab.requests(program))
    lab.until(lambda: prompts(lab, program))
    lab.script(program, "ok" if program == "pi" else "hang")
    kill(lab, program)
    request = lab.until(lambda: [each for each in lab.requests(program) if CONTINUE in each.prompt])[0]
    assert "walrus" in request.body
    lab.script(program, "ok")
    lab.until(lambda: status(lab, program)["state"] == "done")
