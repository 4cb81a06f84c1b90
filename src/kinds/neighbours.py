"""Which process is the agent itself, and which other agents of its kind are running."""

from collections.abc import Sequence

from ..screens import guess_kind
from .subject import Running, Subject


def agent_among(subject: Subject, members: Sequence[Running]) -> Running:
    """A wrapper may have another environment and directory, and what the agent starts may be an agent too."""
    return next((member for member in members if _is_agent(subject, member)), members[0])


def others(subject: Subject, agent: Running) -> list[Running]:
    """One process for each."""
    found = (each for each in subject.inspector.everyone() if each.session != agent.session)
    oldest_last = sorted((each for each in found if _is_agent(subject, each)), key=lambda each: -each.started)
    return list({each.session: each for each in oldest_last}.values())


def _is_agent(subject: Subject, running: Running) -> bool:
    profile = subject.profile
    return bool(profile.runtime.search(" ".join(running.argv))) and guess_kind({"it": profile}, running.argv) == "it"
