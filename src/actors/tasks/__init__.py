"""Tasks, their checks, and spending."""

from .actor import Tasks
from .brakes import Brakes
from .checker import Checker

__all__ = ["Brakes", "Checker", "Tasks"]
