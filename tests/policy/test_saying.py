from pathlib import Path

from tests.screens.drawn import look
from townwatch.messages.host import Pane, Process, Screen
from townwatch.messages.sight import Sight
from townwatch.policy.saying import why_idle, words_of


def test_a_long_start_up_banner_is_not_what_the_agent_last_said():
    text = (Path(__file__).parents[1] / "screens/field/pi/idle-1.ansi").read_text().partition("\n")[2]
    sight = Sight(Process(7, ""), 7, Pane("%1", 1, "work", 7), Screen(text), look("pi", text))
    assert sight.reading.state == "idle" and "Pi can explain" in sight.reading.output[-1]
    assert (words_of(sight, list), why_idle(sight)) == ("", "it has not been asked anything yet")
