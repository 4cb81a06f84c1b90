"""Mail to the Deacon in which an agent asks to be cycled, restarted or shut down."""

import contextlib
import re
from dataclasses import dataclass

from ...messages.config import HOUR
from ...messages.custody import Restart, Stop
from ...messages.errors import TownError
from ...messages.town import LIFECYCLE
from ...policy.timestamps import parse_stamp
from ...runtime.clock import Clock
from ...store.journal import Mailroom
from ..shared.addresses import Keepers
from ..shared.events import Events
from ..shared.views import Launches, Settings

STALE_REQUEST = 6 * HOUR


@dataclass(kw_only=True)
class Requests:
    mail: Mailroom
    keepers: Keepers
    settings: Settings
    launches: Launches
    events: Events
    clock: Clock

    async def act(self) -> None:
        while mail := next((mail for mail in self.mail.unread(LIFECYCLE) if mail.to == "deacon"), None):
            self.mail.mark_read(mail.id)  # first, so that it is never acted on twice
            name, by, launch = mail.sender, f"agent:{mail.sender}", self.launches.running(mail.sender)
            asked = re.search(r"\b(cycle|restart|shutdown|stop)\b", f"{mail.body} {mail.subject}".lower())
            sent = parse_stamp(mail.timestamp) or 0
            from_a_predecessor = launch and launch.run and sent < self.clock.to_wall(launch.at) - 1
            if not asked or name not in self.settings.config.agents:
                self.events.record("lifecycle.ignored", name, reason="it names no known agent and action")
            elif self.clock.wall() - sent > STALE_REQUEST or from_a_predecessor:
                self.events.record("lifecycle.ignored", name, reason="it is old, or from an earlier launch")
            else:
                self.events.record("lifecycle.requested", name, by=by, action=asked[1])
                request = Stop(name, by) if asked[1] in ("shutdown", "stop") else Restart(name, by, asked[1] == "cycle")
                with contextlib.suppress(TownError):  # the Keeper records why it has to wait
                    await self.keepers[name].ask(request, within=60 + self.settings.config.dogs.kill_grace)
