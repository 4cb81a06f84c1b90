import trio

from townwatch.actors.observer import actor, signs
from townwatch.testing import open_town


class Hang(BaseException):
    """Stands for a read that never returns."""


async def test_files_that_hang_blind_us_to_no_agent_behind_them_and_get_no_more_threads(autojump_clock, monkeypatch):
    async with open_town("before", "bad", "behind") as town:
        frame_of, threads = signs.frame_of, []

        def hang_for_one(machine, subject):
            if subject.pane.agent == "bad":
                raise Hang
            return frame_of(machine, subject)

        async def offload(work):
            try:
                return work()
            except Hang:
                threads.append(work)
                await trio.sleep_forever()

        monkeypatch.setattr(signs, "frame_of", hang_for_one)
        monkeypatch.setattr(town.machine, "offload", offload)
        names = tuple(town.tree.settings.config.agents)
        held = []
        for _ in range(2):
            sights = (await town.tree.eyes.sweep(town.tree.launches.running("bad").place, names, "verdict")).of
            assert {name: sight for name, sight in sights.items() if isinstance(sight, str)} == {"bad": "faulty"}
            held.append(len(threads))
        assert held[0] == held[1] > 0
        town.crashes.clear()


async def test_a_screen_is_read_once_however_many_look_at_it(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        read, screens = actor.read, []
        monkeypatch.setattr(actor, "read", lambda profile, screen: screens.append(screen) or read(profile, screen))
        town.agent("api").take("a draft")
        for purpose in ("typing", "verdict", "patrol"):
            assert (await town.tree.eyes.look("api", purpose)).reading.box == "a draft"
        assert len(screens) == 1
