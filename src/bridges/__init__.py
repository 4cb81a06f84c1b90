"""Other programs' agents and records, behind the `Steward` seam."""

from ..actors.steward import Steward
from ..actors.world import World


def stewards(world: World) -> list[Steward]:
    """Those that the configuration asks for."""
    return []
