"""The Courier: the only actor that types into a pane."""

from .actor import Courier
from .keys import Desk

__all__ = ["Courier", "Desk"]
