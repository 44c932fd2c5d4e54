import pytest

from released.workspace import unpack


@pytest.fixture
def dote(dote):
    """In the workspace that the release stored."""
    unpack(dote.workspace)
    return dote
