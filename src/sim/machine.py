"""The simulated machine: its processes, its clock, and the things that happen on it by themselves."""

import heapq
import math
import signal
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import count

import trio

from ..hosts.protocol import DIRECT, HostError, T
from ..kinds.records import Follower
from ..messages.config import Config
from ..messages.heartbeat import Conversation
from ..messages.host import Checked, Connection, Exit, Process, ProcessInfo, Ran, Spawn, Terminal
from .host import SimHost
from .program import BOOT, UNKNOWN_PROGRAM, Look, Program
from .records import Quality, SimFollower, SimTripwire
from .referee import Referee

EVENING = 1_772_661_600.0
"""22:00 UTC, when every simulation begins."""
CHECK_TAKES = 5.0


class SimMachine:
    """Both the `Machine` and its `Processes`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._pids, self._tokens, self._serial = count(100), count(1), count()
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._wake = trio.CancelScope()
        self._epoch = EVENING - trio.current_time()
        self._runs: dict[str, Program] = {}
        self.latest: dict[str, Program] = {}
        self._history = defaultdict[str, list[Program]](list)
        self.referee = Referee(config, self._history.__getitem__, self.wall)
        self.environ: dict[str, str] = {}
        self.tmux_mismatch = ""
        self.programs: dict[int, Program] = {}
        self.spawns: list[Spawn] = []
        self.missing: set[str] = set()
        self.sidecars: set[str] = set()
        self.alerts: list[str] = []
        self.channel_down = False
        self.on_start: dict[str, Callable[[Program], object]] = {}
        """What an agent does once it has booted, in place of going idle."""
        self.records: dict[str, Quality] = {}
        """How an agent's next processes keep their records, if not rightly."""
        self.has_tripwires = False
        """Whether the records of the processes that start from now on can be watched. If not, only patrols see them."""
        self._tripwires: list[SimTripwire] = []
        self.checks: dict[str, Callable[[], Checked]] = {}
        """What each task's check gives, by its command."""
        self.files_change = True
        """Whether the agents' work changes any file."""
        self.awake, self.can_stay_awake = 0, True
        self.fenced = False
        """The daemon has been killed, and what its unwinding tasks still try has no effect."""
        self.step: Callable[[], None] = lambda: None
        """Called at each moment at which the daemon could be killed."""
        self.tmux = SimHost(self, timeout=config.tmux.timeout)
        self._direct = SimHost(self, timeout=config.tmux.timeout, direct=True)

    # What happens by itself.

    def wall(self) -> float:
        return self._epoch + trio.current_time()

    def jump(self, seconds: float) -> None:
        """To a process, a suspend is the wall clock jumping ahead."""
        self.referee.clock_jumps()
        self._epoch += seconds

    def later(self, seconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._agenda, (trio.current_time() + seconds, next(self._serial), action))
        self._wake.deadline = self._agenda[0][0]

    async def keep_time(self) -> None:
        while True:
            with trio.CancelScope(deadline=self._agenda[0][0] if self._agenda else math.inf) as self._wake:
                await trio.sleep_forever()
            while self._agenda and self._agenda[0][0] <= trio.current_time():
                heapq.heappop(self._agenda)[2]()

    def changed(self, program: Program) -> None:
        self.referee.changed(program)
        for wire in self._tripwires:
            wire.touch(f"/records/{program.pid}")

    def heard(self, program: Program, text: str) -> None:
        self.referee.rounds.received(program.name, text)

    def new_pid(self) -> int:
        return next(self._pids)

    def start(self, name: str, look: Look = "claude") -> Program:
        pid = self.new_pid()
        self.programs[pid] = self.latest[name] = program = Program(self, name, Process(pid, "sim"), look)
        self._history[name].append(program)
        program.diary.quality = self.records.get(name, "right")
        return program

    def spawn(self, spawn: Spawn, *, direct: bool) -> Program:
        agent, before = self._config.agents.get(spawn.agent), self.latest.get(spawn.agent)
        generic: Look = "unknown" if spawn.argv[0] == UNKNOWN_PROGRAM else "lines"
        self._runs[spawn.run] = program = self.start(
            spawn.agent, "claude" if agent and agent.kind != "generic" else generic
        )
        self.spawns.append(spawn)
        program.resumed = "--resume" in spawn.argv
        self.referee.launched(program, before)

        def booted() -> None:
            if direct and program.look != "lines":
                program.crash()
            elif program.state == "booting" and not program.exit:
                program.finish()
                self.on_start.get(program.name, id)(program)

        self.later(BOOT, booted)
        return program

    def hang_up(self, program: Program, *, by_watchdog: bool = False) -> None:
        if by_watchdog and not program.exit:
            self.referee.signalled(program)
        self.referee.condemned.add(program.pid)
        if not program.frozen:
            program.crash(0)  # as agents do on SIGHUP, which must not be taken for finishing

    # Machine.

    @property
    def processes(self) -> "SimMachine":
        return self

    def host(self, place: str) -> SimHost:
        return self._direct if place == DIRECT else self.tmux

    async def offload(self, work: Callable[[], T]) -> T:
        await trio.lowlevel.checkpoint()
        return work()

    def token(self) -> str:
        return f"{next(self._tokens):08x}"

    def modified(self, path: str) -> float:
        return float(any(path == f"/dev/pts/{slot.program.pid}" for slot in self.tmux.slots.values()))

    def committed(self, directory: str) -> float:
        return 0

    def follow(
        self, kind: object, process: Process, cwd: str, env: object, cursor: str = "", named: object = None
    ) -> Follower | None:
        program = self.programs.get(process.pid)
        files = [f"/records/{process.pid}"] * self.has_tripwires
        return SimFollower(program.records, files) if program and not program.generic else None

    def tripwire(self) -> SimTripwire:
        return SimTripwire(self._tripwires)

    def conversation(self, kind: object, process: Process, cwd: str, env: Mapping[str, str]) -> Conversation | None:
        program = self.programs.get(process.pid)
        return program.diary.conversation if program and not program.generic else None

    def held_as(self, kind: object, conversation: Conversation) -> str:
        return ""

    async def run(self, argv: Sequence[str], *, timeout: float, cwd: str | None = None, **_: object) -> Ran:
        await self.notify("", "", argv[-1])
        return Ran(0, "", "")

    async def check(self, command: str, *, cwd: str, env: Mapping[str, str], timeout: float) -> Checked:
        if not env["TOWNWATCH_RUN"] or self.fenced:
            return Checked(0, "")  # only vetted
        self.referee.rounds.checked(command)
        await trio.sleep(min(CHECK_TAKES, timeout))
        return self.checks[command]() if command in self.checks else Checked(127, f"sh: {command}: not found")

    def survey(self, directory: str) -> int:
        return sum(each.edits for each in self.programs.values()) * self.files_change

    async def keep_awake(self, cannot: Callable[[], object]) -> None:
        if not self.can_stay_awake:
            cannot()
        self.awake += 1
        try:
            await trio.sleep_forever()
        finally:
            self.awake -= 1

    async def notify(self, url: str, title: str, body: str) -> None:
        await trio.sleep(0.2)
        if self.channel_down or self.fenced:
            raise HostError("the channel is down")
        self.alerts.append(body)
        self.referee.alerted(body)

    # Processes.

    def identify(self, pid: int) -> Process | None:
        if pid == self.tmux.server:
            return Process(pid, "sim")
        program = self.programs.get(pid)
        return program.process if program and not program.exit else None

    def alive(self, process: Process) -> bool:
        return self.identify(process.pid) == process

    async def wait(self, process: Process) -> Exit:
        await self.programs[process.pid].ended.wait()
        return Exit()  # usually tmux has reaped it first

    def program(self, root: Process) -> ProcessInfo | None:
        program = self.programs[root.pid]
        argv = (program.name if program.generic else "claude",)
        return None if program.exit else ProcessInfo(root, argv, trio.current_time() - program.born, 0)

    def environ_of(self, process: Process) -> Mapping[str, str]:
        return {}

    def is_shell(self, process: Process) -> bool:
        return False

    def has_prompt(self, process: Process) -> bool:
        return False

    def cwd(self, process: Process) -> str:
        return f"/{self.programs[process.pid].name}"

    def children(self, process: Process) -> Sequence[int]:
        return [slot.program.pid for slot in self.tmux.slots.values() if process.pid == self.tmux.server]

    def leads_session(self, pid: int) -> bool:
        return True

    def orphans(self, session: int) -> Sequence[ProcessInfo]:
        return []

    def written_to(self, ttys: Iterable[str], since: float) -> Iterator[str]:
        return iter(ttys)

    def reset_terminal(self, tty: str) -> None:
        pass

    def in_foreground(self, process: Process) -> bool:
        return True

    def descendants(self, process: Process) -> Sequence[ProcessInfo]:
        program = self.programs[process.pid]
        age = trio.current_time() - program.since
        return [ProcessInfo(Process(0, ""), ("make",), age, age * program.tool_cpu)] if program.state == "tool" else []

    def family(self, process: Process | None, run: str) -> Sequence[Process]:
        program = self.programs.get(process.pid) if process else self._runs.get(run)
        return [program.process] if program and not program.exit else []

    def signal(self, process: Process, number: int) -> None:
        self.step()
        if self.alive(process) and not self.fenced and number != signal.SIGCONT:
            self.referee.signalled(program := self.programs[process.pid])
            if number == signal.SIGKILL or not program.frozen:
                program.crash(signal=int(number))

    def matching(self, pattern: str, env: Mapping[str, str]) -> bool:
        if name := env.get("TOWNWATCH_AGENT"):
            return name in self.latest and not self.latest[name].exit
        return pattern in self.sidecars

    def hogs(self, roots: Mapping[str, Process], share: float) -> Mapping[str, float]:
        shares = {name: self.programs[root.pid].memory for name, root in roots.items()}
        return {name: held for name, held in shares.items() if held > share}

    def connections(self, processes: Sequence[Process]) -> Sequence[Connection]:
        program = self.programs[processes[0].pid]
        return [Connection(int(program.since), program.bytes_received(), 0)]

    def terminal(self, tty: str) -> Terminal:
        program = self.programs[int(tty.rpartition("/")[2])]
        return Terminal(len(program.unread), echoing=program.look == "lines", by_lines=program.look == "lines")

    def discard_input(self, tty: str) -> bool:
        program = self.programs[int(tty.rpartition("/")[2])]
        unread, program.unread = program.unread, []
        return bool(unread)
