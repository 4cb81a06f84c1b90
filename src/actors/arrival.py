"""The Keeper's record of an agent that has begun to run, and what that agent is told first."""

from ..messages.custody import Intent, Launch
from ..messages.health import Patrol
from ..messages.host import Pane, Process
from ..messages.screen import ScreenState
from ..messages.speech import Letter
from ..messages.town import HANDOFF
from .world import World

AFTER_RESUME = "You were restarted in the middle of a turn. Please continue where you left off."


def launched(world: World, name: str, intent: Intent, pane: Pane) -> None:
    was, process = world.custody(name), world.machine.processes.identify(pane.pid) or Process(pane.pid, "")
    conversation = was.conversation if intent.resumed else None
    why = {"first": "it is configured", "asked": "a person asked"}.get(was.due, f"restarted after: {was.why}")
    with world.store.transaction():
        world.amend(
            name,
            launch=Launch(intent.run, intent.place, pane, process, intent.at, intent.resumed),
            intent=None,
            why=why,
            obstacle="",
            since=intent.at,
            restarts=was.restarts + (was.due == "retry"),
            conversation=conversation,
            logged_out=False,
            needs_terminal=False,
        )
        details = {"session_id": pane.session, "reason": why} | (
            {"conversation": conversation.id} if conversation else {}
        )
        world.record("agent.started", name, label="status:starting", pid=pane.pid, resumed=intent.resumed, **details)
        _greet(world, name, process, resumed=intent.resumed, mid_turn=was.mid_turn)
    world.deacon.tell_in(0.5, Patrol())


def adopted(world: World, name: str, launch: Launch) -> None:
    was = world.custody(name)
    want = "stopped" if was.want == "stopped" else "running"
    with world.store.transaction():
        world.amend(name, want=want, launch=launch, intent=None, why="adopted", obstacle="", since=launch.at)
        world.record("agent.adopted", name, label="status:starting", pid=launch.process.pid)
        if was.intent and was.mid_turn and world.steward(name).name:
            _greet(world, name, launch.process, resumed=True, mid_turn=True)
    world.deacon.tell_in(0.1, Patrol())


def _greet(world: World, name: str, process: Process, *, resumed: bool, mid_turn: bool) -> None:
    # A resumed conversation shows the error that it ended on, which is no reason to wait.
    ready: tuple[ScreenState, ...] = (
        ("idle", "question", "api-error", "rate-limited") if resumed else ("idle", "question")
    )

    def post(topic: str, text: str, mail: int = 0) -> None:
        letter = Letter(name, topic, text, process, ready, world.clock.now(), patient=True, owed=True, mail=mail)
        world.send(letter, delay=1)

    for note in [mail for mail in world.store.inbox(name) if mail.subject.startswith(HANDOFF)][-1:]:
        post("handoff", f"A note from your predecessor. {note.subject}. {note.body}", note.id)
    if resumed and mid_turn:
        post("resume", AFTER_RESUME)
    elif not resumed and (agent := world.config.agents.get(name)) and agent.prompt:
        post("prompt", agent.prompt)
