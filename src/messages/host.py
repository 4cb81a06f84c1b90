"""What hosts report, and what they are asked to start."""

from typing import Literal

from .base import Record

Key = Literal["Enter", "Escape", "Up", "Down", "BSpace", "C-c", "C-l", "C-r", ",", "i"]
"""As tmux names them."""
STEADY = "steady-"
"""Begins a `born` that is the kernel's own record of a start, in seconds, on a system without /proc."""
NO_PID = -1
"""Stands for a pid that is not known. 0 would be the kernel's, and the process session of all its threads."""


class Process(Record, frozen=True):
    """A process that cannot be taken for a later one with the same pid, even after a reboot or a clock change."""

    pid: int
    born: str

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Process) or self.pid != other.pid:
            return False
        return self.born == other.born or _is_old_form(self.born, other.born) or _is_old_form(other.born, self.born)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return self.pid


def _is_old_form(old: str, steady: str) -> bool:
    """Whether an earlier version could have stored this start as `old`.

    It stored psutil's `create_time()`, which on macOS adds a whole number of seconds once the clock has been
    corrected, in either direction. The microseconds stay as they were.
    """
    if not steady.startswith(STEADY):
        return False
    old_seconds, _, old_fraction = old.partition(".")
    seconds, _, fraction = steady.removeprefix(STEADY).partition(".")
    comparable = old_seconds.isdecimal() and seconds.isdecimal()
    return comparable and old_fraction == fraction and int(old_seconds) >= int(seconds)


class ProcessInfo(Record, frozen=True):
    process: Process
    argv: tuple[str, ...]
    age: float
    """Seconds since it started."""
    cpu: float
    """Seconds used, with those of the children that it has reaped."""
    stopped: bool = False


class Exit(Record, frozen=True):
    """How a process ended. Both are None if nobody can tell."""

    code: int | None = None
    signal: int | None = None


class Pane(Record, frozen=True):
    """Where one program runs: a tmux pane, or a log file for a program that was spawned directly."""

    id: str
    server: int
    """The tmux server's pid, since pane ids start again on a new one. 0 without tmux."""
    session: str
    pid: int
    """tmux after 3.7 does not tell that of a dead pane, which then has `NO_PID`."""
    tty: str = ""
    agent: str = ""
    """The agent that we started in this pane, if we did."""
    run: str = ""
    our_session: bool = False
    dead: bool = False
    activity: int = 0
    """When its window last had output, in whole seconds of the wall clock."""
    in_mode: bool = False
    """Keys would not reach the program alone: copy mode, input off, or synchronised panes."""
    touched: int = 0
    """When a person who is attached to its session last pressed a key, on the wall clock. 0 if nobody is attached."""
    session_id: str = ""
    """Unlike the name, it is new when the session is made anew."""


class Screen(Record, frozen=True):
    text: str
    """The visible rows, with their colour codes."""
    title: str = ""
    cursor: tuple[int, int] | None = None
    """Column and row."""
    cursor_shown: bool = True
    columns: int = 0
    """The pane's width. 0 if it is not known."""


class Remains(Record, frozen=True):
    exit: Exit
    screen: Screen


class Terminal(Record, frozen=True):
    """The kernel's view of a pane's keyboard."""

    unread: int = 0
    """Bytes that were typed and that the program has not read."""
    echoing: bool = False
    """The kernel, not the program, shows what is typed."""
    by_lines: bool = False
    """The kernel keeps what is typed until Enter. Otherwise the program gets each key."""
    longest_line: int = 4000
    """The bytes that it will then keep, less a margin."""
    edits_lines: bool = False
    """It is set as a shell's line editor sets it, and not as a full-screen program leaves it."""


class Connection(Record, frozen=True):
    """The bytes that one TCP connection has carried."""

    id: int
    received: int
    sent: int


class Spawn(Record, frozen=True):
    agent: str
    run: str
    session: str
    argv: tuple[str, ...]
    cwd: str
    env: dict[str, str]


class Checked(Record, frozen=True):
    code: int | None
    """None if it took too long."""
    output: str
    """The end of it, with its errors in their places."""


class Ran(Record, frozen=True):
    code: int
    stdout: str
    stderr: str
