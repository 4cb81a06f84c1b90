"""`townwatch.toml`, with its defaults."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

Duration = Annotated[float, Meta(ge=0, title="duration")]
"""Seconds."""
Period = Annotated[float, Meta(gt=0, title="duration")]
"""Seconds, where none at all would spin or judge at once."""
Count = Annotated[int, Meta(ge=1)]
Amount = Annotated[int, Meta(ge=0, title="amount")]
"""Tokens, which may be written as "5M"."""
Command = str | tuple[str, ...]
"""A list is an argv; a string goes through `sh -c`."""
RestartPolicy = Literal["on-failure", "always", "never"]
Role = Literal["worker", "mayor", "deacon", "witness", "refinery"]
GasTownRole = Literal["mayor", "deacon", "witness", "refinery", "polecat"]

MINUTE = 60.0
HOUR = 3600.0


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Tmux(Section, frozen=True):
    socket: str = "townwatch"
    size: str = "160x48"
    timeout: Period = 5
    config: str = ""
    """A file of tmux commands for the town's own server."""


class Discover(Section, frozen=True):
    sockets: tuple[str, ...] = ()
    """The loader fills in the usual server if the file has the table."""
    restart: RestartPolicy = "never"


class Daemon(Section, frozen=True):
    tick: Period = 3 * MINUTE


class Patrol(Section, frozen=True):
    every: Period = 10
    startup_grace: Duration = 5 * MINUTE
    stalled_after: Period = 15 * MINUTE
    tool_allowance: Period = HOUR
    step: Duration = 2 * MINUTE
    waiting_after: Duration = 10 * MINUTE
    nudge_gap: Duration = HOUR
    sidecar_gap: Duration = HOUR
    handoff_cycles: Count = 360
    handoff_context: Amount = 150_000


class Heartbeat(Section, frozen=True):
    stale: Period = 5 * MINUTE
    very_stale: Period = 15 * MINUTE
    fallback: Period = 20 * MINUTE


class Restart(Section, frozen=True):
    max: Annotated[int, Meta(ge=0)] = 3
    window: Duration = 5 * MINUTE
    cooldown: Duration = MINUTE
    gap: Duration = MINUTE
    quarantine: Duration = 30 * MINUTE


class Boot(Section, frozen=True):
    look: Duration = 30
    judge: Command = ()
    judge_timeout: Period = MINUTE
    judge_daily: Count = 20


class Courier(Section, frozen=True):
    confirm: Period = 5
    expire: Period = 30 * MINUTE


class Dogs(Section, frozen=True):
    pool: Annotated[int, Meta(ge=1, le=20)] = 5
    timeouts: tuple[Period, Period, Period] = (60, 120, 240)
    kill_grace: Duration = 5


class Limits(Section, frozen=True):
    grace: Duration = MINUTE
    backoff: Period = MINUTE
    retries: Count = 6


class Notify(Section, frozen=True):
    urls: tuple[str, ...] = ()
    command: tuple[str, ...] = ()
    excerpts: bool = True
    finished: Duration | bool = 2 * MINUTE


class Tasks(Section, frozen=True):
    check_timeout: Period = 30 * MINUTE
    keep_awake: bool = True


class Metrics(Section, frozen=True):
    listen: str = ""


class GasTown(Section, frozen=True):
    """Each bridge is off while its first key is empty. The loader fills that in if the file has the table."""

    root: str = ""
    bin: str = "gt"
    socket: str = ""
    restart: tuple[GasTownRole, ...] = ("mayor", "deacon", "witness", "refinery")
    handover: Duration = 5
    timeout: Period = MINUTE


class Beads(Section, frozen=True):
    dir: str = ""
    bin: str = "bd"
    events: tuple[str, ...] = ()
    ids: dict[str, str] = field(default_factory=dict)
    timeout: Period = 30


class AgentDeck(Section, frozen=True):
    root: str = ""
    bin: str = "agent-deck"
    profile: str = ""
    telegram_chat: str = ""
    handover: Duration = 3
    timeout: Period = 30


class Sidecar(Section, frozen=True):
    """A process that must exist for an agent."""

    pattern: str
    env: dict[str, str] = field(default_factory=dict)


class Agent(Section, frozen=True):
    """One `[agents.NAME]` table. The loader fills in the defaults that depend on other keys."""

    command: Command = ()
    cwd: str = ""
    env: dict[str, str] = field(default_factory=dict)
    kind: str = "generic"
    restart: RestartPolicy = "on-failure"
    on_stall: Literal["recover", "notify"] = "recover"
    role: Role = "worker"
    prompt: str = ""
    resume: bool | Command = True
    compact: bool = False
    max_tokens: Amount = 0
    on_loop: Literal["notify", "pause"] = "notify"
    parent: str = ""
    sidecar: Sidecar | None = None
    session: str = ""
    program: str = ""
    socket: str = ""
    """Set for an adopted agent: the tmux server that its session is on, as a name (`-L`) or a path (`-S`)."""
    pane: str = ""
    """The pane in which an adopted agent is first looked for, such as "%7"."""
    server: Annotated[int, Meta(ge=0)] = 0
    """The pid of the tmux server that has that pane. Another server's pane of the same id is another pane."""


class Config(Section, frozen=True):
    tmux: Tmux = Tmux()
    discover: Discover = Discover()
    daemon: Daemon = Daemon()
    patrol: Patrol = Patrol()
    heartbeat: Heartbeat = Heartbeat()
    restart: Restart = Restart()
    boot: Boot = Boot()
    courier: Courier = Courier()
    dogs: Dogs = Dogs()
    limits: Limits = Limits()
    notify: Notify = Notify()
    tasks: Tasks = Tasks()
    metrics: Metrics = Metrics()
    gastown: GasTown = GasTown()
    beads: Beads = field(default_factory=Beads)
    agent_deck: AgentDeck = AgentDeck()
    agents: dict[str, Agent] = field(default_factory=dict)
