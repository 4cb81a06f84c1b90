"""What all messages and records have in common."""

from typing import ClassVar, Generic, TypeVar

import msgspec

R = TypeVar("R", covariant=True)

LONGEST_REASON = 500
HUMAN = "human:overseer"
"""The actor of whatever a person asked for."""


class Record(msgspec.Struct, frozen=True):
    """A value that is stored, or carried inside a message."""


class Message(msgspec.Struct, frozen=True, tag=True):
    """Something that one actor tells another."""

    routine: ClassVar[bool] = False
    """It is sent many times a minute and decides nothing, so the trace leaves it out."""


class Request(Message, Generic[R], frozen=True):
    """A message whose answer is an `R`."""
