"""Typing is safe, or does not happen."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.e2e.town import APPROVAL, long_line
from tests.support import wait_for

TEXTS = [
    "--force; -t x \\; #{pane_id} #(true) $(echo no) `echo no` $HOME ~ 'a' \"b\" Enter C-c é 🙂 ends with;",
    long_line(),
]


def test_any_text_arrives_as_written_and_one_message_at_a_time(town):
    plain, claude = town.agent("plain"), town.agent("claude", "claude")
    town.start()
    for agent in (plain, claude):
        agent.up()
        town.until(agent.name, "idle")
    sent = [(name, text) for name in ("plain", "claude") for text in (*TEXTS, "one\ntwo\x1b[201~\x03\x07")]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda each: town("nudge", each[0], "--", each[1]), sent))
    wait_for(lambda: len(plain.messages) == 3)
    assert sorted(plain.messages) == sorted([*TEXTS, "one two[201~"])
    assert sorted(claude.messages) == sorted([*TEXTS, "one\ntwo[201~"])
    assert "empty" in town("nudge", "plain", "\x03", code=2)
    assert "claude" in town("nudge", "cluade", "hello", code=2)


@pytest.mark.parametrize("kind", ["generic", "claude"])
def test_characters_that_the_pane_does_not_show_jam_nothing(town, kind):
    api = town.agent("api", kind, run="printf '> '")
    town.start()
    town.until("api", "idle", pid=api.up())
    town("nudge", "api", "│ new \U0001fae9 and unassigned \U0003fffd, \u202ereversed │")
    wait_for(lambda: api.messages == ["│ new \U0001fae9 and unassigned \U0003fffd, reversed │"])


def test_a_nudge_that_ends_the_agent_is_not_reported_as_unsent(town):
    town.configure(agents={"api": {"command": "echo ready; exec head -n 1", "restart": "never"}})
    town.start()
    town.until("api", "idle")
    with town.spawn("nudge", "api", "bye") as nudge:
        said = "".join(nudge.communicate())
    assert "submitted" in said or "it ended after the text was sent" in said


def test_a_draft_is_left_alone_and_a_message_that_falls_due_waits_for_it(town):
    town.configure(patrol={"waiting_after": 0})
    api, _ = town.agent("api", "claude"), town.agent("boss")
    town.start()
    town.until("api", "idle", pid=api.up())
    town.tmux("send-keys", "-t", "=api:", "-l", "half a sent")
    town.until("api", "draft")
    town.watch(api, parent="boss")
    town.reload()
    assert "draft" in town("nudge", "api", "hello", code=3)
    town.patrols(10)
    assert api.input == "half a sent"

    town.tmux("send-keys", "-t", "=api:", "ence", "Enter")
    wait_for(lambda: len(api.messages) == 2)
    assert api.messages == ["half a sentence", "report status?"]


def test_dialogs_get_no_byte_and_a_person_is_told_once(town):
    trust = [" Trust this folder?", " /srv/project", "", "MENU", "", " enter to confirm · esc to cancel"]
    wizard = ["   Welcome to the new setup", "   ◇ colours   ◆ telemetry"]
    agents = {
        "approval": town.fake("approval", "claude", **APPROVAL),
        "startup-dialog": town.fake("trust", "claude", dialog=trust, menu=["No, exit", "Yes, I trust this folder"]),
        "unknown": town.fake("wizard", "claude", dialog=wizard),
    }
    town.agent("boss")
    for agent in agents.values():
        town.watch(agent, prompt="Get to work", parent="boss")
    town.configure(patrol={"stalled_after": 0.2, "waiting_after": 0})
    town.start()
    for agent in agents.values():
        agent.up()
    town.reload(patrol={"startup_grace": 0})
    for state, agent in agents.items():
        town.until(agent.name, state, pid=agent.up())
        town.event("escalation.sent", agent.name)
        assert "nothing was typed" in town("nudge", agent.name, "yes", code=3)
    town("warrant", "file", "approval", "--reason", "silent")
    assert "approval" in town.event("dance.pardoned", "approval")["reason"]
    town.kill()
    town.start()
    town.patrols(10)

    for agent in agents.values():
        assert agent.undisturbed and len(town.alerts(agent.name)) == 1
    mail = {each["subject"].split()[0]: each["body"] for each in town.json("mail", "inbox")}
    assert "telemetry" in mail["wizard"] and "attach wizard" in mail["wizard"]

    agents["startup-dialog"].do(dialog=None)
    wait_for(lambda: "Get to work" in agents["startup-dialog"].messages)


def test_a_nudge_never_interrupts_a_turn_or_sends_ghost_text(town):
    busy, haunted = town.agent("busy", "claude", busy=True), town.agent("haunted", "claude", ghost="delete the tests")
    town.start()
    for agent, state in ((busy, "working"), (haunted, "idle")):
        town.until(agent.name, state)
        town("nudge", agent.name, "hello")
        assert agent.input == "\x1b[200~hello\x1b[201~\r"
    assert town.status()["busy"]["state"] == "working"


def test_only_the_agents_own_pane_is_typed_into(town):
    api, logger = town.agent("api", "claude"), town.fake("logger")
    town.start()
    town.until("api", "idle")
    town.tmux("split-window", "-b", "-t", "=api:", *logger.argv)
    logger.up()
    town("nudge", "api", "hello")
    assert api.messages == ["hello"]
    assert "hello" in town("peek", "api")

    api.crash()
    town.until("api", "idle", pid=api.up(2))
    town("stop", "api")
    assert logger.undisturbed


def test_a_swallowed_enter_is_retried_alone_and_never_into_a_dialog(town):
    hasty = town.agent("hasty", "claude", paste_window=0.12)
    slow = town.agent("slow", "claude", lag=1, lost_enters=1)
    asking = town.agent("asking", "claude", lost_enters=1, on_enter_lost=APPROVAL)
    town.start()
    text = " ".join(["four kilobytes"] * 270)
    for name in ("hasty", "slow", "asking"):
        town.until(name, "idle")
    with ThreadPoolExecutor(3) as pool:
        nudges = [("hasty", "hello", 0), ("slow", text, 0), ("asking", "hello", 1)]
        list(pool.map(lambda each: town("nudge", *each[:2], code=each[2]), nudges))
    town.patrols()
    assert [message.rstrip("\n") for message in hasty.messages] == ["hello"]
    assert slow.messages == [text] and slow.input == f"\x1b[200~{text}\x1b[201~\r\r"
    assert asking.input.count("\r") == 1 and not asking.log("chose")


def test_input_that_is_off_delays_a_message_and_is_no_unanswered_check_but_forgotten_copy_mode_is_left(town):
    town.configure(dogs={"timeouts": [0.2, 0.2, 0.2]})
    api = town.watch(town.fake("api", "claude", **APPROVAL), prompt="Get to work")
    accused = town.agent("accused", "claude")
    town.start()
    town.until("api", "approval")
    town.until("accused", "idle")
    town.tmux("select-pane", "-d", "-t", "=api:", ";", "select-pane", "-d", "-t", "=accused:")
    api.do(dialog=None)
    town("warrant", "file", "accused", "--reason", "quiet")
    assert "copy mode" in town("nudge", "api", "hello", code=3)
    town.patrols(15)
    assert api.undisturbed and accused.undisturbed
    assert not town.recorded("dance.interrogated")

    town.reload(dogs={"timeouts": [8, 60, 60]})
    for pane in ("=api:", "=accused:"):
        town.tmux("copy-mode", "-t", pane, ";", "select-pane", "-e", "-t", pane)
    town.event("dance.pardoned", "accused")
    wait_for(lambda: api.messages)
    town.patrols()
    assert api.messages == ["Get to work"] and "Attempt: 1/3" in accused.messages[0]


def test_a_prompt_is_typed_once_into_each_fresh_start(town):
    api = town.watch(town.fake("api", "claude"), prompt="Fix the parser")
    town.start()
    town.event("agent.nudged", "api")
    town.kill()
    town.start()
    town.patrols()
    assert api.messages == ["Fix the parser"]
    town("restart", "api", "--fresh")
    town.event("agent.nudged", "api", count=2)
    assert [entry["pid"] for entry in api.log("message")] == [start["pid"] for start in api.starts]


def test_a_frozen_agent_gets_one_message_when_it_thaws_and_no_pile(town):
    api = town.agent("api", "claude")
    town.start()
    town.until("api", "idle")
    api.do(frozen=True)
    town.reload(courier={"confirm": 1})
    assert "reaches it if" in town("nudge", "api", "hello", code=1)
    assert "reaches it if" not in town("nudge", "api", "again", code=1)
    api.do(frozen=False)
    wait_for(lambda: api.messages)
    town.patrols()
    assert api.messages == ["hello"] and "again" not in api.input
