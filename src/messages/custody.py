"""What the Keeper knows of each agent, and what it can be asked."""

from typing import Literal

from .base import HUMAN, Message, Record, Request
from .heartbeat import Conversation
from .host import Exit, Pane, Process


class Budget(Record, frozen=True):
    """One agent's share of the restart guard. Times in records are town time unless they say otherwise."""

    restarts: tuple[float, ...] = ()
    streak: int = 0
    quarantined_until: float = 0
    quarantines: int = 0
    requests: tuple[float, ...] = ()
    """The restarts that it has asked for itself in the last hour."""


class Pace(Record, frozen=True):
    """The whole town's share of the restart guard."""

    last_restart: float = 0
    deaths: tuple[tuple[float, str], ...] = ()


class Slot(Record, frozen=True):
    """An agent's place in the line of restarts."""

    at: float
    gap: float
    """The setting by which that was worked out."""


class Ruling(Record, frozen=True):
    verdict: Literal["go", "wait", "quarantine"]
    until: float = 0
    why: str = ""


class LoginHold(Record, frozen=True):
    """Agents of one kind cannot log in. One of them may try again at `until`."""

    until: float
    tries: int = 0
    scout: str = ""
    """The agent that tried last. If it stays up, the hold is over."""


class Intent(Record, frozen=True):
    """A launch that may or may not have happened."""

    run: str
    place: str
    at: float
    resumed: bool = False


class Launch(Record, frozen=True):
    run: str
    """Its `TOWNWATCH_RUN`. Empty if somebody else started it."""
    place: str
    pane: Pane
    process: Process
    at: float
    resumed: bool = False
    at_prompt: bool = False
    """It was started at a shell's prompt, so its pane outlives it."""


class Ending(Record, frozen=True):
    """We are ending a launch."""

    reason: str
    by: str
    then: Literal["policy", "asked", "retry"] = "policy"
    fresh: bool = False
    expires: float = 0
    """For a verdict: when it is too old to act on, if the process has outlived it."""


Want = Literal["running", "stopped", "done", "dead"]
Due = Literal["first", "asked", "restart", "retry", "trial"]
"""Why the next start happens. Only a `restart` spends budget, and a `retry` just keeps the gap.

A `trial` is the fresh start that follows a failed resume, as the second half of the same restart.
"""


class Doubt(Record, frozen=True):
    """A conversation could not be resumed, and it is not known whether that was its fault or the program's."""

    conversation: Conversation
    why: str
    lived: float
    broken_as: int = 0
    """A hash of how the last fresh start failed."""
    on_trial: bool = False
    """The present start, or the next, is a fresh one that will tell."""


class Custody(Record, frozen=True):
    want: Want = "running"
    launch: Launch | None = None
    intent: Intent | None = None
    ending: Ending | None = None
    """Stored before the first signal, so that a successor finishes the job."""
    due: Due = "first"
    why: str = ""
    """What happened last."""
    obstacle: str = ""
    """What the next start waits for."""
    next_start: float = 0
    since: float = 0
    restarts: int = 0
    budget: Budget = Budget()
    limit_until: float = 0
    """On the wall clock."""
    limit_tries: int = 0
    needs_terminal: bool = False
    logged_out: bool = False
    conversation: Conversation | None = None
    mid_turn: bool = False
    sidecar_restart: float = 0
    kills: int = 0
    killed_at: float = 0
    refusals: int = 0
    """Launches in a row that tmux did not confirm."""
    grave: Pane | None = None
    """Where it last ran."""
    program: str = ""
    """The name of the program that was adopted, to know it by if it comes back."""
    doubt: Doubt | None = None
    tokens: int | None = None
    """Those that its earlier launches have spent."""
    parked: bool = False
    """It was meant to be running when `down --agents` stopped it."""
    abandoned: bool = False
    """A person quit its last launch, or had interrupted the last turn of it. So its exit is not the end of its work."""


class Check(Request[None], frozen=True):
    """Bring an agent in line with its record. With `doubt`, make sure that its pane is still there too."""

    agent: str
    doubt: bool = False


class Exited(Message, frozen=True):
    agent: str
    process: Process
    exit: Exit


class Start(Request[str], frozen=True):
    agent: str
    fresh: bool = False


class Stop(Request[str], frozen=True):
    agent: str
    by: str = HUMAN
    park: bool = False
    """Until `up --agents`."""


class Restart(Request[str], frozen=True):
    agent: str
    by: str = HUMAN
    fresh: bool = False
    """Begin a new conversation."""


class Kill(Request[bool], frozen=True):
    """End exactly this process and all of its launch, then apply the restart policy. True once it is gone."""

    agent: str
    process: Process
    reason: str
    judged_at: float
    """When it was last looked at. The Keeper refuses a verdict that has gone stale on the way."""
    for_sidecar: bool = False
    hand_off: bool = False
    """It has done no wrong: a fresh conversation follows it, as if it had asked for that."""
    text: str = ""
    """The note for its successor, if it has left none."""


class Forget(Request[None], frozen=True):
    agent: str


ToKeeper = Check | Exited | Start | Stop | Restart | Kill | Forget
"""Each goes to the Keeper's child for that agent."""


class AskTurn(Request[Ruling], frozen=True):
    """Whether the town lets this agent start now. A "go" is counted as a start."""

    agent: str
    kind: str
    due: Due
    logged_out: bool


class ReturnTurn(Message, frozen=True):
    """The start that was granted last did not happen."""


class Died(Message, frozen=True):
    agent: str


class LoginFailed(Message, frozen=True):
    kind: str


class LoginWorked(Message, frozen=True):
    """An agent had logged in before it ended."""

    kind: str
    agent: str


ToPacer = AskTurn | ReturnTurn | Died | LoginFailed | LoginWorked
