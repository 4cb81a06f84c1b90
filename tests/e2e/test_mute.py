"""Keeping the watchdog's hands off."""

from tests.support import wait_for


def test_a_mute_keeps_the_watchdogs_hands_off_until_it_ends(town):
    town.configure(
        patrol={"stalled_after": 0.2, "startup_grace": 0}, heartbeat={"stale": 0.2, "very_stale": 0.4, "fallback": 0.6}
    )
    hung, deacon = town.agent("hung", "claude", busy=True), town.watch(town.fake("chief", "claude"), role="deacon")
    town("patrol", "mute", "--reason", "pairing")
    town.start()
    town.until("hung", "stalled")
    town.patrols(15)
    assert (status := town.json("status"))["patrol"] == "muted" and "the patrol is muted: pairing" in status["warnings"]
    (event,) = town.events("patrol.muted")
    assert event["payload"]["reason"] == "pairing" and event["actor"].startswith("human")

    (town.path / ".deacon-disabled").touch()
    assert ".deacon-disabled" in town("patrol", "unmute", code=1)
    town.patrols(10)
    assert hung.undisturbed and deacon.undisturbed and not town.recorded("patrol.unmuted")

    town("patrol", "mute", "--until", "1s")
    (town.path / ".deacon-disabled").unlink()
    town.event("patrol.unmuted")
    wait_for(lambda: hung.messages)
    story = [event["event_type"] for event in town.events()]
    assert not {"agent.stalled", "boot.wake", "fallback.recover"} & set(story[: story.index("patrol.unmuted")])
    assert town.json("labels", "patrol") == {"agent:deacon": ["patrol:active"]}
