"""A person's own tmux server, with its own options, in which they start scripted agents that pass for a known kind."""

import os
import shlex
import shutil
import sys
from pathlib import Path

from tests.support import Tmux, wait_for

PROMPT = "me:~$"
FAREWELL = "Resume this session with:"
_PROGRAM = f"""#!{sys.executable} -IS
import os, runpy, sys
sys.argv.insert(1, os.environ["FAKE"])
runpy.run_path({str(Path(__file__).with_name("fake.py"))!r}, run_name="__main__")
"""
_SHELLS = {
    "bash": ["bash", "--norc"],
    "dash": ["dash"],
    "zsh": ["zsh", "-f"],
    "fish": ["fish", "--no-config", "--init-command", f"function fish_prompt; echo -n '{PROMPT} '; end"],
}
SHELLS = [name for name in _SHELLS if shutil.which(name)]


class Theirs:
    """It is on the socket `default`, which the `home` fixture has made a private one."""

    def __init__(self, town):
        self.town, self.tmux, self.program = town, Tmux("default"), town.scratch / "bin/claude"
        self.program.parent.mkdir()
        self.program.write_text(_PROGRAM)
        self.program.chmod(0o755)

    def _open(self, directory, how, *command):
        (cwd := self.town.scratch / "code" / directory).mkdir(parents=True, exist_ok=True)
        if first := not self.tmux.sessions():
            options = ["start-server", ";", "set", "-g", "base-index", "1", ";", "set", "-g", "prefix", "C-a", ";"]
            how = [*options, "new-session", "-s", "work", "-x", "200", "-y", "80"]
        pane = self.tmux(*how, "-dP", "-F", "#{pane_id}", "-c", str(cwd).replace("#", "##"), *command)
        if first and self.tmux("display", "-p", "-t", pane, "#{window_height}") != "80":  # tmux 3.2a ignores -x and -y
            self.tmux("resize-window", "-t", pane, "-x", "200", "-y", "80")
        return pane

    def shell(self, directory="api", how=("split-window",), shell="bash"):
        pane = self._open(directory, how, "env", f"PS1={PROMPT} ", *_SHELLS[shell])
        wait_for(lambda: PROMPT in self.tmux.screen(pane))
        return pane

    def start(self, name, pane, *arguments, **env):
        """Type an agent's command into a pane's shell."""
        agent = self.town.fake(name, "claude")
        self.again(agent, pane, *arguments, **env)
        return agent

    def again(self, agent, pane, *arguments, **env):
        """Its variables are set by a wrapper, so that neither its shell nor its screen has them."""
        exports = (f"export {key}={shlex.quote(str(value))}" for key, value in {"FAKE": agent.directory, **env}.items())
        (wrapper := agent.directory / "wrapper").write_text("\n".join([*exports, f'exec {self.program} "$@"']))
        starts = len(agent.starts)
        self.tmux("send-keys", "-t", pane, "clear; " + shlex.join(["sh", str(wrapper), *arguments]), "Enter")
        agent.up(starts + 1)

    def direct(self, name, directory="api", how=("split-window",), arguments=()):
        """An agent that is its pane's own process, and that pane."""
        agent = self.town.fake(name, "claude")
        pane = self._open(directory, how, "env", f"FAKE={agent.directory}", str(self.program), *arguments)
        agent.up()
        return agent, pane

    def listed(self):
        return {each["name"]: each["pid"] for each in self.town.live()["agents"]}

    def lists(self, **agents):
        wait_for(lambda: self.listed() == {name.replace("_", "-"): each.up() for name, each in agents.items()})

    def layout(self):
        return self.tmux("list-panes", "-a", "-F", "#{pane_id} #{window_layout} #{pane_active}")

    def options(self):
        scopes = (["-s"], ["-g"], ["-gw"], ["-t", "work"], ["-w", "-t", "work"])
        return [self.tmux("show-options", *scope) for scope in scopes]

    def obeys(self, pane):
        """Wait until the pane's shell has run a command."""
        mark = self.town.scratch / os.urandom(4).hex()
        self.tmux("send-keys", "-t", pane, f"touch {mark}", "C-j")
        return wait_for(mark.exists)
