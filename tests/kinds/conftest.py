import pytest

from tests.kinds.writers import World


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)
