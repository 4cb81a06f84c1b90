"""The console script. A well-formed `heartbeat` is served here; everything else goes to the click application."""

import os
import sys


def main() -> None:
    try:
        if "heartbeat" not in sys.argv[1:4] or not _heartbeat(sys.argv[1:]):
            from .app import main as application

            application()
    except KeyboardInterrupt:  # during the imports or a shell's completion, where click does not catch it
        sys.exit(130)


def _heartbeat(arguments: list[str]) -> bool:
    """False, having done nothing, for another command, for `--help` and for a mistake that click should explain."""
    from ..messages.errors import TownError
    from ..store.beats import STATES
    from .pulse import beat, hook

    options = {"--town": os.environ.get("TOWNWATCH_TOWN", ""), "--state": "working"}
    flags: list[str] = []
    words: list[str] = []
    rest = iter(arguments)
    for argument in rest:
        name, equals, value = argument.partition("=")
        if argument == "--":
            words += rest
        elif name in options:
            if not (value := value if equals else next(rest, "")):
                flags.append(name)
            options[name] = value
        else:
            (flags if argument.startswith("-") else words).append(argument)
    if words[:1] != ["heartbeat"] or "--help" in flags:
        return False

    town, state = os.path.expanduser(options["--town"] or "~/.townwatch"), options["--state"].lower()
    if "--hook" in flags:  # Even with a mistake: a usage error exits 2, which tells an agent to block its tool call.
        hook(town)
    elif flags or state not in STATES:
        return False
    else:
        try:
            beat(town, state, " ".join(words[1:]))
        except TownError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(error.exit_code)
    return True
