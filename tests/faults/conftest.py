"""Fixtures for the fault scenarios. docs/reliability.md says how to run their long forms."""

import random
from collections.abc import Iterator
from pathlib import Path

import pytest

from support import Appliance, OidcEnt
from support.cluster import Cluster
from support.load import SEED
from support.load.dataset import write_revision
from support.load.publishers import MockPublishers
from support.stores import Postgres, Redis


@pytest.fixture
def rng() -> random.Random:
    return random.Random(SEED)


@pytest.fixture
def dataset(tmp_path: Path) -> Path:
    return write_revision(tmp_path / "dataset")


@pytest.fixture
def appliance(tmp_path: Path, blank_appliance: Appliance) -> Iterator[Appliance]:
    """An appliance with no imported data. It is not started."""
    with Appliance(tmp_path / "appliance", copy_of=blank_appliance) as appliance:
        yield appliance


@pytest.fixture
def oidc_ent(tmp_path: Path, appliance: Appliance) -> Iterator[OidcEnt]:
    with OidcEnt(tmp_path, appliance) as ent:
        yield ent


@pytest.fixture
def publishers(tmp_path: Path, appliance: Appliance, oidc_ent: OidcEnt) -> Iterator[MockPublishers]:
    with MockPublishers(tmp_path, appliance) as publishers:
        yield publishers
        publishers.accepts_notices.set()


@pytest.fixture
def unshared_cluster(
    tmp_path: Path, appliance: Appliance, publishers: MockPublishers
) -> Iterator[Cluster]:
    """Two nodes that share keys and policies, and no store."""
    cluster = Cluster(tmp_path, appliance)
    with cluster.nginx, cluster.nodes[0], cluster.nodes[1]:
        yield cluster


@pytest.fixture
def cluster(redis: Redis, postgres: Postgres, unshared_cluster: Cluster, dataset: Path) -> Cluster:
    """Two nodes on shared stores that hold the data set. They are not started."""
    unshared_cluster.share(redis, postgres)
    unshared_cluster.nodes[0].run("import", dataset)
    return unshared_cluster
