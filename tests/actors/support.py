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


def at_key(agent, key, action=lambda: None, *, lost=False, nth=1):
    """Act when the agent gets this key or paste for the nth time. A `lost` key has no other effect."""
    take, name = agent.take, key if isinstance(key, str) else f"<{key[0]}>"

    def taken(input):
        due = input == key and agent.keys.count(name) == nth - 1
        agent.keys.append(name) if due and lost else take(input)
        if due:
            action()

    agent.take = taken


def ignore(agent, key):
    take = agent.take
    agent.take = lambda input: agent.keys.append(f"<{key}>") if input == (key,) else take(input)


def copy_mode(town, on=True):
    slot = town.machine.tmux.slot_of(town.agent("api"))
    slot.in_mode, slot.touched = on, int(town.machine.wall())


def stop_reading(agent):
    agent.frozen = True


def read_again(agent):
    agent.frozen, unread, agent.unread = False, agent.unread, []
    for input in unread:
        type(agent).take(agent, input)
        agent.keys.pop()


async def press(town, request):
    return await town.tree.to_courier.ask(request("api", town.agent("api").process), within=60)
