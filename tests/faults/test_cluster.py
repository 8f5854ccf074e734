"""Two nodes behind nginx, on Redis and PostgreSQL."""

import contextlib
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from faults.rig import sized
from faults.rig.cluster import Cluster
from faults.rig.district import OPEN, POOLS, PUPILS, SEATS
from faults.rig.flows import Flows, Session
from faults.rig.load import Load
from faults.rig.partners import Partners
from faults.rig.wire import Call, Interrupted, Wire
from support import Reply, free_port, wait_for

RACES = [f"races for a {kind}" for kind in ("ticket", "code", "refresh token", "SAML request")]
UPKEEP = 5
"""Seconds between a node's looks at metadata."""


def test_sign_ons_go_on_while_nodes_are_killed(
    cluster: Cluster, partners: Partners, chance: random.Random
) -> None:
    sign_ons, kills, deadline = sized(300, 50_000), 3, time.monotonic() + sized(120, 1800)
    cluster.start()
    load = Load(cluster.port, partners, rivals=cluster.ports)
    ledger = load.ledger
    wanted = Counter([*RACES, "sign-ons across nodes", "logouts", "refused accesses"], kills=kills)
    while len(ledger.sign_ons) < sign_ons or wanted - ledger.tally:
        assert time.monotonic() < deadline, f"too little was done in time: {ledger.tally}"
        victim = chance.choice(cluster.nodes)
        with load.running():
            time.sleep(chance.uniform(0.5, sized(1.5, 4)))
            victim.kill()
            ledger.count("kills")
            time.sleep(chance.uniform(0, 0.5))
            victim.start()
        ledger.replay(Flows(victim.port, partners))
        assert not ledger.broken

    ledger.audit(Flows(cluster.port, partners))
    ledger.await_notices(partners)
    ledger.close("notices owed", "replays")
    assert not ledger.tally["interrupted: 503"]
    for node in cluster.nodes:
        node.stop()
        node.run("trace", "verify")


def test_200_pupils_racing_for_30_seats_get_exactly_30(
    cluster: Cluster, partners: Partners, chance: random.Random
) -> None:
    cluster.start()
    flows = Flows(cluster.port, partners)
    sessions = [flows.login(pupil) for pupil in PUPILS[:200]]
    gun = threading.Barrier(len(sessions) + 1)

    def race(session: Session, pool: str) -> str | None:
        flows = Flows(cluster.port, partners)
        gun.wait()
        for _ in range(10):
            with contextlib.suppress(Interrupted):
                answer = flows.try_cas(session, pool)
                return "seated" if "ticket" in answer.redirect else answer.code
        return "never answered"

    for number, pool in enumerate(POOLS[: sized(2, 10)]):
        victim = chance.choice(cluster.nodes)
        with ThreadPoolExecutor(len(sessions)) as threads:
            outcomes = [threads.submit(race, session, pool) for session in sessions]
            gun.wait()
            if number % 2:
                time.sleep(chance.uniform(0, 0.05))
                victim.kill()
                victim.start()
        assert Counter(it.result() for it in outcomes) == {"seated": SEATS, "no_seat": 200 - SEATS}


def test_an_expiry_is_announced_once(cluster: Cluster, partners: Partners) -> None:
    console, secret = free_port(), "an-invented-secret-for-the-console"
    cluster.nodes[0].configure(f"""
        [console]
        listen = "127.0.0.1:{console}"
        access_secret = "{secret}"
    """)
    cluster.start({"PORTIQUE_SESSION__IDLE": "8s", "PORTIQUE_LOGOUT__TIMEOUT": "30s"})
    load, pupils = Load(cluster.port, partners), PUPILS[: sized(20, 300)]
    for pupil in pupils:
        session = load.workers[0].login(pupil)
        for protocol in OPEN:
            load.workers[0].sign_on(session, protocol)
        load.ledger.end(session)

    load.ledger.await_notices(partners)
    # None can come up again once the queue is empty, and a stop finishes those under way.
    scrape = Call("/metrics", headers={"Authorization": f"Bearer {secret}"})
    empty = {"portique_sessions 0", "portique_queued_notices 0"}
    wait_for(lambda: empty <= set(Wire(console).ask(scrape).text.splitlines()), "all was settled")
    for node in cluster.nodes:
        node.stop()
    assert Counter(partners.notices) == Counter(load.ledger.owed)
    assert len(partners.notices) == len(pupils) * len(OPEN)
    logouts = [node.run("trace", "export", "--kind", "logout").stdout for node in cluster.nodes]
    assert "".join(logouts).count("\n") == len(pupils)


def test_a_metadata_failure_is_mailed_once(cluster: Cluster, partners: Partners) -> None:
    partners.routes["/metadata"] = lambda _: Reply(status=500)
    cluster.start()
    wait_for(cluster.mails, "the failure was mailed")
    cluster.nodes[0].kill()
    cluster.nodes[0].start()
    time.sleep(UPKEEP + 1)
    assert cluster.mails() == 1

    if sized(short=False, long=True):
        # Runs are set by the minute, which the short form has no time to wait for.
        run = (datetime.now(ZoneInfo("Europe/Paris")) + timedelta(seconds=70)).replace(second=0)
        for node in cluster.nodes:
            node.stop()
            node.start({"PORTIQUE_METADATA__SAML__REFRESH_AT": f"{run:%H:%M}"})
        time.sleep(run.timestamp() - time.time() + 2 * UPKEEP + 1)
        assert cluster.mails() == 2
