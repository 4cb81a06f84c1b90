"""The bridges' configuration, and the other programs' settings that they read."""

import fcntl
from pathlib import Path

import pytest

from townwatch.bridges.agent_deck_files import Deck
from townwatch.bridges.gastown_files import DAEMON_LOCK, Town, sockets
from townwatch.config.read import parse_in_town
from townwatch.hosts.protocol import HostError
from townwatch.messages.config import AgentDeck, Config
from townwatch.messages.errors import BadInput

UNIT = {
    "AGENT_DECK_ROOT": "~/deck",
    "AGENT_DECK_BIN": "/opt/agent-deck",
    "AGENT_DECK_PROFILE": "work",
    "TELEGRAM_ESCALATION_CHAT_ID": "-1001",
    "POLLER_RESTART_DEDUP_S": "1",
    "WAITING_PATROL_THRESHOLD_S": "2",
    "WAITING_PATROL_NUDGE_DEDUP_S": "3",
    "MIN_GLOBAL_RESTART_INTERVAL_S": "4.5",
}


def parse(text, **environ):
    return parse_in_town(text, Path("/home/someone/.townwatch"), {"HOME": "/home/someone", **environ})[0]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return str(path)


def test_an_empty_table_turns_its_bridge_on():
    config = parse("[gastown]\n[beads]\n[agent_deck]\ntelegram_chat = -1001")
    assert (config.gastown.root, config.beads.dir) == ("/home/someone/gt", "/home/someone/gt")
    assert config.agent_deck == AgentDeck("/home/someone/.agent-deck", telegram_chat="-1001")
    assert parse("[beads]").beads.dir == "/home/someone/.townwatch"


def test_the_eight_variables_override_the_file_but_only_with_the_bridge_on():
    config = parse('[agent_deck]\nprofile = "home"\n[restart]\ngap = "1h"', **UNIT)
    assert config.agent_deck == AgentDeck("/home/someone/deck", "/opt/agent-deck", "work", "-1001")
    patrol = config.patrol
    assert (patrol.sidecar_gap, patrol.waiting_after, patrol.nudge_gap, config.restart.gap) == (1, 2, 3, 4.5)
    assert parse("", **UNIT) == Config()


@pytest.mark.parametrize(
    ("text", "environ", "words"),
    [
        ("[agent_deck]", {"POLLER_RESTART_DEDUP_S": "soon"}, "POLLER_RESTART_DEDUP_S in the environment"),
        ('gastown.restart = ["polecats"]', {}, 'Did you mean "polecat"'),
        ('beads.bin = ""', {}, "names no program"),
        ('beads.ids = { town = "--all" }', {}, "the id of a bead"),
    ],
)
def test_a_mistake_is_named(text, environ, words):
    with pytest.raises(BadInput, match=words):
        parse(text, **environ)


def test_the_socket_is_named_as_gt_names_it(tmp_path):
    assert sockets("/srv/gt", {}) == sockets("/srv/gt", {"GT_TMUX_SOCKET": "auto"}) == ["gt-b014d6", "gt"]
    assert sockets("/srv/gt", {"GT_TMUX_SOCKET": "mine"}) == ["mine"]
    assert sockets("/srv/_My  Town_", {})[1] == "my-town"
    assert "default" not in sockets("/srv/___", {})


def test_rigs_come_from_the_spare_file_if_the_first_is_torn_and_are_unknown_without_it(tmp_path):
    write(tmp_path / "mayor/rigs.json", '{"rigs": {"sh')
    with pytest.raises(HostError, match=r"rigs\.json cannot be read"):
        Town(tmp_path).residents()
    write(tmp_path / "rigs.json", '{"rigs": {"shop": {"beads": {"prefix": "sh"}}, "lab": {}}}')
    addresses = {name: each.address for name, each in Town(tmp_path).residents().items()}
    assert (addresses["sh-witness"], addresses["gt-refinery"]) == ("shop/witness", "lab/refinery")


@pytest.mark.parametrize(
    ("wisp", "allowed"),
    [("{}", True), ('{"values": {"auto_restart": false}}', False), ('{"blocked": ["auto_restart"]}', False)],
)
def test_a_rig_can_forbid_restarts(tmp_path, wisp, allowed):
    write(tmp_path / ".beads-wisp/config/shop.json", wisp)
    assert Town(tmp_path).rig("shop").auto_restart is allowed


def test_testing_a_lock_neither_creates_nor_keeps_it(tmp_path):
    town = Town(tmp_path)
    assert not town.is_locked(DAEMON_LOCK) and not list(tmp_path.iterdir())
    with open(write(tmp_path / DAEMON_LOCK, "")) as lock:
        assert not town.is_locked(DAEMON_LOCK)
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert town.is_locked(DAEMON_LOCK)


def test_agent_decks_settings_are_found_in_its_new_place_first(tmp_path):
    deck = Deck(tmp_path / "old", {"HOME": str(tmp_path)})
    assert deck.settings().socket == "default"
    write(tmp_path / "old/config.toml", 'tmux.socket_name = "old"')
    write(
        new := tmp_path / ".config/agent-deck/config.toml", 'tmux.socket_name = "new"\ngroups.a.claude.env_file = "g"'
    )
    assert (deck.settings().socket, deck.settings().env_file("conductor-x", "a")) == ("new", "g")
    write(new, "[tmux")
    with pytest.raises(HostError):
        deck.settings()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("DIR=/a\nexport DIR=~/b # the later one", "/home/someone/b"),
        ('DIR="${HOME}/a b"\r\n', "/home/someone/a b"),
        ("DIR='$HOME'", "$HOME"),
        ('DIR="~/a"', "~/a"),
        ("DIR=$XDG_STATE_HOME/a", ""),
        ('DIR="$HOME"/a', ""),
        ("# DIR=/a\nOTHER_DIR=/b", ""),
    ],
)
def test_an_env_file_gives_what_a_shell_would_or_nothing(tmp_path, text, value):
    assert Deck(tmp_path, {"HOME": "/home/someone"}).variable(write(tmp_path / "env", text), "DIR") == value
