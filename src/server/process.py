"""The daemon's process: its lock, its log, its signals."""

import contextlib
import gc
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from io import TextIOWrapper
from logging.handlers import RotatingFileHandler
from pathlib import Path

import trio

from ..actors.tree import Tree
from ..config.read import load
from ..messages.errors import NotNow, TownError
from ..messages.town import Reload, Shutdown
from ..runtime.supervisor import Child, GaveUp
from ..runtime.trace import Tracer, log
from ..screens import plain
from ..store.disk import DiskFiles
from ..store.reasons import Reasons
from ..store.town import LOG, PID, socket_path, try_lock
from .assembly import open_tree
from .chronicler import Chronicler
from .socket import ControlSocket
from .systemd import keep_systemd_posted

_LOG_SIZE, _OLD_LOGS = 5 << 20, 3
_DECK_LOG = "watchdog/watchdog.log"
"""Where agent-deck's users look for the daemon's log."""


def supervise(
    town: Path,
    *,
    once: bool,
    dry_run: bool = False,
    echo: bool = False,
    verbose: bool = False,
    trace: Path | None = None,
    trace_text: bool = False,
) -> None:
    config = load(town, os.environ)[0]  # a bad configuration is reported before anything is created
    with contextlib.ExitStack() as stack:
        if not dry_run:
            stack.enter_context(_sole_daemon(town))
        logs = [town / LOG, *([Path(config.agent_deck.root, _DECK_LOG)] if config.agent_deck.root else [])]
        _start_logging([] if dry_run else logs, echo=echo, verbose=verbose)
        sink = stack.enter_context(open(trace, "wb", buffering=0, opener=_private)).write if trace else None
        gc.freeze()  # or each full collection stops the loop for tens of milliseconds, to visit the modules again
        trio.run(_main, town, once, dry_run, sink, trace_text)


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


@contextlib.contextmanager
def _sole_daemon(town: Path) -> Iterator[None]:
    # A command that stands in for the daemon holds the lock for a moment, and leaves no pid.
    deadline, files = time.monotonic() + 15, DiskFiles(town)
    pid = f"{os.getpid()}\n".encode()
    while True:
        with try_lock(town) as ours:
            if ours:
                with contextlib.suppress(OSError):  # it is for people; nothing depends on it
                    files.write(PID, pid)
                try:
                    yield
                finally:
                    with contextlib.suppress(OSError):
                        if files.read(PID) == pid:
                            files.remove(PID)
                return
        if _listening(town) or time.monotonic() > deadline:
            raise NotNow(f"a daemon is already running in {town}; `townwatch down` ends it")
        time.sleep(0.1)


def _listening(town: Path) -> bool:
    import socket

    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        return probe.connect_ex(socket_path(town)) == 0


class _Format(logging.Formatter):
    converter = staticmethod(time.gmtime)

    def format(self, record: logging.LogRecord) -> str:
        if "line" not in vars(record):  # each handler asks, and a rotating one twice
            record.line = plain(super().format(record))
        return str(vars(record)["line"])


class _LogFile(RotatingFileHandler):
    def _open(self) -> TextIOWrapper:
        """Each new file is private too, and a named pipe in its place must not stop the daemon."""
        return open(
            self.baseFilename, "a", encoding="utf-8", opener=lambda path, flags: _private(path, flags | os.O_NONBLOCK)
        )


def _start_logging(files: list[Path], *, echo: bool, verbose: bool) -> None:
    handlers: list[logging.Handler] = [logging.StreamHandler(sys.stderr if files else sys.stdout)] if echo else []
    for file in files:
        with contextlib.suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.touch(0o600)
        handlers.append(_LogFile(file, "a", _LOG_SIZE, _OLD_LOGS, delay=True))
    for handler in handlers:
        handler.setFormatter(_Format("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%SZ"))
        log.addHandler(handler)
    logging.raiseExceptions = False  # a full disk
    log.setLevel(logging.DEBUG if verbose else logging.INFO)
    log.propagate = False


async def _main(town: Path, once: bool, dry_run: bool, sink: Callable[[bytes], object] | None, text: bool) -> None:
    reasons, level = Reasons(town), logging.DEBUG if once else logging.INFO
    tracer = Tracer(time.time(), sink=sink, private=text, after=reasons.last_id())
    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, signal.SIGHUP) as signals:
        async with open_tree(town, "once" if once else "daemon", dry_run=dry_run, tracer=tracer) as tree:

            async def obey() -> None:
                async for number in signals:
                    tree.to_daemon.tell(Reload() if number == signal.SIGHUP else Shutdown())

            edges = [Child("signals", obey), *([] if dry_run else _edges(tree, reasons, town, once=once))]
            log.log(level, "watching %d agents in %s", len(tree.settings.config.agents), town)
            try:
                await (tree.run_once(edges) if once else tree.run(edges))
            except GaveUp as error:
                raise TownError(f"the daemon gave up ({error}); see {town / LOG}") from error
            log.log(level, "stopped; the agents go on")


def _edges(tree: Tree, reasons: Reasons, town: Path, *, once: bool) -> list[Child]:
    chronicler = Chronicler(tree.post.tracer, reasons.append)
    tree.events.on_action = chronicler.note
    control = ControlSocket(tree.control, town)
    tree.daemon.on_pulse = control.check
    edges = [Child("chronicler", chronicler.run), Child("control", control.run)]
    if listen := not once and tree.settings.config.metrics.listen:
        from .metrics import Figures, Metrics

        edges.append(Child("metrics", Metrics(listen, Figures(tree), tree.to_daemon).run))
    if os.environ.get("NOTIFY_SOCKET") and not once:
        edges.append(Child("systemd", lambda: keep_systemd_posted(tree.to_daemon, os.environ)))
    return edges
