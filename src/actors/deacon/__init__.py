"""The Deacon: the monitor that judges what the Observer sees."""

from .actor import Deacon
from .publishing import Publisher

__all__ = ["Deacon", "Publisher"]
