from townwatch.policy.timestamps import parse_stamp
from townwatch.sim.machine import EVENING


def times(town, type, agent=""):
    """When these events happened, in whole seconds since the town opened."""
    return [round(parse_stamp(event.created_at) - EVENING) for event in town.events(type, agent)]


def alerts(town, words):
    return [alert for alert in town.alerts if words in alert.partition("\n")[0]]


def reasons(town, type, agent=""):
    return [event.payload["reason"] for event in town.events(type, agent)]


def scroll(town, name, on=True):
    """A person who is attached puts its pane in copy mode, or leaves it."""
    slot = town.machine.tmux.slot_of(town.agent(name))
    slot.in_mode, slot.touched = on, int(on)


async def restart_daemon(town, after=1):
    town.kill_daemon()
    await town.advance(after)
    await town.start_daemon()
