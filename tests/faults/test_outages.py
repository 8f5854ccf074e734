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

from faults.rig import sized
from faults.rig.cluster import Cluster
from faults.rig.flows import Flows
from faults.rig.load import Load
from faults.rig.partners import Partners
from faults.rig.wire import Wire
from support import Appliance, wait_for
from support.stores import Postgres, Redis, Store

Outage = Callable[[], AbstractContextManager[None]]


def test_redis_goes_away(
    cluster: Cluster, redis: Redis, partners: Partners, chance: random.Random
) -> None:
    outages = [stopped(redis, signal.SIGKILL), stopped(redis, signal.SIGTERM), frozen(redis)]
    cluster.start()
    endure(outages * sized(1, 5), cluster.port, cluster.nodes, partners, chance)


def test_postgres_goes_away(
    cluster: Cluster, postgres: Postgres, partners: Partners, chance: random.Random
) -> None:
    # SIGQUIT is PostgreSQL's own way to crash, and SIGINT its fast shutdown.
    outages = [stopped(postgres, signal.SIGQUIT), stopped(postgres, signal.SIGINT)]
    cluster.start()
    endure(outages * sized(1, 5), cluster.port, cluster.nodes, partners, chance)


def test_the_disk_fills(
    small_disk: Path,
    appliance: Appliance,
    district: Path,
    partners: Partners,
    chance: random.Random,
) -> None:
    appliance.start().run("import", district)
    load = endure(
        [filled(small_disk)] * sized(2, 10), appliance.port, [appliance], partners, chance
    )
    # What was acknowledged meanwhile reaches the disk too, by the time that /readyz answers.
    assert appliance.is_ready()
    appliance.kill()
    load.ledger.audit(Flows(appliance.start().port, partners))
    assert not load.ledger.broken
    appliance.run("trace", "verify")


def endure(
    outages: Sequence[Outage],
    port: int,
    nodes: Sequence[Appliance],
    partners: Partners,
    chance: random.Random,
) -> Load:
    load = Load(port, partners, rivals=[node.port for node in nodes if node.port != port])
    ledger = load.ledger

    def all_say(status: int) -> bool:
        # Side by side, since a frozen store keeps each node waiting.
        with ThreadPoolExecutor() as threads:
            said = threads.map(lambda node: Wire(node.port).status("/readyz"), nodes)
        return set(said) == {status}

    def serve_a_while() -> None:
        enough = len(ledger.sign_ons) + chance.randint(50, sized(100, 600))
        wait_for(lambda: len(ledger.sign_ons) > enough or ledger.broken, "sign-ons were served")
        wait_for(lambda: ledger.tally["refused accesses"] or ledger.broken, "an access was refused")

    for outage in outages:
        with load.running():
            serve_a_while()
            with outage():
                wait_for(lambda: all_say(503), "/readyz failed")
                began, refused = time.monotonic(), ledger.tally["interrupted: 503"]
                wait_for(lambda n=refused: ledger.tally["interrupted: 503"] > n + 6, "503s came")
                time.sleep(chance.uniform(0, sized(0.5, 3)))
                assert all_say(503)
                ended = time.monotonic()
            wait_for(lambda: all_say(200), "/readyz said yes again")
            serve_a_while()
        served = any(began < start and end < ended for start, end in ledger.sign_ons)
        ledger.check(not served, "a sign-on was served during the outage")
        ledger.count("outages")
        ledger.audit(Flows(port, partners))

    ledger.await_notices(partners)
    ledger.close("refused accesses", "live sessions checked", "notices owed", "replays")
    assert {what for what in ledger.tally if "interrupted" in what} == {"interrupted: 503"}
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
        ballast = disk / "ballast"
        with contextlib.suppress(OSError):
            ballast.write_bytes(bytes(shutil.disk_usage(disk).total))
        yield
        ballast.unlink()

    return outage


@pytest.fixture
def small_disk(appliance: Appliance) -> Iterator[Path]:
    """In place of the appliance's `data/`."""
    disk = appliance.dir / "data"
    disk.mkdir(exist_ok=True)
    mount = ["mount", "-t", "tmpfs", "-o", "size=128m,mode=700", "tmpfs", str(disk)]
    if (done := subprocess.run(mount, capture_output=True, text=True)).returncode:
        pytest.skip(f"needs the right to mount a tmpfs: {done.stderr.strip()}")
    yield disk
    # Lazily, since the server outlives this fixture.
    subprocess.run(["umount", "--lazy", disk], check=True)
