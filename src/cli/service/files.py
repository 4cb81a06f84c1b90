"""What systemd and launchd are told."""

import re
from collections.abc import Mapping, Sequence

from ...messages.errors import BadInput

KEPT = ("PATH", "LANG", "LC_ALL", "TZ", "TMUX_TMPDIR")
"""What a service takes over from the shell, with each kind's `home_variable`. By name, so that it is never a secret."""

_UNIT = """\
[Unit]
Description=townwatch, a watchdog for AI coding agents
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart={start}
ExecReload={reload}
{environment}
WatchdogSec=60
Restart=on-failure
RestartSec=5
# Trying again mends neither a bad configuration (2) nor a daemon that already runs (3).
RestartPreventExitStatus=2 3
# tmux and the agents share this unit. They must outlive the daemon, and it must outlive them.
KillMode=process
OOMPolicy=continue
TasksMax=infinity

[Install]
WantedBy=default.target
"""


def systemd_unit(townwatch: Sequence[str], environment: Mapping[str, str]) -> str:
    """`townwatch` is the command line up to the command's name. Raises `BadInput`."""
    _require_text([*townwatch, *environment.values()])
    # systemd refuses a program with a quote or a backslash in its path, but not such an argument.
    via = ["/usr/bin/env"] if re.search(r"""["'\\]""", townwatch[0]) else []
    program, *arguments = (*via, *townwatch)
    command = " ".join(map(_quote, [f":{program}", *arguments]))  # ":" turns off the expansion of $NAME
    variables = "\n".join(f"Environment={_quote(f'{name}={value}')}" for name, value in environment.items())
    return _UNIT.format(start=f"{command} run", reload=f"{command} reload", environment=variables)


def _quote(word: str) -> str:
    word = word.replace("%", "%%")
    return word if re.fullmatch(r"[\w/:=.,+@%-]+", word) else '"' + re.sub(r'["\\]', r"\\\g<0>", word) + '"'


def launchd_plist(label: str, townwatch: Sequence[str], environment: Mapping[str, str], errors: str) -> str:
    """Raises `BadInput`."""
    import plistlib

    _require_text([*townwatch, *environment.values()])
    job = {
        "Label": label,
        "ProgramArguments": [*townwatch, "run", "--detached"],
        "EnvironmentVariables": dict(environment),
        "RunAtLoad": True,
        "KeepAlive": {"SuccessfulExit": False},
        "AbandonProcessGroup": True,
        "ProcessType": "Interactive",  # the agents would inherit a background job's throttling
        "StandardErrorPath": errors,
    }
    return plistlib.dumps(job).decode()


def _require_text(words: Sequence[str]) -> None:
    for word in words:
        if re.search("[\x00-\x1f\x7f\ud800-\udfff]", word):
            raise BadInput(
                f"{word!r} has a control character or is not UTF-8, so no service file can hold it; rename it"
            )
