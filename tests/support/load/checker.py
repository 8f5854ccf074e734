"""Records what the server acknowledged, and checks after a fault that it still holds."""

import threading
import time
from collections import Counter

from support.load.flows import Credential, Flows, Session
from support.load.publishers import MockPublishers
from support.process import PATIENCE

WRITE_BEHIND = 1.0
"""Seconds of sessions and sign-ons that an embedded node may lose in a crash."""


class Checker:
    def __init__(self) -> None:
        self.live: dict[str, Session] = {}
        """The open session of each pupil."""
        self.ended: list[Session] = []
        self.used: list[Credential] = []
        """The credentials that were used since the last audit."""
        self.expected_notices: set[str] = set()
        """The ticket, `sid` or SessionIndex of each logout notice that must arrive."""
        self.sign_ons: list[tuple[float, float]] = []
        """The start time and end time of each sign-on."""
        self.counts: Counter[str] = Counter()
        self.violations: Counter[str] = Counter()
        """How many times each guarantee was violated."""
        self._lock = threading.Lock()

    def count(self, what: str) -> None:
        with self._lock:
            self.counts[what] += 1

    def check(self, holds: bool, otherwise: str) -> None:
        if not holds:
            with self._lock:
                self.violations[otherwise] += 1

    def end(self, session: Session) -> None:
        del self.live[session.pupil]
        self.ended.append(session)
        self.expected_notices.update(notice for notice, _ in session.sign_ons.values())
        self.count("logouts")

    def forget_unflushed_writes(self, flows: Flows, crashed_at: float) -> None:
        """Forgets the last second before a crash, which an embedded node may lose."""
        cutoff = crashed_at - WRITE_BEHIND
        for session in list(self.live.values()):
            session.sign_ons = {k: made for k, made in session.sign_ons.items() if made[1] < cutoff}
            if (
                session.opened_at > cutoff
                and not session.logout_sent
                and not flows.is_live(session)
            ):
                del self.live[session.pupil]
                self.count("sessions lost in their first second")

    def audit(self, flows: Flows) -> None:
        """Checks every session and used credential. The server must be up, with no load."""
        for session in list(self.live.values()):
            live = flows.is_live(session)
            if session.logout_sent and not live:
                self.end(session)
            else:
                self.check(live, "a session was lost")
                self.count("live sessions checked")
        for session in self.ended:
            self.check(not flows.is_live(session), "a logged-out session came back")
        self.replay(flows)

    def replay(self, flows: Flows) -> None:
        """Sends each used credential again, and expects a refusal.

        The newest goes first, because a replayed code revokes the refresh token that came from it.
        """
        while self.used:
            credential = self.used[-1]
            again = credential.is_accepted_in(flows.request(credential.request))
            self.check(not again, f"a {credential.kind} was accepted twice")
            self.count("replays")
            self.used.pop()

    def await_notices(self, publishers: MockPublishers, patience: float = PATIENCE) -> None:
        deadline = time.monotonic() + patience
        while self.expected_notices - set(publishers.notices) and time.monotonic() < deadline:
            time.sleep(0.2)
        self.check(self.expected_notices <= set(publishers.notices), "a logout notice never came")
        self.counts["notices expected"] = len(self.expected_notices)

    def assert_passed(self, *exercised: str) -> None:
        """Fails if a guarantee was violated, or if one of the `exercised` counts is zero."""
        print(f"\n{len(self.sign_ons):>8} sign-ons")
        print(*(f"{count:>8} {what}" for what, count in sorted(self.counts.items())), sep="\n")
        assert not self.violations, dict(self.violations)
        assert not [what for what in exercised if not self.counts[what]], "never exercised"
