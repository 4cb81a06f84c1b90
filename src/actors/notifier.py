"""The Notifier: the only actor that reaches people. Each channel has a lane, so a slow one delays no other."""

import hashlib
import shlex
from functools import partial
from typing import assert_never

from msgspec.structs import replace

from ..hosts.protocol import HostError
from ..messages.config import HOUR
from ..messages.speech import Alert, Backoff, Dispatch, Send, ToNotifier
from ..messages.town import OVERSEER
from ..policy.guard import backoff
from .steward import Channel
from .world import REPEAT_ALERTS_AFTER, World

GIVE_UP_AFTER = 72 * HOUR
_TIMEOUT = 30.0
_LONGEST_RETRY = 600.0


class Notifier:
    def __init__(self, world: World) -> None:
        self._world = world

    async def run(self) -> None:
        self._world.notifier.tell(Dispatch())
        await self._world.notifier.serve(self.handle, lane=lambda m: getattr(m, "channel", ""), within=4 * _TIMEOUT)

    async def handle(self, message: ToNotifier) -> None:
        match message:
            case Dispatch():
                self._dispatch()
            case Send():
                await self._send_one(message.channel)
            case _:
                assert_never(message)

    def _channels(self) -> dict[str, Channel]:
        notify, channels = self._world.config.notify, dict[str, Channel]()
        for url in notify.urls:
            # A URL holds a token, so its channel gets a name that gives nothing away.
            name = f"{url.partition(':')[0][:12]}-{hashlib.sha256(url.encode()).hexdigest()[:6]}"
            channels[name] = partial(self._by_url, url)
        if notify.command:
            channels["command"] = self._by_command
        for steward in self._world.stewards:
            channels |= steward.channels()
        return channels

    def _dispatch(self) -> None:
        world, store, now, channels = self._world, self._world.store, self._world.clock.now(), self._channels()
        with store.transaction():
            for key, outgoing in store.alerts.items():
                alert, waiting = outgoing.alert, outgoing.channels
                if waiting is None:
                    waiting = () if world.dry_run else tuple(channels)
                    world.record("escalation.sent", alert.agent, severity=alert.severity, message=alert.message)
                    store.send_mail("townwatch", OVERSEER, alert.message, self._details(alert))
                waiting = tuple(each for each in waiting if each in channels and now - outgoing.raised < GIVE_UP_AFTER)
                if waiting or (not alert.unique and now - outgoing.raised < REPEAT_ALERTS_AFTER):
                    store.alerts[key] = replace(outgoing, channels=waiting)
                else:
                    store.alerts.discard(key)
                for channel in waiting:
                    world.notifier.tell_in(0, Send(channel))
        for channel in store.backoffs.keys() - channels.keys():
            store.backoffs.discard(channel)
            world.warnings.pop(channel, None)

    def _text(self, alert: Alert) -> str:
        return f"{alert.message}\n\n{self._details(alert)}".rstrip()

    def _details(self, alert: Alert) -> str:
        command = "attach" if self._world.running(alert.agent) else "why"
        look = shlex.join(["townwatch", "--town", self._world.town, command, alert.agent]) if alert.agent else ""
        return f"{alert.excerpt}\n\n{look}".strip("\n")

    async def _send_one(self, channel: str) -> None:
        world, store = self._world, self._world.store
        due = [outgoing for outgoing in store.alerts.values() if channel in (outgoing.channels or ())]
        if not due or world.dry_run or (transmit := self._channels().get(channel)) is None:
            return None
        failed = store.backoffs.get(channel, Backoff(0, 0))
        if (wait := failed.until - world.clock.now()) > 0:
            return world.notifier.tell_in(wait, Send(channel))
        # After each failure the next alert goes first, so that one which a channel rejects blocks no other.
        sent = sorted(due, key=lambda outgoing: outgoing.raised)[failed.failures % len(due)]
        try:
            await transmit(sent.alert)
        except HostError as error:
            wait = min(backoff(2, failed.failures), _LONGEST_RETRY)
            store.backoffs[channel] = Backoff(world.clock.now() + wait, failed.failures + 1)
            world.warnings[channel] = f"alerts are waiting, because channel {channel} fails: {error}"
            if not failed.failures:
                world.record("escalation.failed", sent.alert.agent, channel=channel, reason=str(error))
        else:
            store.backoffs.discard(channel)
            world.warnings.pop(channel, None)
            if (latest := store.alerts.get(sent.alert.key)) and latest.channels:
                store.alerts[sent.alert.key] = replace(
                    latest, channels=tuple(c for c in latest.channels if c != channel)
                )
        world.notifier.tell(Send(channel))
        return None

    async def _by_url(self, url: str, alert: Alert) -> None:
        await self._world.machine.notify(url, f"townwatch: {alert.severity}", self._text(alert))

    async def _by_command(self, alert: Alert) -> None:
        argv = [*self._world.config.notify.command, alert.severity, self._text(alert)]
        if code := (await self._world.machine.run(argv, timeout=_TIMEOUT)).code:
            raise HostError(f"the command exited with status {code}")
