"""The Daemon: the root of the tree, and the tick. It owns the configuration, the mode and the mutes."""

from .actor import Daemon
from .chain import Chain
from .lifecycle import Requests
from .standing import Load, Standing

__all__ = ["Chain", "Daemon", "Load", "Requests", "Standing"]
