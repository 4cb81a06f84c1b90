import json
from pathlib import Path

import apprise
import pytest

from townwatch.bridges.agent_deck_alerts import Escalations
from townwatch.bridges.agent_deck_files import Deck, Session
from townwatch.hosts.protocol import HostError
from townwatch.messages.speech import Alert
from townwatch.server.assembly import open_tree

SESSIONS = {"ops": Session("1", "conductor-ops"), "lead": Session("2", "lead", group="conductor")}


async def test_telegram_hears_of_conductors_and_the_whole_deck_with_the_plugins_own_token(home, monkeypatch):
    home, sent = Path(home), []

    async def notify(url, title, body):
        service = apprise.Apprise.instantiate(url)
        sent.append((service.bot_token, service.targets[0][0], body))

    (home / "townwatch.toml").write_text('[agent_deck]\ntelegram_chat = "-1001"')
    async with open_tree(home, "offline", dry_run=True) as tree:
        monkeypatch.setattr(tree.machine, "notify", notify)
        channels = Escalations(tree.stewards[0], Deck(home, tree.machine.environ), SESSIONS).channels()
        alerts = [
            Alert("quarantine:ops:1", "high", "ops is quarantined", "ops"),
            Alert("blocked:lead", "high", "lead cannot start", "lead"),
            Alert("mass-death", "high", "Mass death"),
        ]
        with pytest.raises(HostError, match="has no TELEGRAM_BOT_TOKEN"):
            await channels["telegram"](alerts[0])
        (token_file := home / ".claude/channels/telegram/.env").parent.mkdir(parents=True)
        token_file.write_text('TELEGRAM_BOT_TOKEN="123456789:dummy_token-x"\n')
        for alert in alerts:
            await channels["telegram"](alert)
            await channels["escalations.log"](alert)

    assert sent == [
        ("123456789:dummy_token-x", -1001, "[agent-deck watchdog] rate-limit: ops is quarantined"),
        ("123456789:dummy_token-x", -1001, "[agent-deck watchdog] cascade-detected: Mass death"),
    ]
    log = [json.loads(line) for line in (home / "watchdog/escalations.log").read_text().splitlines()]
    assert [(entry["sid"], entry["telegram"]) for entry in log] == [("1", True), ("2", False), (None, True)]
    assert list(log[0]) == ["ts", "severity", "message", "sid", "telegram"]
