"""How a control client comes and goes without crashing the server. No I/O.

The client must be attached to something, so it gets a session of its own: the holder. Three faults of tmux (3.3a has
them all) shape the rest, and the first two take every agent down with the server:

- It crashes if it has news for a control client that is still introducing itself, or loses the client just then. News
  waits in the queue where hooks run, so a hook holds up that queue until the client is in.
- It crashes if `destroy-unattached` removes a session from under a client that is leaving. We remove the holder.
- A client whose replies nobody reads never exits, and keeps the server from exiting. So a shell waits beside it on a
  pipe from us, the lifeline, and cleans up if we are killed.
"""

import os
import re
import shlex
from collections.abc import Sequence

from .wire import all_of, chain, command, equal, session_exists

PREFIX = "_townwatch-"

_OPTIONS = os.path.join(os.path.dirname(__file__), "server.conf")
_ARRIVING = "@townwatch-arriving"
"""An option of the holder: the token of the client that is on its way."""


def client_argv(tmux: Sequence[str], holder: str, *, token: str, lifeline: int, config: str = "") -> list[str]:
    """What becomes a control client, starting the server if need be. Once attached, it prints the token and a dot.

    Only a server that it starts gets our options. One that runs already may be a person's, and gets only `config`.
    """
    target = f"={holder}:"
    create = command("new-session -d -E -n holder -s", holder, "cat", "-")
    pause = f"if-shell -F '#{{==:#{{{_ARRIVING}}},{token}}}' 'run-shell -d 0.03'"
    hold_news = chain(f"wait-for -S {token}", *[pause] * 64)  # Bounded, since the client may never come.
    prepare = _commands(
        ["start-server"],
        ["if-shell", "-F", session_exists(holder), "", create],
        ["set-option", "-s", "exit-unattached", "off"],
        ["set-option", "-t", target, "destroy-unattached", "off"],
        ["set-option", "-t", target, "detach-on-destroy", "on"],
        ["set-option", "-t", target, "status", "off"],  # or its clock wakes the server
        ["set-option", "-t", target, _ARRIVING, token],
        ["set-option", "-w", "-t", target, "remain-on-exit", "off"],
        ["set-hook", "-w", "-t", target, "window-renamed", hold_news],
        ["rename-window", "-t", target, "holder"],
        ["wait-for", token],
    )
    attach = _commands(
        ["attach-session", "-E", "-f", "no-output,ignore-size", "-t", target],
        ["set-option", "-u", "-t", target, _ARRIVING],
        ["display-message", "-p", f"{token}."],
    )
    configured = [*tmux, "-f", _OPTIONS, *(["-f", config] if config else [])]
    refresh = shlex.join([*tmux, "source-file", re.sub(r"[*?\[\\]", r"\\\g<0>", config)]) if config else ":"
    script = f"""
        {{
            read -r _ </dev/fd/{lifeline}; sleep 1; kill -KILL $$
            exec {shlex.join(cleanup_argv(tmux, holder, token=token))}
        }} >/dev/null 2>&1 &
        {refresh} </dev/null >/dev/null 2>&1
        {shlex.join([*configured, *prepare])} </dev/null && exec {shlex.join([*configured, "-C", *attach])}
    """
    return ["/bin/sh", "-c", script]


def cleanup_argv(tmux: Sequence[str], holder: str, *, token: str) -> list[str]:
    """What removes the holder, unless another client is in it or on its way."""
    target = f"={holder}:"
    unused = all_of(equal("session_attached", 0), f"#{{m:#{{{_ARRIVING}}}*,{token}}}")
    remove = ["if-shell", "-F", "-t", target, unused, command("kill-session -t", target)]
    return [*tmux, *_commands(["wait-for", "-S", token], ["has-session", "-t", target], remove)]


def _commands(*commands: list[str]) -> list[str]:
    return [word for words in commands for word in (";", *words)][1:]
