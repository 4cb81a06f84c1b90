"""Everything that can hold a start back. Each says why in the agent's record, and has the Keeper come back later."""

from ..hosts.protocol import DIRECT
from ..messages.custody import Check, LoginHold
from ..messages.speech import Alert
from ..policy import guard
from ..policy.durations import show_duration
from .world import World


def admits(world: World, name: str) -> bool:
    return all(check(world, name) for check in (_place_suits, _limit_is_over, _login_works, _guard_allows))


def wait(world: World, name: str, seconds: float, what: str) -> None:
    obstacle = f"waiting for {what}"
    with world.store.transaction():
        if world.custody(name).obstacle != obstacle:
            world.record("restart.delayed", name, reason=obstacle, seconds=round(seconds, 1))
        world.amend(name, obstacle=obstacle, next_start=round(world.clock.now() + seconds, 3))
    # Never long at a stretch: a limit is on the wall clock, which a suspend or a jump moves.
    world.keeper.tell_in(min(seconds, 60), Check(name))


def block(world: World, name: str, obstacle: str) -> None:
    """For what only a person can clear."""
    with world.store.transaction():
        if world.custody(name).obstacle != obstacle:
            world.record("agent.start_failed", name, label="status:dead", reason=obstacle)
            world.alert(Alert(f"blocked:{name}", "high", f"{name} cannot start: {obstacle}", name))
        world.amend(name, obstacle=obstacle, next_start=0)
    world.keeper.tell_in(world.config.patrol.every, Check(name))


def login_hold(world: World, name: str) -> LoginHold | None:
    """Programs of no known kind share no login, so each is held only by its own failure."""
    kind, custody = world.agent(name).kind, world.custody(name)
    affected = custody.logged_out or (kind != "generic" and custody.due != "first")
    return world.store.login_holds.get(kind) if affected else None


def _place_suits(world: World, name: str) -> bool:
    custody, marks = world.custody(name), {"TOWNWATCH_TOWN": world.town, "TOWNWATCH_AGENT": name}
    if world.place(name) != DIRECT:
        return True
    if custody.needs_terminal:
        block(world, name, "it needs a terminal, and tmux is not available")
    elif custody.due == "first" and world.machine.processes.matching("", marks):
        block(world, name, "it seems to run already, in a tmux server that does not answer")
    else:
        return True
    return False


def _limit_is_over(world: World, name: str) -> bool:
    if (left := world.custody(name).limit_until - world.clock.wall()) > 0:
        wait(world, name, left, "its usage limit to reset")
    return left <= 0


def _login_works(world: World, name: str) -> bool:
    hold, kind, now = login_hold(world, name), world.agent(name).kind, world.clock.now()
    if hold is None or world.custody(name).due == "asked":
        return True
    scout, watch = world.running(hold.scout), world.watch(hold.scout)
    up_for = now - scout.at if scout and not (watch and watch.state == "auth-error") else 0
    if (seconds := guard.login_wait(hold, up_for, now, world.config.limits.backoff)) is None:
        world.store.login_holds.discard(kind)
        world.record("login.restored", name, reason=f"{hold.scout} has stayed up")
    elif seconds:
        wait(world, name, seconds, f"a login to {kind}")
    return not seconds


def _guard_allows(world: World, name: str) -> bool:
    custody, now = world.custody(name), world.clock.now()
    ruling = guard.rule(custody.due, custody.budget, world.store.pace.value, now, world.config.restart)
    if ruling.verdict == "quarantine":
        news = f"{ruling.why}; next try in {show_duration(ruling.until - now)}, or at `townwatch start {name}`"
        with world.store.transaction():
            world.amend(name, budget=guard.quarantine(custody.budget, ruling.until), since=now)
            world.record("agent.quarantined", name, label="status:quarantined", reason=news)
            world.alert(Alert(f"quarantine:{name}:{now}", "high", f"{name} is quarantined: {news}", name, unique=True))
        world.store.keep_spare()
        return _guard_allows(world, name)
    if ruling.verdict == "wait":
        wait(world, name, ruling.until - now, ruling.why)
    return ruling.verdict == "go"
