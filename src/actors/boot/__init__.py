"""Boot: fresh on each tick, it triages the Deacons."""

from .actor import Boot
from .judge import Judge

__all__ = ["Boot", "Judge"]
