"""Two nodes behind nginx, on Redis and PostgreSQL."""

import contextlib
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from support import Reply, wait_for
from support.cluster import Cluster
from support.console import Console
from support.load import sized
from support.load.connection import Interrupted
from support.load.dataset import OPEN, POOLS, PUPILS, SEATS
from support.load.flows import Flows, Session
from support.load.publishers import MockPublishers
from support.load.workers import Load

RACES = [f"races for a {kind}" for kind in ("ticket", "code", "refresh token", "SAML request")]
METADATA_CHECK_INTERVAL = 5
"""Seconds between two checks of the metadata by a node."""


@pytest.mark.alone(reason="no call to a store may time out")
def test_sign_ons_go_on_while_nodes_are_killed(
    cluster: Cluster, publishers: MockPublishers, rng: random.Random
) -> None:
    sign_ons, kills, deadline = sized(300, 50_000), 3, time.monotonic() + sized(120, 1800)
    cluster.start()
    load = Load(cluster.port, publishers, race_ports=cluster.ports)
    checker = load.checker
    wanted = Counter([*RACES, "sign-ons across nodes", "logouts", "refused accesses"], kills=kills)
    while len(checker.sign_ons) < sign_ons or wanted - checker.counts:
        assert time.monotonic() < deadline, f"too little was done in time: {checker.counts}"
        killed_node = rng.choice(cluster.nodes)
        with load.running():
            time.sleep(rng.uniform(0.5, sized(1.5, 4)))
            killed_node.kill()
            checker.count("kills")
            time.sleep(rng.uniform(0, 0.5))
            killed_node.start()
        checker.replay(Flows(killed_node.port, publishers))
        assert not checker.violations

    checker.audit(Flows(cluster.port, publishers))
    checker.await_notices(publishers)
    checker.assert_passed("notices expected", "replays")
    assert not checker.counts["interrupted: 503"]
    for node in cluster.nodes:
        node.stop()
        node.run("trace", "verify")


@pytest.mark.alone(reason="the race needs every core")
def test_200_pupils_racing_for_30_seats_get_exactly_30(
    cluster: Cluster, publishers: MockPublishers, rng: random.Random
) -> None:
    cluster.start()
    flows = Flows(cluster.port, publishers)
    sessions = [flows.login(pupil) for pupil in PUPILS[:200]]
    start = threading.Barrier(len(sessions) + 1)

    def race(session: Session, pool: str) -> str | None:
        flows = Flows(cluster.port, publishers)
        start.wait()
        for _ in range(10):
            with contextlib.suppress(Interrupted):
                response = flows.try_cas(session, pool)
                return "seated" if "ticket" in response.redirect else response.code
        return "never answered"

    for number, pool in enumerate(POOLS[: sized(2, 10)]):
        killed_node = rng.choice(cluster.nodes)
        with ThreadPoolExecutor(len(sessions)) as threads:
            outcomes = [threads.submit(race, session, pool) for session in sessions]
            start.wait()
            if number % 2:
                time.sleep(rng.uniform(0, 0.05))
                killed_node.kill()
                killed_node.start()
        assert Counter(it.result() for it in outcomes) == {"seated": SEATS, "no_seat": 200 - SEATS}


@pytest.mark.alone(reason="sessions last eight seconds")
def test_an_expiry_is_announced_once(cluster: Cluster, publishers: MockPublishers) -> None:
    console = Console(cluster.nodes[0])
    cluster.start({"PORTIQUE_SESSION__IDLE": "8s", "PORTIQUE_LOGOUT__TIMEOUT": "30s"})
    load, pupils = Load(cluster.port, publishers), PUPILS[: sized(20, 300)]
    for pupil in pupils:
        session = load.workers[0].login(pupil)
        for protocol in OPEN:
            load.workers[0].sign_on(session, protocol)
        load.checker.end(session)

    load.checker.await_notices(publishers)
    # Once the queue is empty no notice can be sent again, and a stop finishes those under way.
    empty = {"portique_sessions 0", "portique_queued_notices 0"}
    wait_for(lambda: empty <= set(console.get("/metrics").text.splitlines()), "all was settled")
    for node in cluster.nodes:
        node.stop()
    assert Counter(publishers.notices) == Counter(load.checker.expected_notices)
    assert len(publishers.notices) == len(pupils) * len(OPEN)
    logouts = [node.run("trace", "export", "--kind", "logout").stdout for node in cluster.nodes]
    assert "".join(logouts).count("\n") == len(pupils)


def test_a_metadata_failure_is_mailed_once(cluster: Cluster, publishers: MockPublishers) -> None:
    publishers.routes["/metadata"] = lambda _: Reply(status=500)
    cluster.start()
    wait_for(cluster.mails, "the failure was mailed")
    cluster.nodes[0].kill()
    cluster.nodes[0].start()
    time.sleep(METADATA_CHECK_INTERVAL + 1)
    assert cluster.mails() == 1

    if sized(short=False, long=True):
        # A refresh is scheduled to the minute, and the short form has no time to wait for one.
        run = (datetime.now(ZoneInfo("Europe/Paris")) + timedelta(seconds=70)).replace(second=0)
        for node in cluster.nodes:
            node.stop()
            node.start({"PORTIQUE_METADATA__SAML__REFRESH_AT": f"{run:%H:%M}"})
        time.sleep(run.timestamp() - time.time() + 2 * METADATA_CHECK_INTERVAL + 1)
        assert cluster.mails() == 2
