import pytest
import trio

from townwatch.runtime.clock import PULSE, Clock


@pytest.mark.parametrize("jump", [-3600, 3600])
async def test_town_time_ignores_a_jump_and_carries_over_to_the_next_process(autojump_clock, jump):
    epoch = 1_000_000
    clock = Clock(wall := lambda: epoch + trio.current_time())
    await trio.sleep(PULSE)
    assert clock.watching_since() == 1_000_000
    epoch += jump
    assert clock.watching_since() == clock.now() == 1_000_000 + PULSE
    assert clock.to_wall(clock.now()) == wall()
    assert Clock(wall, offset=clock.offset).now() == clock.now()


async def test_town_time_does_not_go_back_when_the_clock_did_between_two_processes():
    assert Clock(lambda: 500, not_before=900).now() == pytest.approx(900, abs=5)


async def test_a_long_silence_is_a_gap(autojump_clock):
    clock = Clock(trio.current_time)
    await trio.sleep(60)
    assert clock.watching_since() == 60
