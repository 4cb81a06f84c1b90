from pathlib import Path

import pytest

from tests.e2e.theirs import Theirs
from tests.e2e.town import Town
from tests.support import end_processes_under


@pytest.fixture
def town(home):
    """An empty town whose daemon is not running yet. The test fails if any actor crashed, and shows the log."""
    town = Town(Path(home).parent)
    yield town
    end_processes_under(str(town.scratch))
    if town.daemon:
        town.daemon.wait()
    log = path.read_text() if (path := town.path / "daemon/daemon.log").exists() else ""
    print(town.output or log)
    assert "Traceback" not in town.output + log


@pytest.fixture
def theirs(town):
    return Theirs(town)
