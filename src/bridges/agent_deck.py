"""An existing agent-deck, in place of its `watchdog.py`. No session is ever created or removed."""

import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import replace

import trio
from msgspec import structs

from ..actors.shared.steward import Channel, RateLimited
from ..actors.shared.ties import Ties
from ..hosts.protocol import CannotStart, HostError
from ..messages.base import Record
from ..messages.config import Agent, Sidecar
from ..policy.guard import backoff
from ..runtime.trace import log
from .agent_deck_alerts import RATE_LIMIT, Escalations
from .agent_deck_files import Deck, Session, Settings
from .bridge import Look, Owner
from .program import Failed, Program, Unreadable, gist

TELEGRAM = "plugin:telegram@claude-plugins-official"
POLLER = r"(^|[/ ])bun\b.*telegram"
"""A bare `bun` would also find the conductor itself, under /home/ubuntu."""

_SAYS = "agent-deck says that it is"
_NOT_FOUND = 2
_HOOKS_EVERY = 0.5
_RESTART_TIMEOUT = 60.0
_USUAL_PLACE = "/usr/local/bin/agent-deck"


class _Shown(Record, frozen=True):
    status: str
    tmux_session: str = ""


class _Restarted(Record, frozen=True):
    success: bool
    skipped: bool = False
    reason: str = ""
    error: str = ""


