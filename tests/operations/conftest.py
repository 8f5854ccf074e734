from collections.abc import Iterator

import pytest

from operations.scene import Scene
from support import Appliance, Ent, Server


@pytest.fixture
def scene(appliance: Appliance, ent: Ent) -> Iterator[Scene]:
    """Not started."""
    with Server() as publisher:
        yield Scene(appliance, ent, publisher)
