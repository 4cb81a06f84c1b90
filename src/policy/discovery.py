"""Which programs in a person's tmux are agents, what they are called, and when they leave the list."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import count
from typing import NamedTuple

from msgspec.structs import replace

from ..messages.config import HOUR, Agent, Discover
from ..messages.custody import Custody
from ..messages.host import Pane, Process
from ..screens import Profile, guess_kind
from . import programs

KEPT_WITHOUT_A_PANE = 12 * HOUR
"""So that one which died in the night is still listed in the morning."""
_LONGEST_NAME = 24
_RESERVED = ("overseer", "deacon", "town")
"""Mail and events know others by these names."""


class Sighting(NamedTuple):
    """A program of a known kind, in a pane."""

    pane: Pane
    process: Process
    kind: str
    command: tuple[str, ...]
    cwd: str

    def agent(self, socket: str) -> Agent:
        return Agent(
            command=self.command,
            cwd=self.cwd,
            kind=self.kind,
            session=self.pane.session,
            program=programs.name(self.command),
            socket=socket,
            pane=self.pane.id,
            server=self.pane.server,
        )


def under(rules: Discover, agent: Agent, kinds: Collection[str]) -> Agent:
    """A discovered agent with the settings as they are now."""
    kind = agent.kind if agent.kind in kinds else "generic"
    return replace(
        agent, kind=kind, restart=rules.restart, on_stall="notify" if rules.restart == "never" else "recover"
    )


def kind_of(profiles: Mapping[str, Profile], command: Sequence[str]) -> str:
    """`generic` also for a known program's other jobs, such as logging in or serving tools."""
    kind = guess_kind(profiles, command)
    own = next((at for at in range(len(command)) if guess_kind(profiles, command[: at + 1]) == kind), 0)
    subcommands = {word for word in profiles[kind].resume.refused.split() if not word.startswith("-")}
    return "generic" if subcommands.intersection(command[own + 1 : own + 2]) else kind


def name_for(directory: str, kind: str, taken: Collection[str]) -> str:
    """`api` for ~/code/api, and then `api-2`. It needs no quotes in a shell."""
    stem = re.sub(r"\W+", "-", directory.rstrip("/").rpartition("/")[2]).strip("-_")[:_LONGEST_NAME].rstrip("-") or kind
    names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    return next(name for name in names if name not in taken and name not in _RESERVED)


def home_of(agent: Agent, custody: Custody) -> tuple[int, str]:
    """The server and the id of the pane that an adopted agent is bound to."""
    pane = custody.launch.pane if custody.launch else custody.grave
    return (pane.server, pane.id) if pane else (agent.server, agent.pane)


def makes_way(agent: Agent, custody: Custody, panes: Sequence[Pane], new: Sequence[Sighting], now: float) -> bool:
    """Whether a discovered agent that does not run leaves the list, given its server's panes and the new agents."""
    home = home_of(agent, custody)
    if any((pane.server, pane.id) == home for pane in panes):
        return any((each.pane.server, each.pane.id) == home for each in new)
    return any(each.cwd == agent.cwd for each in new) or now - custody.since > KEPT_WITHOUT_A_PANE
