"""The messages that are stored until their receiver has handled them."""

from .base import Record
from .dance import FileWarrant
from .speech import Clear, Post, Raise

Durable = Raise | Clear | Post | FileWarrant


class Pending(Record, frozen=True):
    to: str
    message: Durable
