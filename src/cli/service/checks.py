"""What would keep a service from doing its job."""

import os
import re
import shutil
from collections.abc import Iterator

from ...messages.config import Config
from ..finding import Finding
from .manager import Service, attempt

_KEY = re.compile(r"\w*(API_KEY|AUTH_TOKEN|OAUTH_TOKEN)|AWS_(SECRET_ACCESS_KEY|BEARER_TOKEN_BEDROCK)")


def unattended(config: Config, service: Service) -> Iterator[Finding]:
    """What works from this shell, and would not in a service."""
    if service.systemd and shutil.which("loginctl"):
        if attempt("loginctl", "show-user", str(os.getuid()), "--property=Linger", "--value").strip() == "yes":
            yield Finding("service", "ok", "lingering is on")
        else:
            summary = "lingering is off, so a service and its agents end when you log out"
            yield Finding("service", "warning", summary, "run `loginctl enable-linger`")
    keys = {name for name, value in os.environ.items() if value and _KEY.fullmatch(name)}
    keys = {key for key in keys if not any(key in agent.env for agent in config.agents.values())}
    if keys and service.systemd:
        keys -= {line.partition("=")[0] for line in attempt("systemctl", "--user", "show-environment").splitlines()}
    if keys:
        summary = f"set only in this shell, where a service or cron cannot see it: {', '.join(sorted(keys))}"
        yield Finding("service", "warning", summary, "if an agent needs it, add it to its `env` in townwatch.toml")
