"""Fixtures for the console, metrics and backups."""

from collections.abc import Iterator

import pytest

from support import Appliance, Ent
from support.console import Console
from support.publishers import DICO, LABO, CasPlatform


@pytest.fixture
def cas(appliance: Appliance, ent: Ent) -> Iterator[CasPlatform]:
    """A publisher with three resources, and the ENT through which its users come."""
    with CasPlatform(
        appliance,
        attributes=("IDO", "UAI", "PRO"),
        platform_id="nord",
        name="Éditions du Nord",
        server_path="/cas/",
    ) as platform:
        for resource in (LABO, DICO):
            platform.add_resource(resource)
        yield platform


@pytest.fixture
def console(appliance: Appliance, cas: CasPlatform) -> Console:
    """The console of an appliance that has an ENT and a publisher, and is not started."""
    return Console(appliance)
