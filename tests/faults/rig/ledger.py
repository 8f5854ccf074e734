"""What the server acknowledged, and the audit that holds it to that."""

import threading
import time
from collections import Counter

from faults.rig.flows import Flows, Session, Voucher
from faults.rig.partners import Partners
from support.process import PATIENCE

WRITE_BEHIND = 1.0
"""Seconds of sessions and sign-ons that an embedded node may lose in a crash."""


class Ledger:
    def __init__(self) -> None:
        self.live: dict[str, Session] = {}
        """By pupil."""
        self.ended: list[Session] = []
        self.spent: list[Voucher] = []
        """Since the last audit."""
        self.owed: set[str] = set()
        """Logout notices, by what they name."""
        self.sign_ons: list[tuple[float, float]] = []
        """When each began and ended."""
        self.tally: Counter[str] = Counter()
        self.broken: Counter[str] = Counter()
        """Promises, with how often each was."""
        self._lock = threading.Lock()

    def count(self, what: str) -> None:
        with self._lock:
            self.tally[what] += 1

    def check(self, holds: bool, otherwise: str) -> None:
        if not holds:
            with self._lock:
                self.broken[otherwise] += 1

    def end(self, session: Session) -> None:
        del self.live[session.pupil]
        self.ended.append(session)
        self.owed.update(notice for notice, _ in session.sign_ons.values())
        self.count("logouts")

    def excuse_last_second(self, flows: Flows, crashed_at: float) -> None:
        """Forgets what an embedded node had not yet promised to keep."""
        horizon = crashed_at - WRITE_BEHIND
        for session in list(self.live.values()):
            session.sign_ons = {
                k: made for k, made in session.sign_ons.items() if made[1] < horizon
            }
            if session.opened_at > horizon and not session.leaving and not flows.is_live(session):
                del self.live[session.pupil]
                self.count("sessions lost in their first second")

    def audit(self, flows: Flows) -> None:
        """Needs a server that answers, and no load."""
        for session in list(self.live.values()):
            live = flows.is_live(session)
            if session.leaving and not live:
                self.end(session)
            else:
                self.check(live, "a session was lost")
                self.count("live sessions checked")
        for session in self.ended:
            self.check(not flows.is_live(session), "a logged-out session came back")
        self.replay(flows)

    def replay(self, flows: Flows) -> None:
        """Newest first: a replayed code revokes its sign-on, which would hide its refresh token."""
        while self.spent:
            voucher = self.spent[-1]
            again = voucher.is_honoured_by(flows.ask(voucher.call))
            self.check(not again, f"a {voucher.kind} was honoured twice")
            self.count("replays")
            self.spent.pop()

    def await_notices(self, partners: Partners, patience: float = PATIENCE) -> None:
        deadline = time.monotonic() + patience
        while self.owed - set(partners.notices) and time.monotonic() < deadline:
            time.sleep(0.2)
        self.check(self.owed <= set(partners.notices), "a logout notice never came")
        self.tally["notices owed"] = len(self.owed)

    def close(self, *exercised: str) -> None:
        """Fails if a promise was broken, or if one of these never happened."""
        print(f"\n{len(self.sign_ons):>8} sign-ons")
        print(*(f"{count:>8} {what}" for what, count in sorted(self.tally.items())), sep="\n")
        assert not self.broken, dict(self.broken)
        assert not [what for what in exercised if not self.tally[what]], "never exercised"
