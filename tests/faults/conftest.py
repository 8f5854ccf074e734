"""Fixtures for the fault scenarios. docs/reliability.md says how to run their long forms."""

import random
from collections.abc import Iterator
from pathlib import Path

import pytest

pytest.register_assert_rewrite("faults.rig")

from faults.rig import SEED  # noqa: E402
from faults.rig.cluster import Cluster  # noqa: E402
from faults.rig.district import write_edition  # noqa: E402
from faults.rig.partners import Partners  # noqa: E402
from support import Appliance  # noqa: E402
from support.stores import Postgres, Redis  # noqa: E402


@pytest.fixture
def chance() -> random.Random:
    return random.Random(SEED)


@pytest.fixture
def district(tmp_path: Path) -> Path:
    return write_edition(tmp_path / "district")


@pytest.fixture
def appliance(tmp_path: Path) -> Iterator[Appliance]:
    """Empty, and not started."""
    with Appliance(tmp_path / "appliance") as appliance:
        yield appliance


@pytest.fixture
def partners(tmp_path: Path, appliance: Appliance) -> Iterator[Partners]:
    with Partners(tmp_path, appliance) as partners:
        yield partners
        partners.hearing.set()


@pytest.fixture
def strangers(tmp_path: Path, appliance: Appliance, partners: Partners) -> Iterator[Cluster]:
    """Two nodes that share keys and policies, and no store."""
    cluster = Cluster(tmp_path, appliance)
    with cluster.nginx, cluster.nodes[0], cluster.nodes[1]:
        yield cluster


@pytest.fixture
def cluster(redis: Redis, postgres: Postgres, strangers: Cluster, district: Path) -> Cluster:
    """Holds the district, and is not started."""
    strangers.share(redis, postgres)
    strangers.nodes[0].run("import", district)
    return strangers
