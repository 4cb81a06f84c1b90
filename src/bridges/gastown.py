"""An existing Gas Town. Its sessions become agents, and whatever changes the town is done by `gt`."""

import contextlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from ..actors.shared.steward import Channel
from ..actors.shared.ties import Ties
from ..hosts.protocol import CannotStart, HostError
from ..messages.base import Record
from ..messages.config import Agent, Role
from ..messages.host import Pane
from ..messages.speech import Alert
from ..policy.durations import show_duration
from ..screens import guess_kind
from ..store.heartbeats import read_deacon
from .beads import Bead, bd
from .bridge import Owner
from .gastown_files import DAEMON_LOCK, RESTING, SHUTDOWN_LOCK, Resident, Town, sockets
from .program import Failed, Program, Unreadable

DEACON, MAYOR = "hq-deacon", "hq-mayor"
STANDING: Mapping[str, Role] = {"mayor": "mayor", "deacon": "deacon", "witness": "witness", "refinery": "refinery"}
"""The roles that are meant to run for as long as the town does, and what we call them."""


class Inbox(Record, frozen=True):
    unread: int


class GasTown(Owner):
    name = "gastown"

    def __init__(self, ties: Ties) -> None:
        super().__init__(ties)
        self._config = config = ties.settings.config.gastown
        self._town = Town(config.root)
        self.files, self.handover = self._town.files, config.handover
        self._sockets = [config.socket] if config.socket else sockets(config.root, ties.machine.environ)
        self._gt = Program(ties.machine, config.bin, config.timeout, config.root)
        self._residents = ties.shelf.table("gastown-resident", Resident)
        self._inbox = ties.shelf.cell("gastown-inbox", Inbox(0))
        self._first_look = True
        self._stopping = False
        """`gt down` has been at work since the last whole look."""

    async def look(self) -> None:
        town = self._town
        self._stopping |= town.is_locked(SHUTDOWN_LOCK)
        residents = town.residents()
        socket, sessions = await self._sessions(residents)
        stopping = town.is_locked(SHUTDOWN_LOCK)
        alive = {name: programs for name, panes in sessions.items() if (programs := self.programs(panes))}
        down = stopping or self._stopping or (self._first_look and self._went_down_unseen(residents, alive))

        agents, confirmed = dict[str, Agent](), set[str]()
        for name, resident in residents.items():
            if name not in alive and (down or not self._is_expected(name, resident, name in sessions)):
                continue
            if name not in alive or name in self.asking:
                resting = False
                with self.attempt(name):
                    resting = bool(town.switched_off(resident)) or await self._rig_bead_rests(resident)
                    confirmed.add(name)
                if resting:
                    continue
            kinds = [guess_kind(self.ties.settings.profiles, program.argv) for program in alive.get(name, ())]
            kinds.append(self.roster.get(name, Agent()).kind)
            kind = next((kind for kind in kinds if kind != "generic"), "generic")
            agents[name], self._residents[name] = self._agent(name, resident, socket, kind), resident
        for name in self._residents:
            if name not in agents or self.ties.launches.running(name):
                self.settled(name)
        await self.announce(agents, confirmed)
        for name in self._residents.keys() - agents.keys():
            self._residents.discard(name)
        self._stopping, self._first_look = stopping, False

    async def _sessions(self, residents: Mapping[str, Resident]) -> tuple[str, dict[str, list[Pane]]]:
        """The first server that has any of the town's sessions."""
        for socket in self._sockets:
            sessions = defaultdict[str, list[Pane]](list)
            for pane in await self.ties.machine.host(socket).panes():
                if pane.session in residents:
                    sessions[pane.session].append(pane)
            if sessions:
                return socket, sessions
        return self._sockets[0], {}

    def _went_down_unseen(self, residents: Mapping[str, Resident], alive: Mapping[str, object]) -> bool:
        """`gt down` leaves no mark, except that none of those whom we last saw running is left."""
        standing = [name for name in self.roster if name in residents and residents[name].role in STANDING]
        if not any(map(self.ties.launches.running, standing)) or any(name in alive for name in standing):
            return False
        news = "Gas Town went down while townwatch was not watching, and is left down; `gt up` brings it back"
        self.ties.alerts.tell(Alert("gastown-down", "low", news))
        return True

    def _is_expected(self, name: str, resident: Resident, has_session: bool) -> bool:
        """Whether one that does not run is missed. A polecat that has taken its session with it has finished."""
        if has_session or name not in self.roster:
            return has_session
        custody = self.ties.launches.custody(name)
        awaits_start = not custody.launch and custody.due != "first" and custody.want in ("running", "stopped")
        return resident.role in STANDING or bool(custody.ending) or awaits_start

    async def _rig_bead_rests(self, resident: Resident) -> bool:
        if not resident.rig or resident.role not in self._config.restart:
            return False
        labels = await self._labels(resident.rig_bead, resident.rig)
        return any(f"status:{status}" in labels for status in RESTING)

    async def _labels(self, bead: str, rig: str = "") -> tuple[str, ...]:
        """Each rig has a store of its own, which is not the one that `BEADS_DIR` may name for the mirror."""
        program = bd(self.ties, str(self._town.root / rig), BEADS_DIR="")
        if not (found := await program.ask(list[Bead], "show", bead)):
            raise Unreadable(f"`bd show {bead}` printed no bead")
        return found[0].labels

    def _agent(self, name: str, resident: Resident, socket: str, kind: str) -> Agent:
        ours = False
        with contextlib.suppress(HostError):  # `hands_off` names the file
            ours = resident.role in self._config.restart
            ours = ours and (not resident.rig or self._town.rig(resident.rig).auto_restart)
        return Agent(
            cwd=str(self._town.root / resident.home),
            kind=kind,
            restart="always" if ours else "never",
            on_stall="recover" if ours else "notify",
            role=STANDING.get(resident.role, "worker"),
            session=name,
            socket=socket,
        )

    def hands_off(self, agent: str) -> str:
        if (resident := self._residents.get(agent)) is None:
            return "Gas Town has not been looked at yet"
        try:
            return self._town.frozen(resident) or self._town.switched_off(resident)
        except HostError as error:
            return str(error)

    def holds_start(self, agent: str) -> str:
        ties, custody = self.ties, self.ties.launches.custody(agent)
        if waiting := super().holds_start(agent):
            return waiting
        if custody.due == "asked":
            return ""
        if self._residents[agent].role == "refinery" and not self._town.refinery_has_work():
            return "it is started when events/refinery has work for it"
        if not self._town.is_locked(DAEMON_LOCK):
            return ""
        if custody.since and ties.clock.now() - custody.since >= (patience := ties.settings.config.heartbeat.fallback):
            news = f"{agent} has been down for over {show_duration(patience)}, and `gt daemon` has not restarted it"
            ties.alerts.tell(Alert(f"left-to-gt:{agent}", "high", news, agent))
        return "its restart is left to `gt daemon`"

    async def bring_back(self, agent: str, reason: str) -> None:
        resident, config = self._residents[agent], self.ties.settings.config.agents[agent]
        verb = "restart" if await self.remains_of(config) else "start"  # `start` refuses a session that exists
        match resident.role:
            case "mayor" | "deacon":
                command = [resident.role, verb]
            case "witness" | "refinery":
                command = [resident.role, verb, resident.rig]
            case "polecat":
                command = ["session", verb, resident.address.replace("/polecats/", "/")]
            case "crew" | "dog":
                raise CannotStart(f"townwatch does not start Gas Town's {resident.role} sessions; use `gt`")
        gt = replace(self._gt, env={"GT_TMUX_SOCKET": self._config.socket} if self._config.socket else {})
        try:
            await gt.run(*command)
        except Failed as error:
            raise CannotStart(str(error)) from error
        self.ties.journal.send_mail("townwatch", MAYOR, f"townwatch restarted {resident.address}", reason)

    def keyboard(self, agent: str) -> contextlib.AbstractAsyncContextManager[object]:
        if self.ties.settings.dry_run:
            return contextlib.nullcontext()
        return self._town.nudge_lock(agent, self.ties.settings.config.courier.confirm)

    def has_mail(self, agent: str) -> bool:
        return agent == DEACON and self._inbox.value.unread > 0

    async def errands(self) -> None:
        with self.attempt("switches"):  # one that cannot be read keeps our hands off, which somebody should know
            for resident in self._residents.values():
                self._town.frozen(resident)
                self._town.switched_off(resident)
        await self._ask_after_deacon()
        if not self.ties.settings.dry_run:
            with self.attempt("mail"):
                await self._forward_mail()

    async def _ask_after_deacon(self) -> None:
        """Its mail and its bead matter only once its heartbeat file is stale, so until then they cost nothing."""
        ties, beat, inbox = self.ties, read_deacon(self._town.files), Inbox(0)
        if DEACON not in self.roster or (beat and ties.clock.wall() - beat.at < ties.settings.config.heartbeat.stale):
            self.settled("inbox")
            self.settled("label")
        else:
            with self.attempt("inbox"):
                inbox = await self._gt.ask(Inbox, "mail", "check", "--identity", "deacon/")
            with self.attempt("label"):
                for label in await self._labels(DEACON):
                    if label.startswith("heartbeat:"):
                        ties.journal.label("agent:deacon", label)
        self._inbox.value = inbox

    async def _forward_mail(self) -> None:
        """Its agents read only Gas Town's mail. `--no-notify`, because `gt` would type whatever the screen shows."""
        store = self.ties.journal
        for name, address in ({MAYOR: "mayor/"} | {n: each.address for n, each in self._residents.items()}).items():
            for mail in store.inbox(name):
                await self._gt.run(
                    *("mail", "send", address, "-s", mail.subject[:500], "--stdin", "--no-notify"),
                    stdin=f"{mail.body}\n\nFrom {mail.sender}, through townwatch.",
                )
                store.mark_read(mail.id)

    def channels(self) -> Mapping[str, Channel]:
        return {"gt-escalate": self._escalate}

    async def _escalate(self, alert: Alert) -> None:
        if self.concerns_us(alert):
            # The prefix keeps any message from reading as an option or a subcommand.
            text = f"townwatch: {alert.message[:400]}"
            await self._gt.run("escalate", text, "-s", alert.severity, "--source", "townwatch")
