"""Waiting mail, as the hook gives it to a session that starts."""

import json

import pytest

from townwatch.cli import pulse
from townwatch.store.inbox import MOST_INJECTED
from townwatch.store.journal import open_journal


@pytest.fixture
def journal(tmp_path):
    with open_journal(tmp_path, write=True) as opened:
        yield opened


@pytest.fixture
def hook(tmp_path, monkeypatch, capsys):
    for name, value in {"TOWNWATCH_AGENT": "hq", "GT_SESSION": "hq-deacon", "GT_ROLE": "deacon"}.items():
        monkeypatch.setenv(name, value)

    def fire(name="SessionStart", **more):
        event = {"hook_event_name": name, "session_id": "main", **more}
        monkeypatch.setattr(pulse, "_standard_input", lambda: json.dumps(event).encode())
        pulse.hook(tmp_path)
        return (out := capsys.readouterr().out) and json.loads(out)["hookSpecificOutput"]["additionalContext"]

    return fire


def test_mail_is_injected_once_and_only_into_the_agents_own_new_session(journal, hook):
    assert hook() == ""
    journal.send_mail("hq", "hq", "HANDOFF: cycle", 'watch "api" 🙂')
    journal.send_mail("api", "deacon", "For the role", "")
    journal.send_mail("api", "deacon", "LIFECYCLE: mine", "restart")
    journal.send_mail("hq", "api", "Not yours", "")
    assert hook("PreToolUse") == hook(agent_id="sub") == hook(session_id="nested") == ""
    text = hook()
    assert 'watch "api" 🙂' in text and "For the role" in text and "LIFECYCLE" not in text and "Not yours" not in text
    assert hook() == "" and [event.payload["mail"] for event in journal.events(type="mail.injected")] == [[1, 2]]


def test_what_does_not_fit_or_is_to_be_typed_stays_unread(journal, hook, monkeypatch):
    for subject, body in ("HANDOFF: typed", ""), ("Long", "x" * MOST_INJECTED), ("Short", ""):
        journal.send_mail("hq", "hq", subject, body)
    monkeypatch.setenv("TOWNWATCH_TYPED_MAIL", "1")
    assert "Short" in (text := hook()) and "1 more" in text
    assert [mail.subject for mail in journal.inbox("hq")] == ["HANDOFF: typed", "Long"]
