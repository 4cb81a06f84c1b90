"""The Daemon's chores: the clock, the mute, and the health of the store."""

import contextlib

from ..messages.base import HUMAN, LONGEST_REASON
from ..messages.config import HOUR
from ..messages.errors import TownError
from ..messages.health import Mute
from ..messages.speech import Alert
from ..messages.town import SetMute, Timekeeping
from ..policy.timestamps import stamp
from ..store.heartbeats import SESSIONS
from .world import DISABLED, TOWN, World, log


def label(world: World, target: str, dimension: str) -> str:
    return world.store.labels(target).get(target, {}).get(dimension, "")


def open_for_business(world: World) -> None:
    with world.store.transaction():
        _report_losses(world)
        world.store.timekeeping.value = Timekeeping(world.clock.offset, world.clock.now())
        if not label(world, TOWN, "mode"):
            world.store.label(TOWN, "mode:normal")
        world.store.label("agent:deacon", f"patrol:{'muted' if world.store.mutes else 'active'}")


def _report_losses(world: World) -> None:
    if world.store.losses:
        world.warnings["losses"] = news = f"stored state was damaged: {'; '.join(world.store.losses[:3])}"
        world.store.losses.clear()
        world.record("store.damaged", reason=news)
        world.alert(Alert("losses", "high", f"townwatch's {news}"))


def pulse(world: World) -> None:
    store, clock = world.store, world.clock
    clock.watching_since()
    if store.timekeeping.value.offset != clock.offset:
        jump = clock.offset - store.timekeeping.value.offset
        store.timekeeping.value = Timekeeping(clock.offset, clock.now())
        world.record(
            "clock.jumped", reason="a suspend or a change of the clock; timers start afresh", seconds=round(jump)
        )
    follow_mute(world)
    store.repair()
    _report_losses(world)
    if not store.error:
        world.warnings.pop("store", None)
    elif "store" not in world.warnings:
        world.warnings["store"] = news = f"state cannot be written ({store.error}); it is kept in memory until it can"
        log.warning(news)
        world.alert(Alert("store", "high", f"townwatch's {news}"))


def tidy(world: World) -> None:
    with world.store.transaction():
        world.store.timekeeping.value = Timekeeping(world.store.timekeeping.value.offset, world.clock.now())
        world.store.prune()
    world.store.keep_spare()
    # Hooks beat in every tmux pane, watched or not.
    for path in (f"{SESSIONS}/{name}" for name in world.store.files.names(SESSIONS) if name.startswith("pane-")):
        if world.clock.wall() - (world.store.files.modified(path) or 0) > 7 * 24 * HOUR:
            with contextlib.suppress(OSError):
                world.store.files.remove(path)


def follow_mute(world: World) -> None:
    store = world.store
    if (store.files.modified(DISABLED) is not None) != ("file" in store.mutes):
        _change_mute(world, "file", None if "file" in store.mutes else Mute(f"{DISABLED} exists"), "")
    if (mute := store.mutes.get("command")) and 0 < mute.until <= world.clock.wall():
        _change_mute(world, "command", None, "", "its time is up")


def set_mute(world: World, request: SetMute) -> None:
    follow_mute(world)
    reason = request.reason[:LONGEST_REASON]
    _change_mute(world, "command", Mute(reason, request.until) if request.muted else None, HUMAN, reason)
    if world.store.error:
        raise TownError(f"that could not be stored ({world.store.error}); free some space")
    if not request.muted and world.muted():
        raise TownError(f"the patrol stays muted while {world.town}/{DISABLED} exists; remove it")


def _change_mute(world: World, source: str, mute: Mute | None, by: str, reason: str = "") -> None:
    mutes = world.store.mutes
    with world.store.transaction():
        if mute:
            mutes[source] = mute
            until = {"until": stamp(mute.until)} if mute.until else {}
            world.record("patrol.muted", "deacon", by=by, label="patrol:muted", reason=mute.reason, **until)
        elif source in mutes:
            mutes.discard(source)
            if not mutes:
                world.clock.mark_gap()
                world.record("patrol.unmuted", "deacon", by=by, label="patrol:active", reason=reason)
    world.store.keep_spare()
