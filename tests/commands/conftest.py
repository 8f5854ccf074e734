"""Fixtures for the commands."""

import pytest

from support import Appliance, Ent
from support.publishers import CasPlatform


@pytest.fixture(params=["running", "stopped"])
def running_or_stopped(
    request: pytest.FixtureRequest, appliance: Appliance, ent: Ent, cas: CasPlatform
) -> Appliance:
    """Every command works with a server and without one."""
    return appliance.start() if request.param == "running" else appliance
