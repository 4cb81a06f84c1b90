"""This machine's service manager, as far as one town is concerned."""

import contextlib
import os
import shlex
import subprocess
import sys
import zlib
from dataclasses import dataclass
from pathlib import Path

from ...kinds import load_profiles
from ...messages.errors import TownError
from .files import KEPT, launchd_plist, systemd_unit

Commands = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Service:
    town: Path
    name: str
    path: Path
    register: Commands
    """These come first: if they fail, a daemon that runs is left running."""
    stop: tuple[str, ...]
    start: tuple[str, ...]
    unregister: Commands = ()

    @property
    def systemd(self) -> bool:
        return self.path.suffix == ".service"

    def text(self) -> str:
        townwatch = [sys.executable, "-P", "-m", "townwatch", "--town", str(self.town)]
        homes = [kind.home_variable for kind in load_profiles().values()]
        environment = {name: os.environ[name] for name in (*KEPT, *homes) if os.environ.get(name)}
        if self.systemd:
            return systemd_unit(townwatch, environment)
        return launchd_plist(self.name, townwatch, environment, str(self.town / "daemon/launchd.log"))


def service_for(town: Path) -> Service:
    home = Path.home()
    name = "townwatch" if town == (home / ".townwatch").resolve() else f"townwatch-{zlib.crc32(os.fsencode(town)):08x}"
    if os.uname().sysname == "Darwin":
        path, domain = home / f"Library/LaunchAgents/{name}.plist", f"gui/{os.getuid()}"
        allow, bootout = (("launchctl", verb, f"{domain}/{name}") for verb in ("enable", "bootout"))
        return Service(town, name, path, (allow,), bootout, ("launchctl", "bootstrap", domain, str(path)))
    path = Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config", f"systemd/user/{name}.service")
    enable, stop, start, disable = (
        ("systemctl", "--user", verb, path.name) for verb in ("enable", "stop", "start", "disable")
    )
    return Service(town, name, path, (("systemctl", "--user", "daemon-reload"), enable), stop, start, (disable,))


def call(*command: str) -> str:
    """Its output. Raises `TownError`."""
    try:
        done = subprocess.run(command, capture_output=True, errors="replace", stdin=subprocess.DEVNULL, timeout=120)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise TownError(f"`{shlex.join(command)}` failed: {getattr(error, 'strerror', 'it timed out')}") from error
    if done.returncode:
        raise TownError(f"`{shlex.join(command)}` failed: {done.stderr.strip() or f'exit status {done.returncode}'}")
    return done.stdout


def attempt(*command: str) -> str:
    """Its output. Empty if it failed."""
    with contextlib.suppress(TownError):
        return call(*command)
    return ""
