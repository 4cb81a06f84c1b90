"""What `heartbeat` does, apart from click, which takes longer to import than a heartbeat may take."""

import os
import time

from ..messages.errors import BadInput, TownError
from ..store.beats import last_count, pane_session, refresh_label, write_beat, write_deacon
from ..store.disk import DiskFiles
from ..store.flatjson import dump_object, load_object
from ..store.hook_events import begins_own_session, record_event

_KEPT_INPUT = 1 << 20
_SILENCE = 0.25
_DRAIN = 2.0


def beat(town: str | os.PathLike[str], state: str, context: str) -> None:
    """Refresh this session's heartbeat, and the Deacon's if this is the Deacon."""
    if not (session := _session(town)):
        raise BadInput("heartbeat must run inside a watched agent. To name the session yourself, set GT_SESSION.")
    try:
        write_beat(DiskFiles(town), session, time.time(), state=state, context=context, run=_run())
    except OSError as error:
        raise _unwritable(town, error) from None
    if _is_deacon():
        deacon_heartbeat(town, context)


def hook(town: str | os.PathLike[str]) -> None:
    """Record the event on standard input. It prints only mail and never fails: agents act on both."""
    try:
        event, _ = load_object(_standard_input())
        if os.path.isdir(town) and (session := _session(town)):
            works = record_event(DiskFiles(town), session, time.time(), event, run=_run())
            if works and _is_deacon():
                deacon_heartbeat(town, "")
            if (name := os.environ.get("TOWNWATCH_AGENT")) and begins_own_session(
                DiskFiles(town), session, event, run=_run()
            ):
                _inject_mail(town, name)
    except Exception:
        return


def _inject_mail(town: str | os.PathLike[str], name: str) -> None:
    """This runs once in a session, so it may import what is slow."""
    from pathlib import Path

    from ..store.inbox import addresses, inject, waiting
    from ..store.journal import open_journal

    def show(text: str) -> None:
        output = dump_object(hookEventName="SessionStart", additionalContext=text).decode().strip()
        print(f'{{"hookSpecificOutput":{output}}}', flush=True)

    with open_journal(Path(town)) as journal:
        mail = waiting(journal, addresses(name, is_deacon=_is_deacon()))
        inject(journal, name, [each for each in mail if str(each.id) != os.environ.get("TOWNWATCH_TYPED_MAIL")], show)


def deacon_heartbeat(town: str | os.PathLike[str], action: str) -> int:
    """Refresh the Deacon's file, its legacy file and its label together. Returns the new cycle."""
    now, files = time.time(), DiskFiles(town)
    healthy, unhealthy = last_count(files)
    try:
        cycle = write_deacon(files, now, action=action, healthy=healthy, unhealthy=unhealthy)
    except OSError as error:
        raise _unwritable(town, error) from None
    refresh_label(os.fspath(town), now)
    return cycle


def _unwritable(town: str | os.PathLike[str], error: OSError) -> TownError:
    return TownError(f"Cannot write the heartbeat in {town}: {error.strerror}. Check that directory and its disk.")


def _run() -> str:
    return os.environ.get("TOWNWATCH_RUN", "")


def _is_deacon() -> bool:
    return os.environ.get("GT_ROLE", "").lower() == "deacon"


def _session(town: str | os.PathLike[str]) -> str:
    if named := os.environ.get("GT_SESSION") or os.environ.get("TOWNWATCH_AGENT"):
        return named
    # $TMUX is "socket,server pid,session", and the socket's path may have commas of its own.
    server = os.environ.get("TMUX", "").rpartition(",")[0].rpartition(",")[2]
    pane = os.environ.get("TMUX_PANE", "")
    if server.isdecimal() and pane.removeprefix("%").isdecimal() and os.path.isdir(town):
        return pane_session(int(server), pane)
    return ""


def _standard_input() -> bytes:
    """The start of it, where events name themselves. The rest is drained, so that the agent's write succeeds."""
    import select

    data, deadline = b"", time.monotonic() + _DRAIN
    try:
        while not os.isatty(0) and time.monotonic() < deadline and select.select([0], [], [], _SILENCE)[0]:
            if not (chunk := os.read(0, 1 << 16)):
                break
            if len(data) < _KEPT_INPUT:
                data += chunk
    except OSError:
        pass
    return data
