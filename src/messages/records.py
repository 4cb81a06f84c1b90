"""What an agent's own records say about it."""

from typing import Literal

from .base import Record
from .heartbeat import Conversation

TurnState = Literal["none", "running", "waiting", "ended", "interrupted", "failed"]
Failure = Literal["", "rate-limited", "auth-error", "context-full", "api-error"]
Goal = Literal["", "active", "paused", "stopped"]
"""`paused`: on purpose, by a person or by the agent. `stopped`: by a limit or an error."""


class Named(Record, frozen=True):
    """The conversation that we put on the command line of a launch."""

    id: str
    at: float
    """When the launch began, on the wall clock."""


class Turn(Record, frozen=True):
    state: TurnState = "none"
    """`none`: this process has had no turn in this conversation yet."""
    at: float = 0
    """When the record that set the state was written, on the wall clock."""
    waiting_for: Literal["", "approval", "question", "dialog"] = ""
    shows_dialogs: bool = False
    """These records would say so if a dialog were open."""
    failure: Failure = ""
    """Why the turn failed. It stays set while a dialog is open on top of the error, as a limit's menu is."""
    passing: bool = False
    """The error is of a kind that passes by itself: a limit, a server's fault, a timeout."""
    error: str = ""
    """Its words, masked and capped."""
    resets_at: float = 0
    asks: bool = False
    """The turn ended in a question."""
    last_words: str = ""
    """The end of the last reply, masked."""
    background: bool = False
    """It waits for a subagent, or has a goal that will go on by itself."""
    goal: Goal = ""
    """An aim that it pursues over many turns by itself."""
    work: int = 0
    """Rises with each new reply, tool call or tool result, a subagent's too."""
    prompts: int = 0
    """Rises with each message that it has taken for the model. A command such as /compact is none."""
    repeats: int = 0
    """How many times in a row the last tool call with its result, or the last reply, has been the same. 1 if new."""
    repeated: str = ""
    """That call or the end of that reply, masked, once it has come several times."""
    tokens: int | None = None
    """Input, output and cache writes since the process started, subagents included. None if the records do not say."""
    context: int = 0
    """The tokens in its last request and the answer, cached ones included. 0 if that is not known."""
    conversation: Conversation | None = None
    """The live one. None while there is nothing in it to resume."""
    elsewhere: bool = False
    """The conversation now runs in a process that is not this launch's."""
    closed: bool = False
    """Its process has ended between turns, and tidied up as it does when it is quit."""
    version: str = ""
    read_again: bool = False
    """The next read may give news even if no file changes: there is more to count, or a record is not yet sure."""
    trouble: str = ""
    """Why the records were set aside. Only `conversation`, `elsewhere`, `version` and the counts then mean anything."""
