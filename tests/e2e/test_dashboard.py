"""`top`: with Textual's pilot before a real daemon, and in real tmux. Also the stream that feeds it."""

import asyncio
import contextlib
import shlex
import signal

import anyio
import pytest
from textual.events import Key, Paste
from textual.widgets import Footer

import townwatch
from tests.e2e.town import APPROVAL, TOWNWATCH, lives
from tests.support import Tmux, wait_for
from townwatch.cli.dashboard.app import Dashboard
from townwatch.cli.dashboard.drawing import screen_rows
from townwatch.cli.dashboard.feed import Feed
from townwatch.cli.link import fetch


class Person:
    def __init__(self, pilot):
        self.pilot, self.board, self.press = pilot, pilot.app.board, pilot.press

    def reads(self, panel):
        return " ".join(" ".join(row.plain for row in self.board.panels[panel].rows).split())

    async def until(self, condition):
        with anyio.move_on_after(30):
            while not condition():  # noqa: ASYNC110
                await anyio.sleep(0.02)
            return
        pytest.fail(str({panel: self.reads(panel)[-200:] for panel in self.board.panels}))

    async def sees(self, panel, words):
        await self.until(lambda: words in self.reads(panel))


def sit(town, scene, size=(80, 24)):
    async def main():
        async with Dashboard(town.path).run_test(size=size) as pilot:
            await scene(Person(pilot))

    asyncio.run(main())


def test_who_needs_a_person_comes_first_and_no_key_answers_the_dialog(town):
    town.agent("api", "claude")
    web = town.agent("web", "claude")
    town.start()
    town.until("web", "idle")

    async def scene(person):
        await person.sees("agents", "api")
        web.do(**APPROVAL)
        await person.sees("agents", "DOING ! web ◆ approval <1m rm -rf build · Do you want to proceed? api")
        assert "it has not been asked anything yet" in person.reads("agents")
        assert person.board.selected["name"] == "api"
        await person.press("k")
        await person.sees("screen", "Do you want to proceed?")
        await person.sees("header", "1 needs you · 1 idle 1 alert")
        assert "Enter goes to its pane" in person.reads("advice")
        assert all(key.region.right <= 80 for key in person.board.query_one(Footer).children)
        await person.press("y", "1", "n", "y", "e", "s", "enter")
        await person.sees("advice", "nothing was typed to web")
        await person.press("tab")
        await person.sees("story", "now approval: a dialog has the keyboard")
        await person.press("c")
        await person.sees("alerts", "web is waiting for an approval")
        assert town.live()["unread"] == 1
        await person.press("c")
        await person.until(lambda: "alert" not in person.reads("header"))

    sit(town, scene)
    assert web.undisturbed


def test_keys_act_on_the_selected_agent_and_what_destroys_asks_first(town):
    other, api = town.agent("docs", "claude"), town.agent("api", "claude")
    town.start()
    town.until("api", "idle")

    async def scene(person):
        await person.sees("agents", "api")
        await person.press("/", *"API", "enter", "n", *"q[b]x")
        person.pilot.app.post_message(Paste(" two\nlines"))
        await person.until(lambda: "lines" in person.pilot.app.focused.value)
        await person.press("enter")
        await person.sees("advice", "submitted to api")
        assert api.messages == ["q[b]x two lines"] and "docs" not in person.reads("agents")
        await person.press("x", "enter", "r", "r", "x", "escape", "?", "x", "m", "enter")
        await person.sees("header", "muted")
        assert not api.signals
        await person.press("m", "r", "y")
        await person.until(lambda: len(api.starts) == 2 and "muted" not in person.reads("header"))
        await person.press("x", "y")
        await person.sees("agents", "api ■ stopped")
        await person.press("s")
        await person.sees("advice", "api started")
        await person.press("escape")
        await person.sees("agents", "docs")

    sit(town, scene, (140, 40))
    assert other.undisturbed and lives(api.up(3))


def test_in_a_small_popup_the_footer_fits_and_keys_in_one_burst_all_count(town):
    api = town.agent("api", "claude")
    town.start()
    town.until("api", "idle")

    async def scene(person):
        app, footer = person.pilot.app, person.board.query_one(Footer)

        def burst(*keys):
            for key in keys:
                app.post_message(Key({"/": "slash"}.get(key, key), key if len(key) == 1 else None))

        await person.sees("advice", "Next: Nothing, until it gets a message.")
        await person.until(
            lambda: [key.description for key in footer.children if 0 < key.region.right <= 70][-1:] == ["quit"]
        )
        burst("x", "y", *"/qxapi")
        await person.until(lambda: person.board.filter == "qxapi")
        await person.press("escape")
        await person.until(lambda: app.screen is person.board)
        burst(*"m5m")
        await person.until(lambda: getattr(app.focused, "value", "") == "5m")

    sit(town, scene, (70, 19))
    assert api.undisturbed


