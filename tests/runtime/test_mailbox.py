import json

import pytest
import trio
from trio.testing import wait_all_tasks_blocked

from townwatch.messages.base import Message, Request
from townwatch.messages.errors import NotNow
from townwatch.runtime.mailbox import Mailbox, NoAnswer, Post
from townwatch.runtime.supervisor import Child, Supervisor
from townwatch.runtime.trace import Tracer


class Do(Request[str], frozen=True):
    what: str
    lane: str = ""


class Say(Message, frozen=True):
    text: str


class Worker:
    def __init__(self, capacity=8, **serving):
        self.post = Post(Tracer(0))
        self.mailbox = Mailbox("worker", self.post, capacity)
        self.handled = []
        child = Child("worker", lambda: self.mailbox.serve(self.handle, **serving))
        self.run = Supervisor("root", self.post.tracer, [child]).run

    async def handle(self, message):
        self.handled.append(what := getattr(message, "what", None))
        if what == "crash":
            raise ZeroDivisionError
        if what == "refuse":
            raise NotNow("not today")
        if what == "forward":
            self.mailbox.tell(Say("a secret"))
        await trio.sleep({"slow": 10, "hang": 1e9}.get(what, 0))
        return f"did {what}"

    def trace(self):
        return [json.loads(line) for line in self.post.tracer.lines()][1:]


async def test_ask_returns_the_answer_or_the_refusal(nursery, autojump_clock):
    nursery.start_soon((worker := Worker()).run)
    assert await worker.mailbox.ask(Do("a"), within=1) == "did a"
    with pytest.raises(NotNow, match="not today"):
        await worker.mailbox.ask(Do("refuse"), within=1)
    assert "crashed" not in [entry["kind"] for entry in worker.trace()]


async def test_a_full_mailbox_refuses_the_newcomer_and_keeps_the_rest(nursery, autojump_clock):
    worker = Worker(capacity=2)
    assert [worker.mailbox.tell(Do(what)) for what in "abc"] == [True, True, False]
    with pytest.raises(NoAnswer, match="overloaded"):
        await worker.mailbox.ask(Do("d"), within=1)
    nursery.start_soon(worker.run)
    await wait_all_tasks_blocked()
    assert worker.handled == ["a", "b"]
    assert worker.post.in_flight == 0


async def test_ask_gives_up_at_its_deadline_and_the_request_is_never_begun(nursery, autojump_clock):
    nursery.start_soon((worker := Worker()).run)
    worker.mailbox.tell(Do("slow"))
    with pytest.raises(NoAnswer, match="within 3 s"):
        await worker.mailbox.ask(Do("too late"), within=3)
    assert trio.current_time() == 3
    await trio.sleep(60)
    assert worker.handled == ["slow"]


@pytest.mark.parametrize("lane", [None, lambda message: message.lane])
async def test_a_poison_message_is_delivered_once_and_the_queue_survives(nursery, autojump_clock, lane):
    nursery.start_soon((worker := Worker(lane=lane)).run)
    worker.mailbox.tell_in(30, Do("timer"))
    worker.mailbox.tell(Do("slow"))
    worker.mailbox.tell_in(1, Do("queued"))
    with pytest.raises(NoAnswer, match="stopped before it answered"):
        await worker.mailbox.ask(Do("crash"), within=20)
    await trio.sleep(60)
    assert sorted(worker.handled) == ["crash", "queued", "slow", "timer"]


async def test_lanes_run_side_by_side_and_each_keeps_its_order(nursery, autojump_clock):
    nursery.start_soon((worker := Worker(lane=lambda message: message.lane)).run)
    worker.mailbox.tell(Do("slow", "x"))
    worker.mailbox.tell(Do("second", "x"))
    await worker.mailbox.ask(Do("other", "y"), within=1)
    assert "second" not in worker.handled
    await trio.sleep(11)
    assert worker.handled[-1] == "second"


async def test_a_handler_that_hangs_crashes_its_actor(nursery, autojump_clock):
    nursery.start_soon((worker := Worker(within=5)).run)
    worker.mailbox.tell(Do("hang"))
    assert await worker.mailbox.ask(Do("next"), within=6) == "did next"


async def test_of_two_equal_timers_the_earlier_stays(nursery, autojump_clock):
    nursery.start_soon((worker := Worker()).run)
    for seconds in (50, 5, 20):
        await wait_all_tasks_blocked()
        worker.mailbox.tell_in(seconds, Do("ring"))
    await trio.sleep(100)
    assert [entry["t"] for entry in worker.trace() if entry["kind"] == "tell"] == [5]


async def test_the_trace_links_each_message_to_its_cause_and_leaves_text_out(nursery, autojump_clock):
    nursery.start_soon((worker := Worker()).run)
    await worker.mailbox.ask(Do("forward"), within=1)
    ask, tell, reply = (next(e for e in worker.trace() if e["kind"] == kind) for kind in ("ask", "tell", "reply"))
    assert (ask["sender"], ask["receiver"], ask["type"]) == ("outside", "worker", "Do")
    assert (tell["sender"], tell["cause"], tell["data"]) == ("worker", ask["id"], {"text": "…"})
    assert (reply["receiver"], reply["cause"], reply["data"]) == ("outside", ask["id"], "did forward")


async def test_the_recent_trace_is_bounded_and_keeps_text_when_asked():
    tracer = Tracer(0, private=True, keep=2)
    for text in "abc":
        tracer.record("tell", "x", Say(text))
    assert [json.loads(line)["data"]["text"] for line in list(tracer.lines())[1:]] == ["b", "c"]


@pytest.mark.parametrize("lane", [None, lambda message: message.lane])
async def test_a_handlers_deadline_counts_neither_the_wait_nor_earlier_messages(nursery, autojump_clock, lane):
    nursery.start_soon((worker := Worker(within=15, lane=lane)).run)
    for _ in range(2):
        worker.mailbox.tell(Do("slow"))
        assert await worker.mailbox.ask(Do("slow"), within=21) == "did slow"
        await trio.sleep(100)
    assert "crashed" not in [entry["kind"] for entry in worker.trace()]


async def test_a_request_is_answered_when_its_actor_ends_first(autojump_clock, nursery):
    mailbox = Mailbox("ending", Post(Tracer(0)))

    async def close_soon():
        await trio.sleep(1)
        mailbox.close()

    nursery.start_soon(close_soon)
    with pytest.raises(NoAnswer, match="ended before it answered"):
        await mailbox.ask(Request(), within=60)


async def test_each_asker_gives_up_at_its_own_deadline(autojump_clock):
    mailbox, gave_up = Worker().mailbox, []

    async def ask(within):
        with pytest.raises(NoAnswer, match=f"within {within} s"):
            await mailbox.ask(Do("a"), within=within)
        gave_up.append(trio.current_time())

    async with trio.open_nursery() as nursery:
        for within in (30, 10, 20):
            nursery.start_soon(ask, within)
            await wait_all_tasks_blocked()
    await ask(5)
    assert gave_up == [10, 20, 30, 35]


@pytest.mark.parametrize("lane", [None, lambda message: message.lane])
async def test_a_handler_that_hangs_crashes_its_actor_in_time(autojump_clock, lane):
    (worker := Worker()).mailbox.tell(Do("hang"))
    with pytest.raises(trio.TooSlowError):
        await worker.mailbox.serve(worker.handle, lane=lane, within=15)
    assert trio.current_time() == 15
