"""A store that goes away under load, and comes back."""

import contextlib
import random
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from pathlib import Path

import pytest

from support import Appliance, wait_for
from support.cluster import Cluster
from support.load import sized
from support.load.connection import Connection
from support.load.flows import Flows
from support.load.publishers import MockPublishers
from support.load.workers import Load
from support.stores import Postgres, Redis, Store

pytestmark = pytest.mark.alone(reason="between outages, no call to a store may time out")

Outage = Callable[[], AbstractContextManager[None]]


def test_redis_goes_away(
    cluster: Cluster, redis: Redis, publishers: MockPublishers, rng: random.Random
) -> None:
    outages = [stopped(redis, signal.SIGKILL), stopped(redis, signal.SIGTERM), frozen(redis)]
    cluster.start()
    run_outages(outages * sized(1, 5), cluster.port, cluster.nodes, publishers, rng)


def test_postgres_goes_away(
    cluster: Cluster, postgres: Postgres, publishers: MockPublishers, rng: random.Random
) -> None:
    # SIGQUIT is PostgreSQL's own way to crash, and SIGINT its fast shutdown.
    outages = [stopped(postgres, signal.SIGQUIT), stopped(postgres, signal.SIGINT)]
    cluster.start()
    run_outages(outages * sized(1, 5), cluster.port, cluster.nodes, publishers, rng)


def test_the_disk_fills(
    small_disk: Path,
    appliance: Appliance,
    dataset: Path,
    publishers: MockPublishers,
    rng: random.Random,
) -> None:
    appliance.start().run("import", dataset)
    load = run_outages(
        [filled(small_disk)] * sized(2, 10), appliance.port, [appliance], publishers, rng
    )
    # Once /readyz answers, all that was acknowledged during the outage is on the disk.
    assert appliance.is_ready()
    appliance.kill()
    load.checker.audit(Flows(appliance.start().port, publishers))
    assert not load.checker.violations
    appliance.run("trace", "verify")


def run_outages(
    outages: Sequence[Outage],
    port: int,
    nodes: Sequence[Appliance],
    publishers: MockPublishers,
    rng: random.Random,
) -> Load:
    load = Load(port, publishers, race_ports=[node.port for node in nodes if node.port != port])
    checker = load.checker

    def all_say(status: int) -> bool:
        # Ask in parallel, since a frozen store keeps each node waiting.
        with ThreadPoolExecutor() as threads:
            said = threads.map(lambda node: Connection(node.port).status("/readyz"), nodes)
        return set(said) == {status}

    def serve_a_while() -> None:
        enough = len(checker.sign_ons) + rng.randint(50, sized(100, 600))
        wait_for(
            lambda: len(checker.sign_ons) > enough or checker.violations, "sign-ons were served"
        )
        wait_for(
            lambda: checker.counts["refused accesses"] or checker.violations,
            "an access was refused",
        )

    for outage in outages:
        with load.running():
            serve_a_while()
            with outage():
                wait_for(lambda: all_say(503), "/readyz failed")
                began, refused = time.monotonic(), checker.counts["interrupted: 503"]
                wait_for(lambda n=refused: checker.counts["interrupted: 503"] > n + 6, "503s came")
                time.sleep(rng.uniform(0, sized(0.5, 3)))
                assert all_say(503)
                ended = time.monotonic()
            wait_for(lambda: all_say(200), "/readyz said yes again")
            serve_a_while()
        served = any(began < start and end < ended for start, end in checker.sign_ons)
        checker.check(not served, "a sign-on was served during the outage")
        checker.count("outages")
        checker.audit(Flows(port, publishers))

    checker.await_notices(publishers)
    checker.assert_passed(
        "refused accesses", "live sessions checked", "notices expected", "replays"
    )
    assert {what for what in checker.counts if "interrupted" in what} == {"interrupted: 503"}
    return load


def stopped(store: Store, how: signal.Signals) -> Outage:
    @contextlib.contextmanager
    def outage() -> Iterator[None]:
        store.stop(how)
        yield
        store.start()

    return outage


def frozen(store: Store) -> Outage:
    """Connections stay open and nothing answers, as when the network is cut."""

    @contextlib.contextmanager
    def outage() -> Iterator[None]:
        store.process.signal(signal.SIGSTOP)
        try:
            yield
        finally:
            store.process.signal(signal.SIGCONT)

    return outage


def filled(disk: Path) -> Outage:
    @contextlib.contextmanager
    def outage() -> Iterator[None]:
        filler = disk / "filler"
        with contextlib.suppress(OSError):
            filler.write_bytes(bytes(shutil.disk_usage(disk).total))
        yield
        filler.unlink()

    return outage


@pytest.fixture
def small_disk(appliance: Appliance) -> Iterator[Path]:
    """A small file system, mounted on the appliance's `data/`."""
    disk = appliance.dir / "data"
    disk.mkdir(exist_ok=True)
    mount = ["mount", "-t", "tmpfs", "-o", "size=128m,mode=700", "tmpfs", str(disk)]
    if (done := subprocess.run(mount, capture_output=True, text=True)).returncode:
        pytest.skip(f"needs the right to mount a tmpfs: {done.stderr.strip()}")
    yield disk
    # Unmount lazily, since the server outlives this fixture.
    subprocess.run(["umount", "--lazy", disk], check=True)
