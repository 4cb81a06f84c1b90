"""The Kennel: the queue of warrants, and a Dog for each dance."""

from .actor import Kennel
from .dog import Ground

__all__ = ["Ground", "Kennel"]
