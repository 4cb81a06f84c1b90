import pytest
import trio

from townwatch.runtime.supervisor import Child, GaveUp, Supervisor
from townwatch.runtime.trace import Tracer


class Family:
    def __init__(self):
        self.log = []

    def child(self, name, restart="permanent", *, ends=(), linger=0, shutdown=5):
        """Its lives end as `ends` says, each after a second. The one after those goes on for ever."""
        ends = iter(ends)

        async def run():
            self.log.append((f"+{name}", trio.current_time()))
            try:
                await trio.sleep(1 if (end := next(ends, None)) else 1e9)
            except trio.Cancelled:
                with trio.CancelScope(shield=True):
                    await trio.sleep(linger)
                self.log.append((f"-{name}", trio.current_time()))
                raise
            if end == "crash":
                raise ZeroDivisionError

        return Child(name, run, restart, shutdown)

    def after(self, moment):
        return [what for what, at in self.log if at >= moment]


@pytest.mark.parametrize(
    ("restart", "end", "lives"),
    [
        ("permanent", "crash", 2),
        ("permanent", "return", 2),
        ("transient", "crash", 2),
        ("transient", "return", 1),
        ("temporary", "crash", 1),
        ("temporary", "return", 1),
    ],
)
async def test_restart_types(nursery, autojump_clock, restart, end, lives):
    family = Family()
    nursery.start_soon(Supervisor("root", Tracer(0), [family.child("a", restart, ends=[end])]).run)
    await trio.sleep(60)
    assert family.after(0) == ["+a"] * lives


@pytest.mark.parametrize(
    ("strategy", "stopped", "started"),
    [
        ("one-for-one", [], ["+b"]),
        ("rest-for-one", ["-t", "-c"], ["+b", "+c"]),
        ("one-for-all", ["-t", "-c", "-a"], ["+a", "+b", "+c"]),
    ],
)
async def test_strategies(nursery, autojump_clock, strategy, stopped, started):
    family = Family()
    children = [family.child("a"), family.child("b", ends=["crash"]), family.child("c"), family.child("t", "temporary")]
    nursery.start_soon(Supervisor("root", Tracer(0), children, strategy=strategy).run)
    await trio.sleep(60)
    assert family.after(1)[: len(stopped)] == stopped
    assert sorted(family.after(1)[len(stopped) :]) == started


async def test_the_wait_before_a_restart_doubles_up_to_its_cap(nursery, autojump_clock):
    family = Family()
    nursery.start_soon(Supervisor("root", Tracer(0), [family.child("a", ends=["crash"] * 4)], backoff=(1, 4)).run)
    await trio.sleep(60)
    assert [at for _, at in family.log] == [0, 2, 5, 10, 15]


async def test_too_many_crashes_escalate_and_the_parent_starts_the_whole_subtree_again(nursery, autojump_clock):
    family, crashes, tracer = Family(), [], Tracer(0)
    inner = Supervisor("inner", tracer, [family.child("a"), family.child("b", ends=["crash"] * 2)], intensity=1)
    root = Supervisor("root", tracer, [Child("inner", inner.run)], on_crash=lambda *crash: crashes.append(crash))
    nursery.start_soon(root.run)
    await trio.sleep(60)
    assert [(name, type(error)) for name, error in crashes] == [("inner", GaveUp)]
    assert sorted(family.after(2)) == ["+a", "+b", "-a"]


async def test_crashes_outside_the_period_do_not_add_up(nursery, autojump_clock):
    family = Family()
    nursery.start_soon(
        Supervisor("root", Tracer(0), [family.child("a", ends=["crash"] * 9)], intensity=1, period=1).run
    )
    await trio.sleep(600)
    assert len(family.log) == 10


async def test_shutdown_goes_in_reverse_and_waits_for_each_child_only_until_its_deadline(autojump_clock):
    family = Family()
    children = [family.child("a"), family.child("b", linger=100, shutdown=3), family.child("c", linger=1)]
    with trio.move_on_after(10):
        await Supervisor("root", Tracer(0), children).run()
    assert family.log[3:] == [("-c", 11), ("-a", 14), ("-b", 111)]


async def test_a_cancelled_permanent_child_gets_a_fresh_life(nursery, autojump_clock):
    family = Family()
    nursery.start_soon((root := Supervisor("root", Tracer(0), [family.child("a")])).run)
    await trio.sleep(1)
    root.cancel("a")
    await trio.sleep(1)
    assert family.after(0) == ["+a", "-a", "+a"]


async def test_a_child_that_fails_while_it_is_cancelled_takes_no_sibling_down(autojump_clock, nursery):
    lives = []

    async def failing_clean_up():
        try:
            await trio.sleep_forever()
        finally:
            raise OSError("the clean-up failed")

    async def child():
        lives.append(1)
        async with trio.open_nursery() as inner:
            inner.start_soon(failing_clean_up if len(lives) == 1 else trio.sleep_forever)
            await trio.sleep_forever()

    tree = Supervisor("tree", Tracer(0), [Child("child", child), Child("sibling", trio.sleep_forever)])
    nursery.start_soon(tree.run)
    await trio.sleep(1)
    tree.cancel("child")
    await trio.sleep(5)
    assert len(lives) == 2 and tree.running("sibling")
