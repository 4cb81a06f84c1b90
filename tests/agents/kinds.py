"""What each agent needs to reach its prompt offline. Each function fills a HOME and returns a command and its env."""

import json
import os
import subprocess
from pathlib import Path

import tomlkit

INSTALLED = Path(__file__).parents[2] / os.environ.get("TOWNWATCH_TEST_INSTALLED", ".agents")
KEY = "dummy-key-0000000000000000000000"


def _provide(path, text):
    """Agents rewrite their settings, so a second agent must not replace those of one that is running."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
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
        "model_providers": {
            "mock": {"name": "mock", "base_url": f"{url}/v1", "env_key": "MOCK_KEY", "wire_api": "responses"}
        },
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


def opencode(home, project, url):
    provider = {
        "npm": "@ai-sdk/openai-compatible",
        "models": {"mock": {"cost": {"input": 3, "output": 15}}},
        "options": {"baseURL": "{env:MOCK_URL}", "apiKey": KEY},
    }
    config = {
        "model": "mock/mock",
        "autoupdate": False,
        "share": "disabled",
        "permission": {"bash": "ask", "edit": "ask"},
        "provider": {"mock": provider},
    }
    _provide(home / ".config/opencode/opencode.json", json.dumps(config))
    return ("opencode",), {
        "MOCK_URL": f"{url}/v1",
        "OPENCODE_DISABLE_DEFAULT_PLUGINS": "1",
        "OPENCODE_DISABLE_LSP_DOWNLOAD": "1",
        "OPENCODE_DISABLE_MODELS_FETCH": "1",
    }


def copilot(home, project, url):
    _provide(home / ".copilot/config.json", json.dumps({"trustedFolders": [str(project)]}))
    return ("copilot",), {
        "COPILOT_OFFLINE": "true",
        "COPILOT_PROVIDER_BASE_URL": f"{url}/v1",
        "COPILOT_PROVIDER_API_KEY": KEY,
        "COPILOT_MODEL": "mock",
    }


def pi(home, project, url):
    """It has no dialog of its own. The extension asks before `rm -r`, `sudo` and `chmod 777`, and nothing else."""
    # An address can only be in this file, so each agent has a provider of its own there.
    models, name = home / ".pi/agent/models.json", url.rpartition("/")[2]
    _provide(models, json.dumps({"providers": {}}))
    model = {"id": "mock", "cost": {"input": 3, "output": 15, "cacheRead": 0, "cacheWrite": 0}}
    provider = {"baseUrl": f"{url}/v1", "api": "openai-completions", "apiKey": KEY, "models": [model]}
    draft = models.with_suffix(".new")
    draft.write_text(json.dumps({"providers": json.loads(models.read_text())["providers"] | {f"lab-{name}": provider}}))
    draft.replace(models)
    gate = INSTALLED / "node_modules/@mariozechner/pi-coding-agent/examples/extensions/permission-gate.ts"
    _provide(home / ".pi/agent/extensions" / gate.name, gate.read_text())
    return ("pi", "--provider", f"lab-{name}", "--model", "mock"), {"PI_OFFLINE": "1", "PI_TELEMETRY": "0"}


def qwen(home, project, url):
    settings = {
        "security": {"auth": {"selectedType": "openai"}},
        "general": {"enableAutoUpdate": False},
        # Otherwise a second request follows each turn, and takes the scenario too.
        "memory": {"enableManagedAutoMemory": False},
        "privacy": {"usageStatisticsEnabled": False},
        "telemetry": {"enabled": False},
    }
    _provide(home / ".qwen/settings.json", json.dumps(settings))
    return ("qwen",), {"OPENAI_BASE_URL": f"{url}/v1", "OPENAI_API_KEY": KEY, "OPENAI_MODEL": "mock"}


def aider(home, project, url):
    config = {
        "model": "openai/mock-text",  # By this name the model knows that no tools will be offered.
        "weak-model": "openai/mock",
        "edit-format": "diff",
        "analytics-disable": True,
        "check-update": False,
        "show-release-notes": False,
        "show-model-warnings": False,
        "gitignore": False,
    }
    metadata = {
        "litellm_provider": "openai",
        "mode": "chat",
        "max_input_tokens": 128000,
        "input_cost_per_token": 3e-6,
        "output_cost_per_token": 15e-6,
    }
    _provide(home / ".aider.conf.yml", json.dumps(config))
    _provide(home / ".aider.model.metadata.json", json.dumps({config["model"]: metadata}))
    # Outside a repository it asks whether to make one.
    subprocess.run(["git", "init", "--quiet", project], env={"HOME": str(home)}, check=True)
    return ("aider",), {"OPENAI_API_BASE": f"{url}/v1", "OPENAI_API_KEY": KEY, "LITELLM_LOCAL_MODEL_COST_MAP": "True"}


KINDS = {kind.__name__: kind for kind in (claude, codex, gemini, opencode, copilot, pi, qwen, aider)}
MAIN_KINDS = ("claude", "codex", "gemini")
"""Those that every test with the `kind` fixture runs on."""
READY = {
    "claude": "? for shortcuts",
    "codex": "? for shortcuts",
    "gemini": "Type your message",
    "opencode": "ctrl+p commands",
    "copilot": "/ commands",
    "pi": "(auto)",
    "qwen": "Type your message",
    "aider": "diff>",
}
"""What each shows once it takes input."""
