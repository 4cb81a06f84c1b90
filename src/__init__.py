"""A watchdog for AI coding agents in tmux. The public API is this module's `__all__` and `townwatch.testing`'s."""

from .messages.errors import BadInput, NotNow, TownError

__all__ = ["BadInput", "Client", "NotNow", "TownError", "__version__"]
__version__ = "0.1.0"

# `heartbeat` runs on every tool call of every agent, and cannot wait for `typing` or the client's imports.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from .client import Client
else:

    def __getattr__(name: str) -> object:
        if name != "Client":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .client import Client

        return Client
