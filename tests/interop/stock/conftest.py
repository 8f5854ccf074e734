"""Stock servers are slow to start, so a file's tests share them. Each test has its own browser."""

from collections.abc import Iterator

import pytest

from support import Appliance, Ent


@pytest.fixture(scope="module")
def appliance(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Appliance]:
    with Appliance(tmp_path_factory.mktemp("stock") / "appliance") as appliance:
        appliance.import_sample()
        yield appliance.start()


@pytest.fixture(scope="module")
def ent(tmp_path_factory: pytest.TempPathFactory, appliance: Appliance) -> Iterator[Ent]:
    with Ent(tmp_path_factory.mktemp("ent"), appliance) as ent:
        appliance.reload()
        yield ent
