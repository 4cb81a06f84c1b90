"""Everything that the actors may know of the world outside. The simulator implements the same three protocols."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Protocol, TypeVar

from ..kinds.records import Follower
from ..messages.heartbeat import Conversation
from ..messages.host import (
    Checked,
    Connection,
    Exit,
    Key,
    Pane,
    Process,
    ProcessInfo,
    Ran,
    Remains,
    Screen,
    Spawn,
    Terminal,
)
from ..messages.records import Named
from ..screens import Profile

T = TypeVar("T")

OWN = ""
"""The place that is the town's own tmux server. Any other server's place is its socket's name or path."""
DIRECT = "(direct)"
"""The place of agents that run without tmux."""


class HostError(Exception):
    """The host failed or did not answer, so the truth is unknown. That never means that something is gone."""


class CannotStart(Exception):
    """The program was certainly not started: its command or directory is missing, or the machine is full."""


class Host(Protocol):
    """One place where agents live.

    Every call raises `HostError` within the timeout if it gets no answer. A change applies only to the very pane that
    it was given (same server, same pid) and only until that timeout, however late the host gets round to it.
    """

    async def panes(self, wanted: Sequence[Pane] = ()) -> Sequence[Pane]:
        """Every pane, or at least those `wanted`, as they are now. One that is missing has certainly gone."""

    async def still(self, panes: Sequence[Pane]) -> bool:
        """A cheaper look. True only if none of these has gone, died, printed or been touched by a person.

        A touch that printed nothing, or a server that hangs behind silent panes, may go unnoticed five times.
        """

    async def capture(self, panes: Sequence[Pane]) -> Mapping[str, Screen]:
        """Screens by pane id, in one round trip. Panes that have gone are left out."""

    async def look(self, pane: Pane) -> tuple[Pane, Screen] | None:
        """One pane as it is now, or None if it has gone or runs a successor."""

    async def remains(self, pane: Pane) -> Remains | None:
        """The last screen and the exit status of a pane whose program has ended, or None if the pane went with it."""

    async def launch(self, spawn: Spawn, *, replacing: Pane | None = None) -> Pane:
        """Start a program in place of `replacing`, else in a new window of its session, else in a new session."""

    async def close(self, pane: Pane) -> None:
        """Remove a pane, and its session if that leaves it empty."""

    async def hold(self, pane: Pane, held: bool) -> None:
        """Have somebody else's pane outlast its program. To let go undoes that, and closes the pane if it is dead."""

    async def paste(self, pane: Pane, text: str) -> bool:
        """Paste text. False if nothing was sent, because the pane is dead, replaced or in a mode."""

    async def press(self, pane: Pane, key: Key, times: int = 1) -> bool:
        """Press a key, on the same terms as `paste`."""

    async def leave_copy_mode(self, pane: Pane) -> None:
        """Unless somebody is attached to its session."""


class Processes(Protocol):
    """The process table. Whatever searches it may take tens of milliseconds, and belongs in `Machine.offload`."""

    def identify(self, pid: int) -> Process | None:
        """The live process with this pid. A zombie is not alive."""

    def alive(self, process: Process) -> bool: ...

    async def wait(self, process: Process) -> Exit:
        """Return as soon as the process has ended, with its status if that can still be read."""

    def program(self, root: Process) -> ProcessInfo | None:
        """What a pane runs: `root`, or under a shell the first process that is not one. None at a shell's prompt.

        A shell that runs a script and has no child is itself the program. A suspended job still counts.
        """

    def environ_of(self, process: Process) -> Mapping[str, str]: ...

    def cwd(self, process: Process) -> str:
        """Empty if it cannot be read."""

    def is_shell(self, process: Process) -> bool: ...

    def has_prompt(self, process: Process) -> bool:
        """Whether it is a shell that a person types to."""

    def children(self, process: Process) -> Sequence[int]: ...

    def leads_session(self, pid: int) -> bool:
        """As the process of a pane does."""

    def in_foreground(self, process: Process) -> bool:
        """Whether its process group is the one that reads its terminal."""

    def descendants(self, process: Process) -> Sequence[ProcessInfo]: ...

    def orphans(self, session: int) -> Sequence[ProcessInfo]:
        """Those in a pane's process session whose parent has gone, and the leader of their job too."""

    def family(self, process: Process | None, run: str) -> Sequence[Process]:
        """All that lives of one launch: the process, its descendants, and whatever detached with its `TOWNWATCH_RUN`.

        Never the watchdog, a tmux server, a daemon that other agents share, or anything below those.
        """

    def signal(self, process: Process, number: int) -> None:
        """Signal exactly this process, if it still lives."""

    def matching(self, pattern: str, env: Mapping[str, str]) -> bool:
        """Whether some live process has a command line that matches, and these values in its environment."""

    def hogs(self, roots: Mapping[str, Process], share: float) -> Mapping[str, float]:
        """Those that, with their descendants, hold more than this share of the machine's memory, and their shares."""

    def connections(self, processes: Sequence[Process]) -> Sequence[Connection]:
        """Their open TCP connections. Empty where the system does not tell."""

    def terminal(self, tty: str) -> Terminal: ...

    def written_to(self, ttys: Iterable[str], since: float) -> Iterator[str]:
        """Those of these terminals that may have had output, or have gone, since this time of the wall clock."""

    def reset_terminal(self, tty: str) -> None:
        """Undo the modes that a full-screen program has left on, and erase what it drew below the cursor."""

    def discard_input(self, tty: str) -> bool:
        """Drop what was typed and not read. False if no whole line or key was waiting."""


