import sys

import pytest

from townwatch.cli import app


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs a command in this process, and returns all that it printed."""

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["townwatch", *arguments])
        with pytest.raises(SystemExit) as ended:
            app.main()
        printed = "".join(capsys.readouterr())
        assert ended.value.code == code, printed
        return printed

    return run
