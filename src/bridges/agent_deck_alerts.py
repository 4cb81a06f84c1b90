"""Alerts as agent-deck's watchdog gives them: a log, a script and Telegram, each a channel of the Notifier."""

import os
import re
from collections.abc import Mapping
from urllib.parse import quote

from ..actors.shared.steward import Channel
from ..hosts.protocol import HostError
from ..messages.speech import Alert
from .agent_deck_files import Deck, Session
from .bridge import Owner

RATE_LIMIT = re.compile(r"\brate[-_ ]?limit|\b429\b", re.IGNORECASE)
TOKEN_FILE = "~/.claude/channels/telegram/.env"
SEVERITIES = {
    "quarantine": "rate-limit",
    "limit": "rate-limit",
    "blocked": "restart-failed",
    "mass-death": "cascade-detected",
    "login": "auth-hold",
}
"""What agent-deck's watchdog calls our alerts. The others go by their own topic."""


def severity(alert: Alert) -> str:
    topic = alert.key.partition(":")[0]
    return "rate-limit" if topic == "blocked" and RATE_LIMIT.search(alert.message) else SEVERITIES.get(topic, topic)


class Escalations:
    def __init__(self, owner: Owner, deck: Deck, sessions: Mapping[str, Session]) -> None:
        self._owner, self._deck, self._sessions = owner, deck, sessions
        self._ties, self._config = owner.ties, owner.ties.settings.config.agent_deck

    def channels(self) -> dict[str, Channel]:
        telegram = {"telegram": self._by_telegram} if self._config.telegram_chat else {}
        return {"escalations.log": self._by_log, "escalate.sh": self._by_script, **telegram}

    def _for_telegram(self, alert: Alert) -> bool:
        session = self._sessions.get(alert.agent)
        return bool(self._config.telegram_chat and (session.important if session else not alert.agent))

    async def _by_log(self, alert: Alert) -> None:
        if self._owner.concerns_us(alert):
            session = self._sessions.get(alert.agent)
            entry = {"severity": severity(alert), "message": alert.message, "sid": session.id if session else None}
            self._deck.log("escalations.log", ts=self._ties.clock.wall(), **entry, telegram=self._for_telegram(alert))

    async def _by_script(self, alert: Alert) -> None:
        if self._owner.concerns_us(alert) and os.access(script := self._deck.root / "watchdog/escalate.sh", os.X_OK):
            # Its exit status has never meant anything, so it is no reason to run it again.
            await self._ties.machine.run([str(script), severity(alert), alert.message], timeout=self._config.timeout)

    async def _by_telegram(self, alert: Alert) -> None:
        if self._for_telegram(alert):
            if not (token := self._deck.variable(TOKEN_FILE, "TELEGRAM_BOT_TOKEN")):
                raise HostError(f"{TOKEN_FILE} has no TELEGRAM_BOT_TOKEN")
            url = f"tgram://{quote(token, safe=':')}/{quote(self._config.telegram_chat, safe='@')}"
            await self._ties.machine.notify(url, "", f"[agent-deck watchdog] {severity(alert)}: {alert.message}")
