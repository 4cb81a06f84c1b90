"""One real agent under townwatch, worked through the command line. The waits poll what that would read."""

import contextlib
import json
import signal

import psutil

from townwatch.cli.link import ask, journal
from townwatch.messages.control import GetStatus

SETTINGS = {
    "patrol": {"every": "500ms", "startup_grace": "150s", "stalled_after": "15m", "step": "2m"},
    "restart": {"max": 100, "cooldown": 0, "gap": 0},
    "courier": {"confirm": "20s"},
    "dogs": {"timeouts": ["30s", "30s", "30s"], "kill_grace": "1s"},
    "limits": {"backoff": "2s"},
}
"""Quick where waiting would prove nothing, and patient where a slow machine could pass for a fault."""


class Watched:
    """See the `watched` fixture."""

    def __init__(self, lab, kind, *options, command=None, adopt=False):
        """Add it to the town, with these options of `townwatch add`, or `adopt` it. It starts at `townwatch up`."""
        self.lab, self.kind, self.name = lab, kind, kind
        self._old_events = self._old_requests = 0
        agent = lab.agent(kind)
        lab.env |= agent.env
        lab.configure(**SETTINGS)
        if adopt:
            lab.townwatch("adopt", self.name, "--socket", "lab", *options)
        else:
            lab.townwatch("add", self.name, *options, "--", *([command] if command else agent.command))

    def configure(self, **sections):
        """Change the settings of the running daemon."""
        reloads = len(self.events("config.reloaded"))
        self.lab.configure(**sections)
        psutil.Process(self.daemon()).send_signal(signal.SIGHUP)
        self.until(lambda: len(self.events("config.reloaded")) > reloads)

    def daemon(self):
        return self._report()["daemon"]["pid"]

    def forget(self):
        """Leave what has happened so far out of `events` and `requests`."""
        self._old_events += len(self.events())
        self._old_requests += len(self.requests())

    def status(self):
        return next(agent for agent in self._report()["agents"] if agent["name"] == self.name)

    def events(self, event_type=None):
        """Payloads, oldest first, each with its `type`."""
        with journal(self.lab.town) as opened:
            events = opened.events(limit=-1)[self._old_events :]
        return [{"type": each.event_type, **each.payload} for each in events if event_type in (None, each.event_type)]

    def requests(self):
        return self.lab.requests(self.name)[self._old_requests :]

    def screen(self):
        return self.lab.screen(self.name)

    def script(self, scenario):
        self.lab.script(self.name, scenario)

    def press(self, *keys):
        self.lab.tmux("send-keys", "-t", f"={self.name}:", *keys)

    def nudge(self, text, check=True):
        return self.lab.townwatch("nudge", self.name, "--", text, check=check)

    def ask(self, text, scenario):
        """Start a turn that the model answers by this scenario, and return its request."""
        self.script(scenario)
        self.nudge(text)
        return self.heard(text)

    def converse(self, text, reply):
        """One whole turn."""
        request = self.ask(text, f"say {reply}")
        self.shows(reply)
        self.settles()
        return request

    def heard(self, text):
        return self.lab.until(lambda: [request for request in self.requests() if text in request.prompt])[0]

    def shows(self, text):
        self.lab.until(lambda: text in self.screen())

    def reaches(self, state):
        return self.until(lambda: (status := self.status())["state"] == state and status)

    def settles(self, cycles=2):
        """Wait until it is idle by a look that is newer than this call."""
        self.patrolled(cycles)
        return self.reaches("idle")

    def returns(self, family):
        """Wait until a successor to these processes is at its prompt."""
        self.until(lambda: self.status()["pid"] not in (None, family[0].pid))
        return self.reaches("idle")

    def patrolled(self, cycles):
        """Wait until the patrol has had this many more chances to act."""
        path = self.lab.town / "deacon/heartbeat.json"
        goal = json.loads(path.read_text())["cycle"] + cycles
        self.lab.until(lambda: json.loads(path.read_text())["cycle"] >= goal)

    def signal(self, number):
        """Signal it and its children, since several kinds are a launcher and its child. Returns them all."""
        root = psutil.Process(self.status()["pid"])
        family = [root, *root.children(recursive=True)]
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.send_signal(number)
        return family

    def crash(self):
        """Kill it. Copilot takes a zombie for a live owner of its session, and a container may be slow to reap one."""
        if self.kind != "copilot":
            return self.signal(signal.SIGKILL)
        root, daemon = psutil.Process(self.status()["pid"]), psutil.Process(self.daemon())
        children = root.children(recursive=True)
        daemon.suspend()
        try:
            for member in (root, *children):
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
            self.until(lambda: not any(child.is_running() for child in children))
        finally:
            daemon.resume()
        return [root, *children]

    def until(self, condition):
        return self.lab.until(condition)

    def _report(self):
        return ask(self.lab.town, GetStatus())
