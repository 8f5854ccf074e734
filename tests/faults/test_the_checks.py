"""The other scenarios' checks do fail, on installs that are wrong on purpose."""

import shutil
from collections import Counter
from pathlib import Path

import pytest

from faults.rig.cluster import Cluster
from faults.rig.district import OPEN, POOLS, PUPILS, SEATS
from faults.rig.flows import Flows, refresh_token
from faults.rig.ledger import Ledger
from faults.rig.load import Worker
from faults.rig.partners import Partners
from support import Reply, wait_for
from support.stores import Redis


def test_a_redis_put_back_in_time_breaks_every_promise(
    cluster: Cluster, redis: Redis, partners: Partners, tmp_path: Path
) -> None:
    node, ledger = cluster.nodes[0].start(), Ledger()
    flows = Flows(node.port, partners)
    worker = Worker(0, flows, ledger, rivals=())
    staying, leaving = worker.login(PUPILS[0]), worker.login(PUPILS[1])
    vouchers = [flows.voucher(staying, protocol) for protocol in OPEN]
    vouchers.append(refresh_token(worker.sign_on(staying, "oidc")))
    earlier = shutil.copytree(redis.dir / "appendonlydir", tmp_path / "earlier")

    for voucher in vouchers:
        flows.redeem(voucher)
    ledger.spent += vouchers
    worker.sign_on(leaving, "cas")
    partners.routes["/logout"] = lambda _: Reply(status=500)
    worker.logout(leaving)
    worker.login(PUPILS[2])
    redis.stop()
    shutil.copytree(earlier, redis.dir / "appendonlydir", dirs_exist_ok=True)
    redis.start()
    wait_for(node.is_ready, "the node had found Redis again")

    ledger.audit(Flows(node.port, partners))
    ledger.await_notices(partners, patience=0)
    assert set(ledger.broken) == {
        "a session was lost",
        "a logged-out session came back",
        "a logout notice never came",
        *(f"a {voucher.kind} was honoured twice" for voucher in vouchers),
    }
    with pytest.raises(AssertionError, match="a session was lost"):
        ledger.close()


def test_nodes_that_share_no_store_each_give_the_seats_and_send_the_mail(
    strangers: Cluster, partners: Partners, district: Path
) -> None:
    partners.routes["/metadata"] = lambda _: Reply(status=500)
    outcomes: Counter[str] = Counter()
    for half, node in enumerate(strangers.nodes):
        node.start().run("import", district)
        flows = Flows(node.port, partners)
        for pupil in PUPILS[half : 2 * (SEATS + 1) : 2]:
            outcomes[flows.try_cas(flows.login(pupil), POOLS[0]).code or "seated"] += 1
    assert outcomes == {"seated": 2 * SEATS, "no_seat": 2}
    wait_for(lambda: strangers.mails() == 2, "each node had mailed")
