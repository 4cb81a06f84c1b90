import pytest

from townwatch.kinds import load_profiles
from townwatch.messages.config import Agent
from townwatch.messages.custody import Custody
from townwatch.messages.host import Exit, Pane, Process, Screen
from townwatch.policy import programs
from townwatch.policy.adoption import Leaving, was_quit
from townwatch.policy.discovery import KEPT_WITHOUT_A_PANE, Sighting, kind_of, makes_way, name_for
from townwatch.screens import plain
from townwatch.screens.shell_prompt import alone_at_prompt, empty_prompt, needs_redraw, said_farewell

PROFILES = load_profiles()


@pytest.mark.parametrize(
    ("directory", "name"),
    [
        ("/code/web", "web"),
        ("/code/api/", "api-3"),
        ("/code/.dot files; rm", "dot-files-rm"),
        ("/code/--help", "help"),
        ("/code/überall", "überall"),
        ("/code/bad\udcffbytes", "bad-bytes"),
        ("/code/" + "long" * 99, "long" * 6),
        ("/code/deacon", "deacon-2"),
        ("/", "claude"),
    ],
)
def test_an_agent_is_named_for_its_directory(directory, name):
    assert name_for(directory, "claude", {"api", "api-2"}) == name


@pytest.mark.parametrize(
    ("argv", "kind"),
    [
        (["claude", "--model", "mcp"], "claude"),
        (["claude", "mcp", "serve"], "generic"),
        (["node", "/usr/bin/codex", "login"], "generic"),
        (["node", "/usr/bin/codex", "--worktree"], "codex"),
        (["npm exec @google/gemini-cli"], "gemini"),
        (["/my tools/claude"], "claude"),
        (["vim", "claude"], "generic"),
    ],
)
def test_only_a_conversation_is_an_agent(argv, kind):
    assert kind_of(PROFILES, programs.command(argv)) == kind


@pytest.mark.parametrize(
    ("server", "new_in", "after", "leaves"),
    [
        (1, None, 10 * KEPT_WITHOUT_A_PANE, False),
        (1, ("%1", "/web"), 0, True),
        (1, ("%2", "/api"), 0, False),
        (2, None, 60, False),
        (2, None, KEPT_WITHOUT_A_PANE + 1, True),
        (2, ("%1", "/web"), 0, False),
        (2, ("%2", "/api"), 0, True),
    ],
)
def test_a_dead_agent_is_listed_until_another_takes_its_place(server, new_in, after, leaves):
    panes = {id: Pane(id, server, "work", 7) for id in ("%1", "%2")}
    new = [Sighting(panes[new_in[0]], Process(8, ""), "claude", ("claude",), new_in[1])] if new_in else []
    assert makes_way(Agent(cwd="/api", server=1, pane="%1"), Custody(), list(panes.values()), new, after) == leaves


@pytest.mark.parametrize(
    ("exit", "evidence", "quit"),
    [
        (Exit(), "", False),
        (Exit(), "said_goodbye", True),
        (Exit(1), "said_goodbye", False),
        (Exit(signal=9), "said_goodbye", False),
        (Exit(1), "was_declined", True),
        (Exit(signal=9), "was_declined", False),
        (Exit(signal=1), "pane_closed", True),
        (Exit(130), "", True),
    ],
)
def test_what_nothing_explains_is_a_crash(exit, evidence, quit):
    assert was_quit(Leaving(exit, *(field == evidence for field in Leaving._fields[1:]))) == quit


def screen(text):
    """The cursor is at the bar."""
    *above, before = plain(text.partition("|")[0]).split("\n")
    return Screen(text.replace("|", ""), cursor=(len(before), len(above)))


@pytest.mark.parametrize(
    "text",
    [
        *("$ |", "me@box:~/api$ |", "root@box:/# |", "me@mac api % |", "me@box ~/api (main) [SIGKILL]> |"),
        *("~/api on main\n❯ |", "➜  api git:(main) ✗ |", "➜  api |", "❯ |            12:30", "Killed\n$ |────"),
        "$ |\x1b[38;5;246mfor shortcuts",
    ],
)
def test_an_empty_prompt(text):
    assert empty_prompt(screen(text))


@pytest.mark.parametrize(
    "text",
    [
        *("$ rm -rf |", "$ rm|", "$ cat x > |", "❯ cat x > |", "$ echo 5 % |", "$ |rm -rf build", "➜  api rm |"),
        *("$ echo 'open\n> |", "dquote> |", "Password: |", "|", "$ sleep 5\n|", "(reverse-i-search)`': |", "(odd) |"),
    ],
)
def test_a_prompt_that_is_in_use_or_unknown(text):
    assert not empty_prompt(screen(text))


@pytest.mark.parametrize(
    ("text", "alone"),
    [("$  sh /a/b|", True), ("$  sh /\na/b|", True), ("$ rm sh /a/b|", False), ("$  sh /a/bx|", False), ("$ |", False)],
)
def test_enter_needs_our_line_alone_at_the_prompt(text, alone):
    assert alone_at_prompt(screen(text), " sh /a/b") == alone


@pytest.mark.parametrize(
    ("since", "said"),
    [
        ("$ ", True),
        ("$ ls\nsrc\n$ ", True),
        ("$ claude -c\nError\n$ ", False),
        ("❯\n  ? for shortcuts\nKilled\n$ ", False),
    ],
)
def test_the_farewell_of_an_earlier_agent_does_not_count(since, said):
    text = f"Resume this session with:\nclaude --resume 1\n{since}"
    assert said_farewell(PROFILES["claude"], Screen(text)) == said


@pytest.mark.parametrize(
    ("text", "untouched", "needed"),
    [
        ("› |Killeddex to do anything\ndev:web$ ────\n  ? for shortcuts", False, True),
        ("› Killed\ndev:web$ ────\n  ? for shortcuts|", True, True),
        ("› rm -rf|\ndev:web$ ────\n  ? for shortcuts", False, False),
        ("› Killed\ndev:web$ |────\n  ? for shortcuts", True, False),
        ("dev:web$ rm -rf|", True, False),
    ],
)
def test_a_shell_is_asked_to_redraw_only_under_a_dead_agents_drawing(text, untouched, needed):
    assert needs_redraw(load_profiles()["codex"], screen(text), untouched=untouched) == needed