class Tripwire(Protocol):
    """Tells whose files and directories have changed. It may also name those whose have not."""

    def lay(self, key: str, paths: Sequence[str]) -> None:
        """Watch these for a key, in place of its earlier ones. Do it again after each change. It blocks."""

    async def wait(self) -> None:
        """Return when `tripped` may have something."""

    def tripped(self) -> set[str]:
        """The keys, since the last call."""

    def close(self) -> None: ...


class Machine(Protocol):
    @property
    def processes(self) -> Processes: ...

    @property
    def environ(self) -> Mapping[str, str]:
        """What agents inherit."""

    @property
    def tmux_mismatch(self) -> str:
        """In words, if the town's tmux server was last found to run another version than the installed one."""

    def host(self, place: str) -> Host: ...

    async def offload(self, work: Callable[[], T]) -> T:
        """Do what may block, such as a search of the process table or a read of an agent's files, in a thread."""

    def token(self) -> str:
        """A short string that is never given out twice."""

    def modified(self, path: str) -> float:
        """When a file last changed, on the wall clock. 0 if it cannot be read."""

    def committed(self, directory: str) -> float:
        """When the git checkout that holds this directory last got a commit, on the wall clock. 0 if unknown."""

    def follow(
        self,
        kind: Profile,
        process: Process,
        cwd: str,
        env: Mapping[str, str],
        cursor: str = "",
        named: Named | None = None,
    ) -> Follower | None:
        """The reader of an agent's own records, if its kind has any. `cursor` is that of an earlier one.

        With `named` it can find the records of a process that has ended before anybody looked at it.
        """

    def tripwire(self) -> Tripwire: ...

    def conversation(self, kind: Profile, process: Process, cwd: str, env: Mapping[str, str]) -> Conversation | None:
        """The conversation that an agent is in, from the agent's own files."""

    def held_as(self, kind: Profile, conversation: Conversation) -> str:
        """The id under which the agent's own daemon is running this conversation now. Empty if it is not."""

    async def run(
        self,
        argv: Sequence[str],
        *,
        timeout: float,
        cwd: str | None = None,
        env: Mapping[str, str] | None = None,
        stdin: str = "",
    ) -> Ran:
        """Run a command to its end, with `env` added. Raises `HostError` if it cannot start or takes too long."""

    async def check(self, command: str, *, cwd: str, env: Mapping[str, str], timeout: float) -> Checked:
        """Run a shell command with exactly this environment. One that cannot start has the status 127."""

    def survey(self, directory: str) -> int:
        """A hash that changes when a file of the work in this directory does. It blocks."""

    async def keep_awake(self, cannot: Callable[[], object]) -> None:
        """Keep the machine from sleeping until this is cancelled."""

    async def notify(self, url: str, title: str, body: str) -> None:
        """Send to an Apprise URL. Raises `HostError`, whose text never holds the URL."""
