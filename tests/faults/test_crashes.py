"""SIGKILL on an embedded node, at any moment."""

import contextlib
import random
import time
from pathlib import Path

import pytest

from support import Appliance, Process, wait_for
from support.commit_hold import CommitHold
from support.load import sized
from support.load.checker import WRITE_BEHIND
from support.load.dataset import ALTERNATING, OPEN, PUPILS, SCHOOL, ark, write_revision
from support.load.flows import Flows
from support.load.publishers import MockPublishers
from support.load.workers import Load

EXTRAS = sized(3_000, 30_000)
"""Pupils who are there only to make an import last."""


@pytest.mark.alone(reason="the server has one second to write a session")
def test_random_kills_violate_no_guarantee(
    appliance: Appliance, publishers: MockPublishers, rng: random.Random, tmp_path: Path
) -> None:
    crashes = Crashes(appliance, publishers, rng, tmp_path)
    under_load, in_import, rare = sized((4, 3, 1), (64, 30, 3))
    kinds = [
        *[crashes.under_load] * under_load,
        *[crashes.during_an_import] * in_import,
        *[crashes.when_quiet, crashes.with_notices_in_flight] * rare,
    ]
    rng.shuffle(kinds)
    for crash in kinds:
        crash()
        crashes.recover()

    crashes.checker.await_notices(publishers)
    appliance.stop()
    appliance.run("trace", "verify")
    crashes.checker.assert_passed(
        "imports undone", "live sessions checked", "notices expected", "replays"
    )


class Crashes:
    """The ways to crash. Each one ends with the server killed, and `recover` starts it again."""

    def __init__(
        self, appliance: Appliance, publishers: MockPublishers, rng: random.Random, directory: Path
    ) -> None:
        self.appliance, self.publishers, self.rng = appliance, publishers, rng
        self.load = Load(appliance.port, publishers)
        self.checker = self.load.checker
        self.revisions = [write_revision(directory / f"revision-{n}", n, EXTRAS) for n in (0, 1)]
        self.killed_at = 0.0
        self.acknowledged: bool | None = None
        """Whether the import reported success. It is None if the last crash had no import."""
        self.unused_pupils = (f"extra-{number}" for number in range(EXTRAS))

        appliance.start().run("import", self.revisions[0])
        with self.load.running():
            began = time.monotonic()
            appliance.run("import", self.revisions[1])
            self.revision, self.import_time = 1, time.monotonic() - began

    def under_load(self) -> None:
        with self.load.running():
            self._kill(after=self.rng.uniform(0.1, 2))

    def during_an_import(self) -> None:
        command = self.appliance.command("import", self.revisions[1 - self.revision])
        # Kill early until one import has been undone. After that, also kill around the commit.
        early = not self.checker.counts["imports undone"]
        # The import that was timed may have been much slower than this one.
        hold = CommitHold(self.appliance) if early else contextlib.nullcontext()
        with hold, self.load.running():
            importing = Process(command, self.appliance.dir / "import.log")
            self._kill(after=self.rng.uniform(0.2, 0.4 if early else 1.3) * self.import_time)
        self.acknowledged = importing.wait() == 0

    def when_quiet(self) -> None:
        """Shows that a session reaches the disk even when no other request causes a flush."""
        self.load.workers[0].login(next(self.unused_pupils))
        self.load.workers[0].flows.connection.close()
        self._kill(after=WRITE_BEHIND + 0.01)

    def with_notices_in_flight(self) -> None:
        """A notice is sent only once its logout is on the disk, so the page is not awaited."""
        worker = self.load.workers[0]
        session = worker.login(next(self.unused_pupils))
        for protocol in OPEN:
            worker.sign_on(session, protocol)
        self.publishers.accepts_notices.clear()
        worker.flows.connection.send(session.request("/logout"))
        notices = {notice for notice, _ in session.sign_ons.values()}
        wait_for(
            lambda: notices <= set(self.publishers.blocked_notices), "the notices were in flight"
        )
        self._kill()
        self.checker.end(session)
        worker.flows.connection.close()
        self.publishers.accepts_notices.set()

    def recover(self) -> None:
        if self.rng.random() < 0.25:
            starting = Process(self.appliance.command("serve"), self.appliance.dir / "serve.log")
            time.sleep(self.rng.uniform(0, 0.15))
            starting.kill()
            self.checker.count("further kills during the restart")
        self.appliance.start()
        flows = Flows(self.appliance.port, self.publishers)
        self.checker.forget_unflushed_writes(flows, self.killed_at)
        self.checker.audit(flows)
        if self.acknowledged is not None:
            self._audit_import()
        assert not self.checker.violations

    def _kill(self, after: float = 0) -> None:
        # While the machine is paused the server cannot write, so that time does not count.
        stalled = sleep_running_time(after)
        self.killed_at = time.monotonic() - stalled
        self.appliance.kill()
        self.checker.count("kills")

    def _audit_import(self) -> None:
        """Reads the revision from one pupil. The others and the subscriptions must match it."""
        who = ("--user", f"Z0/{PUPILS[0]}", "--school", SCHOOL, "--resource")
        (surname,) = self.appliance.json("explain", *who, ark("cas"))["attributes"]["NOM"]
        revision = int(surname.removeprefix("REVISION-"))
        people = self.appliance.json("import", "--dry-run", self.revisions[revision])["people"]
        alternating = self.appliance.json("explain", *who, ark(ALTERNATING), status=None)["allowed"]
        differences = people["added"] + people["changed"] + people["removed"]
        self.checker.check(
            not differences and alternating == (revision == 1), "half an import was kept"
        )
        kept = revision != self.revision
        self.checker.check(kept or not self.acknowledged, "an acknowledged import was lost")
        self.checker.count("imports kept" if kept else "imports undone")
        self.revision, self.acknowledged = revision, None


def sleep_running_time(seconds: float) -> float:
    """Sleeps until the machine has run for this long, and tells how long it stalled besides."""
    began, ran = time.monotonic(), 0.0
    while ran < seconds:
        asleep = time.monotonic()
        time.sleep(min(0.02, seconds - ran))
        ran += min(time.monotonic() - asleep, 0.1)
    return time.monotonic() - began - ran
