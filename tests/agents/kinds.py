"""What each agent needs to reach its prompt offline. Each function fills a HOME and returns a command and its env."""

import json

import tomlkit

KEY = "dummy-key-0000000000000000000000"


def _provide(path, text):
    """Agents rewrite their settings, so a second agent must not replace those of one that is running."""
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)


def claude(home, project, url):
    state = {
        "hasCompletedOnboarding": True,
        "theme": "dark",
        "customApiKeyResponses": {"approved": [KEY[-20:]], "rejected": []},
        "projects": {str(project): {"hasTrustDialogAccepted": True}},
    }
    _provide(home / ".claude.json", json.dumps(state))
    return ("claude", "--permission-mode", "manual"), {
        "ANTHROPIC_BASE_URL": url,
        "ANTHROPIC_API_KEY": KEY,
        "CLAUDE_CODE_TMPDIR": str(home.parent / "tmp"),
        "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1",
        "DISABLE_AUTOUPDATER": "1",
        "DISABLE_ERROR_REPORTING": "1",
        "DISABLE_TELEMETRY": "1",
    }


def codex(home, project, url):
    config = {
        "model_provider": "mock",
        "check_for_update_on_startup": False,
        "analytics": {"enabled": False},
        "feedback": {"enabled": False},
        "features": {"daemon_updates": False, "in_app_updates": False},
        "model_providers": {"mock": {"name": "mock", "base_url": url, "env_key": "MOCK_KEY", "wire_api": "responses"}},
        "projects": {str(project): {"trust_level": "trusted"}},
    }
    _provide(home / ".codex/config.toml", tomlkit.dumps(config))
    # The address is a flag too, because agents that share the file each have their own.
    return ("codex", "--no-daemon", "-c", f'model_providers.mock.base_url="{url}/v1"'), {"MOCK_KEY": KEY}


def gemini(home, project, url):
    settings = {
        "security": {"auth": {"selectedType": "gemini-api-key"}},
        "general": {"enableAutoUpdate": False, "enableAutoUpdateNotification": False},
        "privacy": {"usageStatisticsEnabled": False},
        "telemetry": {"enabled": False},
    }
    _provide(home / ".gemini/settings.json", json.dumps(settings))
    _provide(home / ".gemini/trustedFolders.json", json.dumps({str(project): "TRUST_FOLDER"}))
    return ("gemini",), {"GOOGLE_GEMINI_BASE_URL": url, "GEMINI_API_KEY": KEY}


KINDS = {"claude": claude, "codex": codex, "gemini": gemini}
READY = {"claude": "? for shortcuts", "codex": "? for shortcuts", "gemini": "Type your message"}
"""What each shows while its input box is empty."""