def test_it_goes_on_while_the_daemon_is_down_and_can_start_it(town):
    api = town.agent("api", "claude")
    town.start()
    town.until("api", "idle")

    async def scene(person):
        await person.sees("header", "1 idle")
        town.kill()
        await person.sees("header", "daemon down")
        api.do(say="still here")
        await person.sees("screen", "still here")
        await person.press("u")
        await person.until(lambda: "down" not in person.reads("header"))
        api.do(busy=True)
        await person.sees("header", "1 working")

    sit(town, scene)


def test_a_crowd_scrolls_and_odd_names_and_states_are_shown_as_they_are(town, monkeypatch):
    town.agent("api")
    report = fetch(town.path)
    agents = [report["agents"][0] | {"name": f"[red]{n}", "state": "dreaming", "why": "\x1b[2J[/]"} for n in range(200)]

    async def reports(_):
        yield report | {"agents": agents}

    async def scene(person):
        await person.sees("agents", "[red]0 · dreaming [/]")
        await person.press("G")
        assert "[red]199" in person.reads("agents") and "[red]0" not in person.reads("agents")
        await person.pilot.click("#agents", (5, 2))
        assert person.board.selected["name"] == "[red]194"
        await person.pilot.resize_terminal(20, 5)
        await person.press("tab", "tab", "J", "/", "z", "enter", "x", "y", "enter", "?")

    monkeypatch.setattr(Feed, "reports", reports)
    sit(town, scene)


def test_of_a_panes_escape_codes_only_the_colours_are_kept():
    hostile = "\x1b]52;c;aGk=\x07\x1b]8;;http://x\x1b\\\x1bPq\x1b\\\x1b[2J\x9b\x07\r\u202e"
    first, second = screen_rows(f"\x1b[31m[b]red{hostile}\nstill\x1b[0m plain\n\n", 5)
    assert (first.plain, second.plain) == ("[b]red", "still plain")
    assert [(span.end, span.style.color.number, span.style.link) for span in second.spans] == [(5, 1, None)]


@pytest.mark.parametrize("backend", ["asyncio", "trio"])
def test_the_client_gets_changes_pushed_until_the_daemon_falls_silent(town, backend):
    api = town.agent("api", "claude")
    town.start()
    town.until("api", "idle")

    async def follow():
        async with contextlib.aclosing(townwatch.Client(town.path, timeout=5).changes()) as changes:
            assert (await anext(changes)).agents[0].state == "idle"
            api.do(busy=True)
            async for status in changes:
                if status.agents[0].state == "working":
                    seen.append(status)
                    town.daemon.send_signal(signal.SIGSTOP if backend == "trio" else signal.SIGKILL)

    seen = []
    with pytest.raises(townwatch.TownError, match="no daemon answers"):
        anyio.run(follow, backend=backend)
    assert seen


def test_in_real_tmux_enter_goes_to_the_pane_and_back_and_a_popup_closes(town):
    theirs, terminal = Tmux("theirs"), Tmux("terminal")
    ours = town.agent("api", say="\x1b[31mfrom-our-server")
    adopted = town.watch(town.fake("web", say="from-your-server"), session="work", socket="theirs", program="fake.py")
    theirs("new-session", "-d", "-s", "work", *adopted.argv, ";", "new-session", "-d", "-s", "desk", "sh")
    adopted.up()
    town.start()
    town.until("web", "idle")
    top = shlex.join([TOWNWATCH, "--town", str(town.path), "top"])

    def shown():
        return terminal("capture-pane", "-pe", "-t", "=it:")

    terminal("new-session", "-d", "-s", "it", "-x80", "-y24", f"TMUX= {top} && TMUX= tmux -uL theirs attach -t desk")
    wait_for(lambda: "\x1b[31mfrom-our-server" in shown() and "quit" in shown())
    terminal("send-keys", "-t", "=it:", "Enter")
    wait_for(lambda: "from-our-server" in shown() and "quit" not in shown())
    town.tmux("detach-client", "-s", "=api")
    wait_for(lambda: "quit" in shown())
    terminal("send-keys", "-t", "=it:", "q")

    wait_for(lambda: theirs("list-clients"))
    theirs("bind-key", "W", "display-popup", "-E", "-w", "100%", "-h", "100%", top)
    terminal("send-keys", "-t", "=it:", "C-b", "W")
    wait_for(lambda: "from-our-server" in shown())
    terminal("send-keys", "-t", "=it:", "j", "Enter")
    wait_for(lambda: theirs("list-clients", "-F", "#{client_session}") == "work")
    wait_for(lambda: "from-your-server" in shown() and "Agents" not in shown())
    assert ours.undisturbed and adopted.undisturbed
