"""Putting a real town together: for the daemon, and for the commands that stand in for it while it is down."""

import contextlib
import os
import time
from collections.abc import AsyncIterator, Callable, Mapping
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Literal

from ..actors.tree import Tree
from ..bridges import stewards
from ..config.read import load
from ..hosts.machine import open_machine
from ..messages.config import Config
from ..messages.host import Process
from ..runtime.clock import Clock
from ..runtime.mailbox import Post
from ..runtime.trace import Tracer
from ..screens import Profile
from ..store.state import copy_store, open_store


@contextlib.asynccontextmanager
async def open_tree(
    town: Path,
    purpose: Literal["daemon", "once", "offline"],
    *,
    dry_run: bool = False,
    tracer: Tracer | None = None,
    read: Callable[[Path, Mapping[str, str]], tuple[Config, Mapping[str, Profile]]] = load,
) -> AsyncIterator[Tree]:
    """Unless it is a dry run, the caller holds the town's lock."""
    config, profiles = read(town, os.environ)
    store, tmux = (copy_store if dry_run else open_store)(town, time.time), config.tmux
    kept, control = store.timekeeping.value, purpose != "offline" and not dry_run
    try:
        async with open_machine(
            socket=tmux.socket,
            size=tmux.size,
            timeout=tmux.timeout,
            town=town,
            control=control,
            kinds=profiles.values(),
            config=tmux.config,
        ) as machine:
            yield Tree(
                town=str(town),
                me=machine.processes.identify(os.getpid()) or Process(os.getpid(), ""),
                machine=machine,
                store=store,
                clock=Clock(
                    offset=kept.offset, not_before=kept.latest, continuous=purpose == "once", zone=local_zone()
                ),
                post=Post(tracer or Tracer(time.time())),
                config=config,
                profiles=profiles,
                load=lambda: load(town, os.environ),
                bridges=stewards,
                dry_run=dry_run,
            )
    finally:
        store.close()


def local_zone() -> tzinfo:
    """With its rules where they can be found, since a limit may reset on the far side of a change to summer time."""
    from zoneinfo import ZoneInfo

    with contextlib.suppress(OSError, ValueError, KeyError):
        if name := os.environ.get("TZ", "").removeprefix(":"):
            return ZoneInfo(name)
        with open("/etc/localtime", "rb") as rules:
            return ZoneInfo.from_file(rules)
    return datetime.now().astimezone().tzinfo or ZoneInfo("UTC")
