"""What the Daemon owns and everybody else goes by: the configuration, the mode, the mutes and the warnings."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import trio
from msgspec.structs import replace
from trio_util import AsyncValue

from ...hosts.protocol import OWN, HostError, Machine
from ...messages.base import HUMAN
from ...messages.config import Agent, Config
from ...messages.errors import BadInput, TownError
from ...messages.health import Mute
from ...messages.speech import Alert
from ...messages.town import DISCOVERY, Mode, Roster, SetMute
from ...policy import discovery
from ...policy.timestamps import stamp
from ...runtime.clock import Clock
from ...screens import Profile
from ...store.files import Files
from ...store.journal import Labels
from ...store.state import Table
from ..shared.addresses import Alerts
from ..shared.events import TOWN, Events
from ..shared.steward import Steward
from ..shared.views import DISABLED, Edition
from ..shared.writer import Writer

Load = Callable[[], tuple[Config, Mapping[str, Profile]]]


@dataclasses.dataclass(kw_only=True)
class Standing:
    editions: AsyncValue[Edition]
    mutes: Table[Mute]
    rosters: Table[Roster]
    warnings: dict[str, str]
    """Standing trouble, by topic, for `status`."""
    load: Load
    announce: Callable[[], None]
    stewards: Sequence[Steward]
    town: str
    alerts: Alerts
    labels: Labels
    files: Files
    writer: Writer
    machine: Machine
    events: Events
    clock: Clock

    def __post_init__(self) -> None:
        self._as_written = self.editions.value.config
        self._configure(self._as_written, self.editions.value.profiles)
        self.editions.value = dataclasses.replace(self.editions.value, muted=bool(self.mutes))

    def open(self) -> None:
        if not self._last_mode():
            self.labels.label(TOWN, "mode:normal")
        self.labels.label("agent:deacon", f"patrol:{'muted' if self.mutes else 'active'}")

    def warn(self, topic: str, text: str) -> None:
        if text:
            self.warnings[topic] = text
        else:
            self.warnings.pop(topic, None)

    # The configuration.

    def reload(self) -> None:
        old = self._as_written
        try:
            self._configure(*self.load())
        except BadInput as error:
            self.warn("config", news := f"the old configuration stays in force: {error}")
            self.events.record("config.rejected", reason=news)
            raise BadInput(news) from error
        self.warn("config", "")
        for table in ("tmux", "metrics", "gastown", "beads", "agent_deck"):
            if getattr(self._as_written, table) != getattr(old, table):
                self.warn(table, f"[{table}] has changed, which takes effect after `townwatch down` and `up`")
        self.events.record("config.reloaded", agents=len(self.editions.value.config.agents))
        self.announce()

    def take_roster(self, steward: str, agents: dict[str, Agent]) -> None:
        if self.rosters.get(steward) != Roster(agents):
            self.rosters[steward] = Roster(agents)
            self._configure(self._as_written, self.editions.value.profiles)
            self.announce()

    def _configure(self, config: Config, profiles: Mapping[str, Profile]) -> None:
        self._as_written, agents, owners = config, dict(config.agents), {}
        taken = {(agent.socket, agent.session) for agent in agents.values()}
        for steward in self.stewards:
            for name, agent in self.rosters.get(steward.name, Roster({})).agents.items():
                if name not in agents and (agent.socket, agent.session) not in taken:
                    agents[name], owners[name] = agent, steward
        found = {
            name: discovery.under(config.discover, agent, profiles)
            for name, agent in self.rosters.get(DISCOVERY, Roster({})).agents.items()
            if name not in agents and agent.socket in config.discover.sockets
        }
        self.editions.value = dataclasses.replace(
            self.editions.value,
            config=replace(config, agents=agents | found),
            profiles=profiles,
            owners=owners,
            discovered=frozenset(found),
        )

    # The mode.

    def assume_last_mode(self) -> None:
        if self._last_mode() == "degraded":
            self._set_mode("degraded")

    def obey_environment(self) -> bool:
        """Whether `GT_DEGRADED` settles the mode."""
        if forced := self.machine.environ.get("GT_DEGRADED") == "true":
            self._degrade("GT_DEGRADED is set")
        return forced

    async def probe(self) -> bool:
        """Find out whether tmux answers, and set the mode by it. False if that is worth asking again."""
        if self.obey_environment():
            return True
        was_degraded = "degraded" in (self.editions.value.mode, self._last_mode())
        # Asked twice, so that one bad moment does not move the whole town.
        for last_chance in (was_degraded, True):
            try:
                await self.machine.host(OWN).panes()
                break
            except HostError as error:
                if last_chance:
                    self._degrade(str(error))
                    return False
                await trio.sleep(0.2)
        mismatch = self.machine.tmux_mismatch
        self.warn("tmux", mismatch and f"{mismatch}. Agents are watched, at a higher cost; see `townwatch doctor`")
        if was_degraded:
            self._recover()
        return True

    def _degrade(self, reason: str) -> None:
        if self.editions.value.mode == "normal":
            self._set_mode("degraded")
            self.warn("mode", news := f"degraded: {reason}. Agents are started directly, and cannot be typed to")
            if self._last_mode() != "degraded":
                self.events.record("mode.degraded", label="mode:degraded", reason=reason)
                self.alerts.tell(Alert("degraded", "high", f"townwatch is {news}"))
            self.announce()

    def _recover(self) -> None:
        self.events.record("mode.normal", label="mode:normal")
        self.warn("mode", "")
        self.alerts.clear("degraded")
        if self.editions.value.mode == "degraded":
            self.clock.mark_gap()
            self._set_mode("normal")
            self.announce()

    def _set_mode(self, mode: Mode) -> None:
        self.editions.value = dataclasses.replace(self.editions.value, mode=mode)

    def _last_mode(self) -> str:
        """As stored, perhaps by an earlier daemon."""
        return self.labels.labels(TOWN).get(TOWN, {}).get("mode", "")

    # The mutes.

    def follow_mutes(self) -> None:
        if (self.files.modified(DISABLED) is not None) != ("file" in self.mutes):
            self._change_mute("file", None if "file" in self.mutes else Mute(f"{DISABLED} exists"), "")
        if (mute := self.mutes.get("command")) and 0 < mute.until <= self.clock.wall():
            self._change_mute("command", None, "", "its time is up")
        elif mute and mute.bead and not self._as_written.beads.dir:
            self._change_mute("command", None, "", f"[beads] has been removed, so {mute.bead} cannot be followed")

    def bead_closed(self, bead: str) -> None:
        if (mute := self.mutes.get("command")) and mute.bead == bead:
            self._change_mute("command", None, "", f"{bead} has been closed")

    async def _require_open(self, bead: str) -> None:
        """A mistyped bead would never close, and the town would go unguarded."""
        for steward in self.stewards:
            try:
                closed = await steward.is_closed(bead)
            except HostError as error:
                raise TownError(f"nothing was muted, because {error}; try again, or give a time") from error
            if closed:
                raise BadInput(f"nothing was muted, because {bead} is closed already")
            if closed is not None:
                return
        fix = "write 90m, 07:30, 7am or 2026-03-04T07:30. To wait for a bead, add [beads] to townwatch.toml"
        raise BadInput(f"--until {bead!r} is no time; {fix}")

    async def set_mute(self, request: SetMute) -> None:
        if request.bead:
            await self._require_open(request.bead)
        self.follow_mutes()
        mute = Mute(request.reason, request.until, request.bead) if request.muted else None
        self._change_mute("command", mute, HUMAN, request.reason)
        if failure := await self.writer.failure():
            raise TownError(f"that is not stored yet ({failure}); free some space")
        if not request.muted and self.mutes:
            raise TownError(f"the patrol stays muted while {self.town}/{DISABLED} exists; remove it")

    def _change_mute(self, source: str, mute: Mute | None, by: str, reason: str = "") -> None:
        with self.events.transaction():
            if mute:
                self.mutes[source] = mute
                until = {"until": mute.bead or stamp(mute.until)} if mute.until or mute.bead else {}
                self.events.record("patrol.muted", "deacon", by=by, label="patrol:muted", reason=mute.reason, **until)
            elif source in self.mutes:
                self.mutes.discard(source)
                if not self.mutes:
                    self.clock.mark_gap()
                    self.events.record("patrol.unmuted", "deacon", by=by, label="patrol:active", reason=reason)
        self.editions.value = dataclasses.replace(self.editions.value, muted=bool(self.mutes))
        self.writer.keep_spare()
