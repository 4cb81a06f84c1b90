"""The Notifier: the only actor that reaches people. Each channel has a lane, so a slow one delays no other."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import assert_never

from msgspec.structs import replace

from ..hosts.protocol import HostError, Machine
from ..messages.config import HOUR, MINUTE
from ..messages.speech import Alert, Backoff, Clear, Dispatch, Outgoing, Raise, Send, ToNotifier
from ..messages.town import OVERSEER
from ..policy.guard import backoff
from ..policy.names import channel_name
from ..runtime.clock import Clock
from ..runtime.mailbox import Mailbox
from ..store.journal import Mailroom
from ..store.state import Table
from .shared.addresses import REPEAT_ALERTS_AFTER
from .shared.events import Events
from .shared.steward import Channel, Steward
from .shared.views import Launches, Settings

GIVE_UP_AFTER = 72 * HOUR
_TIMEOUT = 30.0
_LONGEST_RETRY = 600.0


@dataclass(kw_only=True)
class Notifier:
    mailbox: Mailbox[ToNotifier]
    alerts: Table[Outgoing]
    backoffs: Table[Backoff]
    mail: Mailroom
    settings: Settings
    launches: Launches
    stewards: Sequence[Steward]
    machine: Machine
    events: Events
    clock: Clock

    async def run(self) -> None:
        self.mailbox.tell(Dispatch())
        await self.mailbox.serve(
            self.handle, lane=lambda m: m.channel if isinstance(m, Send) else "", within=4 * _TIMEOUT
        )

    async def handle(self, message: ToNotifier) -> None:
        match message:
            case Raise():
                self._raise(message.alert)
            case Clear():
                if outgoing := self.alerts.get(message.key):
                    self.alerts[message.key] = replace(outgoing, cleared=True, held=None)
            case Dispatch():
                self._dispatch()
            case Send():
                await self._send_one(message.channel)
            case _:
                assert_never(message)

    def _raise(self, alert: Alert) -> None:
        now, earlier = self.clock.now(), self.alerts.get(alert.key)
        if not earlier or now - earlier.raised >= REPEAT_ALERTS_AFTER:
            self.alerts[alert.key] = Outgoing(alert, now)
        elif earlier.cleared:
            self.alerts[alert.key] = replace(earlier, held=alert)
        self.mailbox.tell_in(0, Dispatch())

    def _release(self, outgoing: Outgoing) -> Outgoing:
        """Trouble that comes and goes is told each time, but ever more slowly."""
        if not outgoing.held or outgoing.channels is None:
            return outgoing
        if (wait := outgoing.raised + backoff(MINUTE, outgoing.returns) - self.clock.now()) > 0:
            self.mailbox.tell_in(wait, Dispatch())
            return outgoing
        return Outgoing(outgoing.held, self.clock.now(), returns=outgoing.returns + 1)

    def _dispatch(self) -> None:
        now, channels = self.clock.now(), self._channels()
        with self.events.transaction():
            for key in self.alerts:
                outgoing = self._release(self.alerts[key])
                alert, waiting, age = outgoing.alert, outgoing.channels, now - outgoing.raised
                if waiting is None:
                    waiting = () if self.settings.dry_run else tuple(channels)
                    self.events.record("escalation.sent", alert.agent, severity=alert.severity, message=alert.message)
                    self.mail.send_mail("townwatch", OVERSEER, alert.message, self._details(alert))
                    if outgoing.held:
                        self.mailbox.tell_in(MINUTE, Dispatch())
                waiting = tuple(each for each in waiting if each in channels and age < GIVE_UP_AFTER)
                if waiting or outgoing.held or (not alert.unique and age < REPEAT_ALERTS_AFTER):
                    self.alerts[key] = replace(outgoing, channels=waiting)
                else:
                    self.alerts.discard(key)
                for channel in waiting:
                    self.mailbox.tell_in(0, Send(channel))
        for channel in self.backoffs.keys() - channels.keys():
            self.backoffs.discard(channel)

    def _channels(self) -> dict[str, Channel]:
        notify, channels = self.settings.config.notify, dict[str, Channel]()
        for url in notify.urls:
            channels[channel_name(url)] = partial(self._by_url, url)
        if notify.command:
            channels["command"] = self._by_command
        for steward in self.stewards:
            channels |= steward.channels()
        return channels

    async def _send_one(self, channel: str) -> None:
        due = [outgoing for outgoing in self.alerts.values() if channel in (outgoing.channels or ())]
        if not due or self.settings.dry_run or (transmit := self._channels().get(channel)) is None:
            return
        failed = self.backoffs.get(channel, Backoff(0, 0))
        if (wait := failed.until - self.clock.now()) > 0:
            self.mailbox.tell_in(wait, Send(channel))
            return
        # After each failure the next alert goes first, so that one which a channel rejects blocks no other.
        sent = sorted(due, key=lambda outgoing: outgoing.raised)[failed.failures % len(due)]
        try:
            await transmit(sent.alert)
        except HostError as error:
            wait = min(backoff(2, failed.failures), _LONGEST_RETRY)
            self.backoffs[channel] = Backoff(self.clock.now() + wait, failed.failures + 1, str(error))
            if not failed.failures:
                self.events.record("escalation.failed", sent.alert.agent, channel=channel, reason=str(error))
        else:
            self.backoffs.discard(channel)
            if (latest := self.alerts.get(sent.alert.key)) and latest.channels and latest.raised == sent.raised:
                others = tuple(each for each in latest.channels if each != channel)
                self.alerts[sent.alert.key] = replace(latest, channels=others)
        self.mailbox.tell(Send(channel))

    def _text(self, alert: Alert) -> str:
        return f"{alert.message}\n\n{self._details(alert)}".rstrip()

    def _details(self, alert: Alert) -> str:
        look = shlex.join(["townwatch", "--town", self.settings.town, *self._look(alert.agent)]) if alert.agent else ""
        return f"{alert.excerpt}\n\n{look}".strip("\n")

    def _look(self, name: str) -> tuple[str, ...]:
        """A command that will still work when the alert is read."""
        is_leaving = name in self.settings.edition.discovered and self.launches.custody(name).want == "done"
        if is_leaving or name not in self.settings.config.agents:
            return "events", "--target", f"agent:{name}"
        return "attach" if self.launches.running(name) else "why", name

    async def _by_url(self, url: str, alert: Alert) -> None:
        await self.machine.notify(url, f"townwatch: {alert.severity}", self._text(alert))

    async def _by_command(self, alert: Alert) -> None:
        argv = [*self.settings.config.notify.command, alert.severity, self._text(alert)]
        if code := (await self.machine.run(argv, timeout=_TIMEOUT)).code:
            raise HostError(f"the command exited with status {code}")
