"""Writes through the subscription service, while the server is killed or two nodes compete."""

import contextlib
import itertools
import random
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import requests

from support import Appliance, Process, wait_for
from support.cluster import Node
from support.distributor import Distributor, ServiceClient
from support.load import sized
from support.load.dataset import ALTERNATING, SCHOOL, write_revision
from support.process import PATIENCE
from support.stores import Postgres, Redis, store_settings

EXTRAS = sized(2_000, 30_000)
"""Pupils who are there only to make an import last."""


class Writer:
    """Creates, changes and deletes subscriptions of its own, one request at a time."""

    def __init__(self, name: str, client: ServiceClient, rng: random.Random) -> None:
        self._prefix, self._client, self._rng = f"{name}-", client, random.Random(rng.random())
        self._numbers = itertools.count(1)
        self.answers = 0
        self.acknowledged: dict[str, int] = {}
        """The count of licences of each subscription. No two writes give the same count."""
        self._with_unanswered: dict[str, int] = {}
        """The same, if the request that got no answer was carried out."""

    def write_until_killed(self) -> None:
        with contextlib.suppress(
            requests.ConnectionError, requests.exceptions.ChunkedEncodingError
        ):
            while True:
                self._write()

    def check(self, stored: dict[str, int]) -> None:
        own = {name: count for name, count in stored.items() if name.startswith(self._prefix)}
        if own != self._with_unanswered:
            assert own == self.acknowledged
        self.acknowledged = own

    def _write(self) -> None:
        # There are few ids, so that deleted ones are used again.
        name, count = f"{self._prefix}{self._rng.randrange(8)}", next(self._numbers)
        self._with_unanswered = {**self.acknowledged, name: count}
        if name not in self.acknowledged:
            assert self._client.create(name, count) == 201
        elif self._rng.random() < 0.5:
            assert self._client.change(name, count) == 200
        else:
            del self._with_unanswered[name]
            assert self._client.delete(name) == 204
        self.acknowledged = self._with_unanswered
        self.answers += 1


@contextlib.contextmanager
def writing_then_killed(appliance: Appliance, writers: list[Writer]) -> Iterator[None]:
    """Every writer is at work from before the block until the kill that follows it."""
    with ThreadPoolExecutor(len(writers)) as pool:
        work = [(it, it.answers + 5, pool.submit(it.write_until_killed)) for it in writers]
        try:
            wait_for(
                lambda: all(it.answers >= goal or job.done() for it, goal, job in work),
                "every writer was answered",
            )
            yield
            stopped_early = [job for *_, job in work if job.done()]
        finally:
            appliance.kill()
    for *_, job in work:
        job.result()
    assert not stopped_early, "a connection broke before the kill"


@pytest.mark.parametrize("store", ["embedded", "postgres"])
def test_kills_during_writes_lose_no_acknowledged_change(
    request: pytest.FixtureRequest,
    store: str,
    appliance: Appliance,
    rng: random.Random,
    tmp_path: Path,
) -> None:
    if store == "postgres":
        appliance.configure(store_settings(*map(request.getfixturevalue, ("redis", "postgres"))))
    client = Distributor(tmp_path, appliance).client_of(appliance)
    writers = [Writer(name, client.copy(), rng) for name in ("a", "b", "c")]
    revisions = [write_revision(tmp_path / f"revision-{n}", n, EXTRAS) for n in (0, 1)]
    appliance.start().run("import", revisions[0])

    def restart_and_check() -> int:
        """Returns the revision whose subscriptions are stored."""
        appliance.start()
        stored = client.licences()
        assert client.licences(SCHOOL) == stored
        for writer in writers:
            writer.check(stored)
        end = appliance.json("subscriptions", "show", ALTERNATING)["finValidite"]
        return int(end.startswith("2099"))

    # A whole import among the writes: neither undoes the other.
    with writing_then_killed(appliance, writers):
        began = time.monotonic()
        appliance.run("import", revisions[1])
        import_time = time.monotonic() - began
    revision = restart_and_check()
    assert revision == 1

    for _ in range(sized(2, 25)):
        with writing_then_killed(appliance, writers):
            time.sleep(rng.uniform(0, 0.2))
        assert restart_and_check() == revision

        other = 1 - revision
        with writing_then_killed(appliance, writers):
            importing = Process(appliance.command("import", revisions[other]), tmp_path / "log")
            time.sleep(rng.uniform(0.3, 1.2) * import_time)
        is_acknowledged = importing.wait() == 0
        revision = restart_and_check()
        assert revision == other or not is_acknowledged

    appliance.stop()
    appliance.run("trace", "verify")


def test_two_nodes_racing_to_create_one_id_give_one_201(
    appliance: Appliance, redis: Redis, postgres: Postgres, dataset: Path, tmp_path: Path
) -> None:
    appliance.configure(store_settings(redis, postgres))
    appliance.run("import", dataset)
    distributor, together = Distributor(tmp_path, appliance), threading.Barrier(2, timeout=PATIENCE)
    names = [f"race-{number}" for number in range(sized(20, 500))]

    def create_all(client: ServiceClient, licences: int) -> list[int]:
        statuses = []
        for name in names:
            together.wait()
            statuses.append(client.create(name, licences))
        return statuses

    with Node(tmp_path / "second", appliance) as second, ThreadPoolExecutor(2) as pool:
        clients = [distributor.client_of(node) for node in (appliance, second)]
        appliance.start()
        second.start()
        answers = dict(
            zip(names, zip(*pool.map(create_all, clients, (1, 2)), strict=True), strict=True)
        )
        assert set(answers.values()) <= {(201, 409), (409, 201)}
        winners = {name: 1 + statuses.index(201) for name, statuses in answers.items()}
        assert [client.licences() for client in clients] == [winners, winners]
