"""Running a task's check, in the agent's directory and environment."""

import re
import shlex
from dataclasses import dataclass
from functools import partial

from ...hosts.protocol import Machine
from ...messages.errors import BadInput
from ...messages.tasks import CheckEnded
from ..shared.ending import terminate
from ..shared.views import Launches, Settings

_OF_THE_LAUNCH = ("TMUX", "TMUX_PANE", "TOWNWATCH_AGENT", "GT_SESSION")


@dataclass(kw_only=True)
class Checker:
    settings: Settings
    launches: Launches
    machine: Machine

    async def vet(self, name: str, command: str) -> None:
        """Raises `BadInput` if it could not even start, so that no round is spent on it."""
        if "\0" in command:
            raise BadInput("the check contains a NUL character")
        script = f"/bin/sh -n -c {shlex.quote(command)} || exit"
        if program := re.match(r"\s*([\w./+-]+)(?:\s|$)", command):
            there = f"test -f {program[1]} -a -x {program[1]}" if "/" in program[1] else f"command -v -- {program[1]}"
            path = program[1] if "/" in program[1] else f"./{program[1]}"
            script += (
                f"; {there} >/dev/null || {{ if test ! -f {path}; then echo '{program[1]} is not a command there';"
                f" elif test -x {path}; then echo '{program[1]} is not on the PATH; write {path}';"
                f" else echo '{path} is not executable; run `chmod +x {path}` there'; fi; exit 127; }}"
            )
        cwd = self.settings.agent(name).cwd
        if (result := await self.machine.check(script, cwd=cwd, env=self._environment(name, ""), timeout=20)).code:
            raise BadInput(f"the check cannot start in {cwd}: {result.output.strip()[-300:]}")

    async def run(self, name: str, command: str, run: str) -> CheckEnded:
        machine, cwd, timeout = self.machine, self.settings.agent(name).cwd, self.settings.config.tasks.check_timeout
        before = await machine.offload(partial(machine.survey, cwd))
        result = await machine.check(command, cwd=cwd, env=self._environment(name, run), timeout=timeout)
        await self.clean_up(run)
        return CheckEnded(name, run, result, before, await machine.offload(partial(machine.survey, cwd)))

    async def clean_up(self, run: str) -> None:
        """What the check has detached, or what an earlier daemon's check has left."""
        await terminate(self.machine, None, run, grace=self.settings.config.dogs.kill_grace)

    def _environment(self, name: str, run: str) -> dict[str, str]:
        """One that somebody else started has an environment of its own, such as an activated venv."""
        launch = self.launches.running(name)
        own = self.machine.processes.environ_of(launch.process) if launch and not launch.run else {}
        env = {**(own if "PATH" in own else self.machine.environ), **self.settings.agent(name).env}
        return {key: value for key, value in env.items() if key not in _OF_THE_LAUNCH} | {"TOWNWATCH_RUN": run}