class AgentDeck(Owner):
    name = "agent-deck"

    def __init__(self, ties: Ties) -> None:
        super().__init__(ties)
        self._config = config = ties.settings.config.agent_deck
        self.handover = config.handover
        self._deck = Deck(config.root, ties.machine.environ)
        # A service's PATH is short.
        missing = config.bin == "agent-deck" and not shutil.which(config.bin) and os.path.exists(_USUAL_PLACE)
        self._cli = Program(ties.machine, _USUAL_PLACE if missing else config.bin, config.timeout)
        self._sessions = ties.shelf.table("agent-deck-session", Session)
        """By our name for each, which outlasts a change of title."""
        self._critical: list[str] = []

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._follow_hooks)
            await super().run()

    async def _follow_hooks(self) -> None:
        """The death of a process that we have adopted is known at once. This is for the sessions that we have not."""
        seen: dict[str, object] = {}
        while True:
            for name in self._critical:
                changed = self._deck.hook(self._sessions[name].id)
                if any(changed) and seen.get(name) != changed and not self.ties.launches.running(name):
                    self.mailbox.tell(Look(self.ties.clock.now()))
                seen[name] = changed
            await trio.sleep(_HOOKS_EVERY)

    async def look(self) -> None:
        settings, parents = self._deck.settings(), dict[str, str]()
        profiles = {self._config.profile}
        if not self._config.profile:
            # It leaves out a profile that it cannot open, so those that we know are asked as well.
            profiles = {session.profile for session in self._sessions.values()}
            with self.attempt("profiles"):
                everywhere = await self._cli.ask(list[Session], "list", "--all")
                profiles |= {session.profile for session in everywhere}
                parents = {session.id: session.parent_session_id for session in everywhere}
        listed: dict[str, list[Session]] = {}
        for profile in sorted(profiles):
            with self.attempt(f"profile {profile}"):
                listed[profile] = await self._list(profile)
        self._remember(listed, parents)

        flags, names = self._deck.opted_in(), {session.id: name for name, session in self._sessions.items()}
        self._critical = [
            name
            for name, each in self._sessions.items()
            if each.important or each.group == "conductor" or each.id in flags
        ]
        agents = {
            name: Agent(
                cwd=session.path,
                kind=session.tool if session.tool in self.ties.settings.profiles else "generic",
                restart="always" if name in self._critical else "never",
                on_stall="recover" if name in self._critical else "notify",
                parent=names.get(session.parent_session_id, session.parent_session_id),
                # Nobody is ended for a poller while agent-deck could not be asked to bring it back.
                sidecar=self._poller(name, session, settings) if session.profile in listed else None,
                session=session.tmux_session,
                socket=settings.socket,
            )
            for name, session in self._sessions.items()
            if session.watched
        }
        log.debug("agent-deck: polled %d sessions, %d of them critical", len(self._sessions), len(self._critical))
        await self.announce(agents, [name for name in agents if self._sessions[name].profile in listed])

    async def _list(self, profile: str) -> list[Session]:
        try:
            return await self._cli.ask(list[Session], "-p", profile, "list")
        except Unreadable:
            # An empty profile is reported in prose. That proves nothing, but "not found" for each session does.
            known = {name: session for name, session in self._sessions.items() if session.profile == profile}
            for name, session in known.items():
                launch = self.ties.launches.running(name)
                lives = launch and self.ties.machine.processes.alive(launch.process)
                if lives or (await self._show(session)).status:
                    raise
            if not known:
                raise
            return []

    async def _show(self, session: Session) -> _Shown:
        """With no status if it has been removed."""
        try:
            return await self._cli.ask(_Shown, "-p", session.profile, "session", "show", session.id)
        except Failed as error:
            if error.code == _NOT_FOUND and "NOT_FOUND" in error.output:
                return _Shown("")
            raise

    def _remember(self, listed: Mapping[str, list[Session]], parents: Mapping[str, str]) -> None:
        """The sessions of a profile that could not be listed stay as they were."""
        fresh = {each.id: structs.replace(each, profile=profile) for profile in listed for each in listed[profile]}
        names = {session.id: name for name, session in self._sessions.items()}
        with self.ties.journal.transaction():
            for name, session in self._sessions.items():
                asked = session.profile in listed or self._config.profile not in ("", session.profile)
                if asked and session.id not in fresh:
                    self._sessions.discard(name)
                    self.settled(name)
            for id, session in fresh.items():
                parent = session.parent_session_id or parents.get(id, "")
                self._sessions[names.get(id) or self._new_name(session)] = structs.replace(
                    session, parent_session_id=parent
                )

    def _new_name(self, session: Session) -> str:
        def slug(text: str) -> str:
            return re.sub(r"\W+", "-", text).strip("-").encode()[:48].decode(errors="ignore")

        title, id = slug(session.title) or "session", slug(session.id)
        taken = {*self._sessions, *self.ties.settings.config.agents, "deacon", "overseer"}
        return next((name for name in (title, f"{title}-{id[:8]}") if name not in taken), f"{title}-{id}")

    def _poller(self, name: str, session: Session, settings: Settings) -> Sidecar | None:
        with self.attempt(name):
            if name in self._critical and TELEGRAM in (session.channels or ()):
                env_file = settings.env_file(session.title, session.group)
                if directory := self._deck.variable(env_file, "TELEGRAM_STATE_DIR", session.path):
                    return Sidecar(POLLER, {"TELEGRAM_STATE_DIR": directory})
                raise HostError(f"the Telegram poller of {name} is not checked: set TELEGRAM_STATE_DIR in its env_file")
        return None

    async def errands(self) -> None:
        with self.attempt("unseen"):
            if unseen := [name for name in self.roster if self.ties.launches.custody(name).obstacle.startswith(_SAYS)]:
                raise HostError(f"{', '.join(unseen)} cannot be found in tmux, yet is not listed as `error`")

    def holds_start(self, agent: str) -> str:
        return super().holds_start(agent) or self._doubt(agent, self._sessions[agent].status)

    def _doubt(self, agent: str, status: str) -> str:
        """Unless we saw it die, it may be running where we do not look. A shell that outlived it can pass for it."""
        custody, session = self.ties.launches.custody(agent), self._sessions.get(agent)
        seen_dying = session and custody.grave and custody.grave.session == session.tmux_session
        if status == "error" or (seen_dying and status in ("running", "waiting", "idle")):
            return ""
        return f"{_SAYS} {status or 'removed'}"

    async def bring_back(self, agent: str, reason: str) -> None:
        ties, config = self.ties, self.ties.settings.config.agents[agent]
        if (session := self._sessions.get(agent)) is None:
            raise HostError("agent-deck has removed it")

        def note(**entry: object) -> None:
            who = {"id": session.id, "title": session.title, "profile": session.profile}
            self._deck.log("restart.log", ts=self.ties.clock.wall(), **who, **entry)

        try:
            if doubt := self._doubt(agent, (await self._show(session)).status):
                note(action="skipped-alive", reason=doubt)
                raise CannotStart(doubt)
            await self.remains_of(config)
            note(dry_run=False, reason=reason)
            cli = replace(self._cli, timeout=_RESTART_TIMEOUT)
            done = await cli.ask(_Restarted, "-p", session.profile, "session", "restart", session.id)
            if not done.success:
                raise Failed(f"agent-deck did not restart it: {gist(done.error)}", 0, done.error)
            if not done.skipped and await self._never_came(session, config.socket):
                await cli.run("-p", session.profile, "session", "start", session.id)
        except Failed as error:
            if not RATE_LIMIT.search(error.output):
                raise CannotStart(str(error)) from error
            note(
                action="rate-limited",
                backoff_s=backoff(3 * ties.settings.config.limits.backoff, ties.launches.custody(agent).limit_tries),
            )
            raise RateLimited(str(error)) from error
        if done.skipped:
            note(action="cli-refused", reason=gist(done.reason))
            raise CannotStart(f"agent-deck skipped its restart: {gist(done.reason)}")
        self.mailbox.tell(Look(self.ties.clock.now()))  # it may be in a new tmux session

    async def _never_came(self, session: Session, socket: str) -> bool:
        """`session restart` can report success and do nothing, when the tmux session is gone altogether."""
        shown = await self._show(session)
        panes = await self.ties.machine.host(socket).panes()
        return shown.status == "error" and not any(pane.session == shown.tmux_session for pane in panes)

    def channels(self) -> Mapping[str, Channel]:
        return Escalations(self, self._deck, self._sessions).channels()
