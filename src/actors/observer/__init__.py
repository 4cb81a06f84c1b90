"""The Observer: the only actor that looks at agents, with one child for each tmux server."""

from .actor import Observer
from .scout import Scout

__all__ = ["Observer", "Scout"]
