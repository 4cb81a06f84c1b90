from tests.bridges.support import warned


def test_a_mute_ends_when_its_bead_is_seen_to_be_closed_and_not_before(town, stand_in):
    assert "[beads]" in town("patrol", "mute", "--until", "gt-abc1", code=2)
    town.configure(beads={"events": ["patrol"]})
    (bd := stand_in("bd")).set(labels={"gt-abc1": [], "gt-old": []}, status={"gt-old": "closed"})
    town("patrol", "mute", "--until", "gt-abc1")
    town.start()
    assert "gt-typo" in town("patrol", "mute", "--until", "gt-typo", code=2)
    assert "closed already" in town("patrol", "mute", "--until", "gt-old", code=2)
    warned(town, "muted until gt-abc1 is closed")
    assert town.recorded("patrol.muted") == [{"reason": "", "until": "gt-abc1"}]

    bd.set(labels={})
    warned(town, "gt-abc1 is gone")
    assert town.live()["patrol"] == "muted"
    bd.set(labels={"gt-abc1": []}, status={"gt-abc1": "closed"})
    assert town.event("patrol.unmuted") == {"reason": "gt-abc1 has been closed"}
