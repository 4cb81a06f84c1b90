"""Other programs' agents and records, behind the `Steward` seam."""

from ..actors.shared.steward import Steward
from ..actors.shared.ties import Ties


def stewards(ties: Ties) -> list[Steward]:
    """Those that the configuration asks for."""
    config, found = ties.settings.config, list[Steward]()
    if config.gastown.root:
        from .gastown import GasTown

        found.append(GasTown(ties))
    if config.agent_deck.root:
        from .agent_deck import AgentDeck

        found.append(AgentDeck(ties))
    if config.beads.dir:
        from .beads import Beads

        found.append(Beads(ties))
    return found
