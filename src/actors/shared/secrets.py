"""What must be masked before text is stored or shown."""

from ...hosts.protocol import Machine
from ...policy.keyboard import clean
from ...screens import mask, plain, secrets_in
from .views import Launches, Settings, Watches


class Secrets:
    def __init__(self, machine: Machine, settings: Settings, launches: Launches, watches: Watches) -> None:
        self._machine, self._settings, self._launches, self._watches = machine, settings, launches, watches

    def of(self, name: str) -> tuple[str, ...]:
        """The secret-looking values of our environment, and of the one that the agent was given or runs in."""
        processes, agent, watch = (
            self._machine.processes,
            self._settings.config.agents.get(name),
            self._watches.of(name),
        )
        launch = self._launches.custody(name).launch
        process = processes.identify(watch.pid) if watch else launch and launch.process
        environments = (self._machine.environ, agent and agent.env, process and processes.environ_of(process))
        return tuple(secret for env in environments if env for secret in secrets_in(env))

    def tidy(self, text: str, longest: int, name: str = "") -> str:
        """Somebody's words, fit to be typed into a pane, stored and shown to people."""
        return mask(clean(plain(text[: 4 * longest]), one_line=True), self.of(name))[:longest]
