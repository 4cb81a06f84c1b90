"""What an agent's hook event says about it, as a heartbeat. Like `beats`, it imports nothing slow."""

import os

from .beats import MAX_PATH, earlier_beat, is_conversation_id, write_beat
from .flatjson import text_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .files import Files

# The state after each event, and whether it proves work (typing or Escape alone could not fire it). Agents share these
# names, so a hook needs no profile, which would take longer to read than all the rest.
EVENTS = {
    "SessionStart": ("idle", False),
    "UserPromptSubmit": ("working", False),
    "BeforeAgent": ("working", False),
    "PreToolUse": ("working", True),
    "PostToolUse": ("working", True),
    "BeforeTool": ("working", True),
    "AfterTool": ("working", True),
    "PermissionRequest": ("working", False),
    "Notification": ("working", False),
    "Stop": ("idle", True),
    "AfterAgent": ("idle", True),
    "StopFailure": ("idle", False),
    "Interrupt": ("idle", False),
    "SessionEnd": ("exiting", False),
}
_ENDS_STUCK = ("UserPromptSubmit", "BeforeAgent", "SessionEnd")
_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "fish", "busybox")
_PROC = "/proc"


def record_event(files: "Files", session: str, now: float, event: dict[str, object], *, run: str) -> bool:
    """Write the heartbeat that an event stands for. Returns whether it proves work. Raises `OSError`."""
    earlier = earlier_beat(files, session, run)
    name = text_of(event, "hook_event_name")
    unchanged = text_of(earlier, "state") or "working"
    state, works = EVENTS.get(name, (unchanged, False))
    if name == "Notification":
        state = "idle" if event.get("notification_type") == "idle_prompt" else unchanged
    elif name == "SessionStart" and event.get("source") == "compact":
        state = unchanged

    conversation, transcript = text_of(event, "session_id"), text_of(event, "transcript_path", MAX_PATH)
    owner = text_of(earlier, "owner")
    nested = bool(event.get("agent_id"))
    if not is_conversation_id(conversation):
        conversation = ""
    elif conversation == earlier.get("conversation"):
        transcript = transcript or text_of(earlier, "transcript", MAX_PATH)
    elif not nested:
        caller, owner_lives = _processes(owner)
        taken = owner_lives and unchanged != "exiting"
        # The owner changes conversation on /clear or /resume; one that it keeps no transcript of is a side request.
        nested = taken and (caller != owner or not transcript)
        owner = caller
    if nested:
        # A helper's work is the agent's work, but its start, its end and its conversation are not the agent's.
        if not works:
            return False
        state, conversation = unchanged, ""

    context = name if name in EVENTS else ""
    if unchanged == "stuck" and name not in _ENDS_STUCK:
        # The tool call that reported it fires hooks of its own, which would erase it before any patrol saw it.
        state, context = "stuck", text_of(earlier, "context")
    write_beat(
        files,
        session,
        now,
        state=state,
        context=context,
        run=run,
        prompted=not works,
        conversation=conversation,
        transcript=transcript,
        owner=owner,
    )
    return works


def begins_own_session(files: "Files", session: str, event: dict[str, object], *, run: str) -> bool:
    """Whether an event that has been recorded starts a session of the agent itself, and not of one that it runs."""
    if event.get("hook_event_name") != "SessionStart" or event.get("agent_id"):
        return False
    conversation = text_of(event, "session_id")
    return not is_conversation_id(conversation) or earlier_beat(files, session, run).get("conversation") == conversation


def _processes(owner: str) -> tuple[str, bool]:
    """The agent that ran this hook, as "PID@START", and whether `owner` still runs. Needed once for a conversation."""
    caller, name, parent, _ = _describe(os.getppid(), owner)
    while name in _SHELLS:
        caller, name, parent, _ = _describe(parent, owner)
    pid = owner.partition("@")[0]
    identity, _, _, runs = _describe(int(pid) if pid.isdecimal() else 0, owner)
    return caller, runs and identity == owner


def _describe(pid: int, owner: str) -> tuple[str, str, int, bool]:
    """A process's identity, name and parent, and whether it is neither stopped nor a zombie."""
    if os.path.exists(f"{_PROC}/self/stat"):  # importing psutil takes longer than all the rest of a hook
        try:
            with open(f"{_PROC}/{pid}/stat", "rb") as file:
                head, _, tail = os.fsdecode(file.read()).rpartition(") ")
            state, parent, *rest = tail.split()
            return f"{pid}@{rest[17]}", head.partition("(")[2], int(parent), state not in "ZT"
        except (OSError, ValueError):
            return "", "", 0, False
    import psutil

    try:
        process, inert = psutil.Process(pid), (psutil.STATUS_ZOMBIE, psutil.STATUS_STOPPED)
        # Earlier versions stored `create_time()`, which moves with the clock. `_ident` has the kernel's own record.
        old_form = f"{pid}@{process.create_time():.0f}"
        _, start = getattr(process, "_ident", (None, None))
        identity = old_form if old_form == owner or start is None else f"{pid}@{start:.0f}"
        return identity, process.name(), process.ppid(), process.status() not in inert
    except psutil.Error:
        return "", "", 0, False
