"""Other programs' agents and records, behind the `Steward` seam."""

from ..actors.steward import Steward
from ..actors.world import World


def stewards(world: World) -> list[Steward]:
    """Those that the configuration asks for."""
    config, found = world.config, list[Steward]()
    if config.gastown.root:
        from .gastown import GasTown

        found.append(GasTown(world))
    if config.agent_deck.root:
        from .agent_deck import AgentDeck

        found.append(AgentDeck(world))
    if config.beads.dir:
        from .beads import Beads

        found.append(Beads(world))
    return found
