"""Shows that the checks of the other fault tests can fail, on installations broken on purpose."""

import shutil
from collections import Counter
from pathlib import Path

import pytest

from support import Reply, wait_for
from support.cluster import Cluster
from support.load.checker import Checker
from support.load.dataset import OPEN, POOLS, PUPILS, SEATS
from support.load.flows import Flows, refresh_token
from support.load.publishers import MockPublishers
from support.load.workers import Worker
from support.stores import Redis


def test_a_redis_restored_from_an_old_copy_violates_every_guarantee(
    cluster: Cluster, redis: Redis, publishers: MockPublishers, tmp_path: Path
) -> None:
    node, checker = cluster.nodes[0].start(), Checker()
    flows = Flows(node.port, publishers)
    worker = Worker(0, flows, checker, race_ports=())
    staying, leaving = worker.login(PUPILS[0]), worker.login(PUPILS[1])
    credentials = [flows.new_credential(staying, protocol) for protocol in OPEN]
    credentials.append(refresh_token(worker.sign_on(staying, "oidc")))
    earlier = shutil.copytree(redis.dir / "appendonlydir", tmp_path / "earlier")

    for credential in credentials:
        flows.redeem(credential)
    checker.used += credentials
    worker.sign_on(leaving, "cas")
    publishers.routes["/logout"] = lambda _: Reply(status=500)
    worker.logout(leaving)
    worker.login(PUPILS[2])
    redis.stop()
    shutil.copytree(earlier, redis.dir / "appendonlydir", dirs_exist_ok=True)
    redis.start()
    wait_for(node.is_ready, "the node had found Redis again")

    checker.audit(Flows(node.port, publishers))
    checker.await_notices(publishers, patience=0)
    assert set(checker.violations) == {
        "a session was lost",
        "a logged-out session came back",
        "a logout notice never came",
        *(f"a {credential.kind} was accepted twice" for credential in credentials),
    }
    with pytest.raises(AssertionError, match="a session was lost"):
        checker.assert_passed()


def test_nodes_that_share_no_store_each_give_the_seats_and_send_the_mail(
    unshared_cluster: Cluster, publishers: MockPublishers, dataset: Path
) -> None:
    publishers.routes["/metadata"] = lambda _: Reply(status=500)
    outcomes: Counter[str] = Counter()
    for half, node in enumerate(unshared_cluster.nodes):
        node.start().run("import", dataset)
        flows = Flows(node.port, publishers)
        for pupil in PUPILS[half : 2 * (SEATS + 1) : 2]:
            outcomes[flows.try_cas(flows.login(pupil), POOLS[0]).code or "seated"] += 1
    assert outcomes == {"seated": 2 * SEATS, "no_seat": 2}
    wait_for(lambda: unshared_cluster.mails() == 2, "each node had mailed")
