"""The Keeper: the only actor that starts or kills an agent, with one child for each."""

from .actor import Keeper
from .charge import Means

__all__ = ["Keeper", "Means"]
