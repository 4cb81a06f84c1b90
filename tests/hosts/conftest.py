import pytest

from tests.hosts.support import machine_on


@pytest.fixture
async def machine(tmux):
    async with machine_on(tmux.socket) as machine:
        yield machine


@pytest.fixture(params=["control", "batched"])
def own_socket(request, tmux):
    """The town's socket. Unless it is the `tmux` fixture's, that server is a stranger's and gets batched calls."""
    return tmux.socket if request.param == "control" else "unused"


@pytest.fixture
async def host(own_socket, tmux):
    async with machine_on(own_socket) as machine:
        yield machine.host(tmux.socket)
