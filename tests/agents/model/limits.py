"""The headers in which Anthropic and OpenAI report how much of a subscription is used."""

import time

HOUR = 3600


def usage_headers():
    """For a reply that succeeds: 42% of the five hours is used, and 17% of the week."""
    soon, later = int(time.time()) + 2 * HOUR, int(time.time()) + 83 * HOUR
    codex = {
        "x-codex-primary-used-percent": 42,
        "x-codex-primary-window-minutes": 300,
        "x-codex-primary-reset-at": soon,
        "x-codex-secondary-used-percent": 17,
        "x-codex-secondary-window-minutes": 10080,
        "x-codex-secondary-reset-at": later,
    }
    week = {"anthropic-ratelimit-unified-7d-utilization": 0.17, "anthropic-ratelimit-unified-7d-reset": later}
    return anthropic_headers("allowed", 0.42, soon) | week | codex


def anthropic_headers(status, used, reset):
    limit = {
        "status": status,
        "reset": reset,
        "representative-claim": "five_hour",
        "5h-utilization": used,
        "5h-reset": reset,
    }
    return {f"anthropic-ratelimit-unified-{name}": value for name, value in limit.items()}
