"""SIGKILL on an embedded node, at any moment."""

import contextlib
import random
import time
from pathlib import Path

from faults.rig import sized
from faults.rig.district import BONUS, OPEN, PUPILS, SCHOOL, ark, write_edition
from faults.rig.flows import Flows
from faults.rig.ledger import WRITE_BEHIND
from faults.rig.load import Load
from faults.rig.partners import Partners
from support import Appliance, Process, wait_for
from support.commit_hold import CommitHold

EXTRAS = sized(3_000, 30_000)
"""Pupils who are there only to make an import last."""


def test_random_kills_break_no_promise(
    appliance: Appliance, partners: Partners, chance: random.Random, tmp_path: Path
) -> None:
    crashes = Crashes(appliance, partners, chance, tmp_path)
    under_load, in_import, rare = sized((4, 3, 1), (64, 30, 3))
    moments = [
        *[crashes.under_load] * under_load,
        *[crashes.during_an_import] * in_import,
        *[crashes.when_quiet, crashes.with_notices_in_flight] * rare,
    ]
    chance.shuffle(moments)
    for moment in moments:
        moment()
        crashes.recover()

    crashes.ledger.await_notices(partners)
    appliance.stop()
    appliance.run("trace", "verify")
    crashes.ledger.close("imports undone", "live sessions checked", "notices owed", "replays")


class Crashes:
    """Each moment's method ends with the server dead."""

    def __init__(
        self, appliance: Appliance, partners: Partners, chance: random.Random, directory: Path
    ) -> None:
        self.appliance, self.partners, self.chance = appliance, partners, chance
        self.load = Load(appliance.port, partners)
        self.ledger = self.load.ledger
        self.editions = [write_edition(directory / f"edition-{n}", n, EXTRAS) for n in (0, 1)]
        self.killed_at = 0.0
        self.acknowledged: bool | None = None
        """Whether the import of the last moment said that it was done, if there was one."""
        self.visitors = (f"extra-{number}" for number in range(EXTRAS))

        appliance.start().run("import", self.editions[0])
        with self.load.running():
            began = time.monotonic()
            appliance.run("import", self.editions[1])
            self.edition, self.import_time = 1, time.monotonic() - began

    def under_load(self) -> None:
        with self.load.running():
            self._kill(after=self.chance.uniform(0.1, 2))

    def during_an_import(self) -> None:
        command = self.appliance.command("import", self.editions[1 - self.edition])
        # Early until one has been undone; then also around the commit, and just past it.
        early = not self.ledger.tally["imports undone"]
        # The import that was timed may have been much slower than this one.
        hold = CommitHold(self.appliance) if early else contextlib.nullcontext()
        with hold, self.load.running():
            importing = Process(command, self.appliance.dir / "import.log")
            self._kill(after=self.chance.uniform(0.2, 0.4 if early else 1.3) * self.import_time)
        self.acknowledged = importing.wait() == 0

    def when_quiet(self) -> None:
        """Under load, others' flushes would hide a session that is never written by itself."""
        self.load.workers[0].login(next(self.visitors))
        self.load.workers[0].flows.wire.close()
        self._kill(after=WRITE_BEHIND + 0.01)

    def with_notices_in_flight(self) -> None:
        """A notice leaves only once its logout is safe, so there is no waiting for the page."""
        worker = self.load.workers[0]
        session = worker.login(next(self.visitors))
        for protocol in OPEN:
            worker.sign_on(session, protocol)
        self.partners.hearing.clear()
        worker.flows.wire.send(session.call("/logout"))
        notices = {notice for notice, _ in session.sign_ons.values()}
        wait_for(lambda: notices <= set(self.partners.unheard), "the notices were in flight")
        self._kill()
        self.ledger.end(session)
        worker.flows.wire.close()
        self.partners.hearing.set()

    def recover(self) -> None:
        if self.chance.random() < 0.25:
            starting = Process(self.appliance.command("serve"), self.appliance.dir / "serve.log")
            time.sleep(self.chance.uniform(0, 0.15))
            starting.kill()
            self.ledger.count("further kills during the restart")
        self.appliance.start()
        flows = Flows(self.appliance.port, self.partners)
        self.ledger.excuse_last_second(flows, self.killed_at)
        self.ledger.audit(flows)
        if self.acknowledged is not None:
            self._audit_import()
        assert not self.ledger.broken

    def _kill(self, after: float = 0) -> None:
        # The second in which a write is promised does not pass while the machine stands still.
        stalled = let_run(after)
        self.killed_at = time.monotonic() - stalled
        self.appliance.kill()
        self.ledger.count("kills")

    def _audit_import(self) -> None:
        """One pupil tells the edition. All the others, and the subscriptions, must agree."""
        who = ("--user", f"Z0/{PUPILS[0]}", "--school", SCHOOL, "--resource")
        (surname,) = self.appliance.json("explain", *who, ark("cas"))["attributes"]["NOM"]
        edition = int(surname.removeprefix("EDITION-"))
        people = self.appliance.json("import", "--dry-run", self.editions[edition])["people"]
        bonus = self.appliance.json("explain", *who, ark(BONUS), status=None)["allowed"]
        differences = people["added"] + people["changed"] + people["removed"]
        self.ledger.check(not differences and bonus == (edition == 1), "half an import was kept")
        kept = edition != self.edition
        self.ledger.check(kept or not self.acknowledged, "an acknowledged import was lost")
        self.ledger.count("imports kept" if kept else "imports undone")
        self.edition, self.acknowledged = edition, None


def let_run(seconds: float) -> float:
    """Sleeps until the machine has run for this long, and tells how long it stalled besides."""
    began, ran = time.monotonic(), 0.0
    while ran < seconds:
        asleep = time.monotonic()
        time.sleep(min(0.02, seconds - ran))
        ran += min(time.monotonic() - asleep, 0.1)
    return time.monotonic() - began - ran
