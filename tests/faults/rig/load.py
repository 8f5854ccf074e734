"""Pupils who log in, sign on, try what they may not, and log out, as fast as they are served."""

import contextlib
import random
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from faults.rig import SEED
from faults.rig.district import CLOSED, OPEN, PUPILS
from faults.rig.flows import (
    Flows,
    Session,
    Voucher,
    expect,
    notice_for,
    refresh_token,
    saml_response,
)
from faults.rig.ledger import Ledger
from faults.rig.partners import Partners
from faults.rig.wire import Answer, Interrupted, Wire

WORKERS = 6


class Load:
    """Goes to `port`. With `rivals`, some vouchers go to all those ports at the same moment."""

    def __init__(self, port: int, partners: Partners, rivals: Sequence[int] = ()) -> None:
        self.ledger = Ledger()
        self.halt = threading.Event()
        self.workers = [
            Worker(number, Flows(port, partners), self.ledger, rivals) for number in range(WORKERS)
        ]

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        self.halt.clear()
        with ThreadPoolExecutor(WORKERS) as threads:
            runs = [threads.submit(worker.run, self.halt) for worker in self.workers]
            try:
                yield
            finally:
                self.halt.set()
        for run in runs:
            run.result()


class Worker:
    """Has pupils of its own, so that each session sees one request at a time."""

    def __init__(self, number: int, flows: Flows, ledger: Ledger, rivals: Sequence[int]) -> None:
        self.flows, self.ledger = flows, ledger
        self._pupils = PUPILS[number::WORKERS]
        self._rivals = [Wire(port) for port in rivals]
        self._random = random.Random(f"{SEED} {number}")

    def run(self, halt: threading.Event) -> None:
        while not halt.is_set():
            try:
                self._act(self._random.choice(self._pupils[: 3 + len(self.ledger.sign_ons) // 60]))
            except Interrupted as how:
                self.ledger.count(f"interrupted: {how}")
                halt.wait(0.02)
            except AssertionError as fault:
                self.ledger.check(False, str(fault).splitlines()[0][:100])
        for wire in (self.flows.wire, *self._rivals):
            wire.close()

    def login(self, pupil: str) -> Session:
        session = self.ledger.live[pupil] = self.flows.login(pupil)
        self.ledger.count("first logins")
        return session

    def sign_on(self, session: Session, protocol: str) -> Answer:
        began = time.monotonic()
        self.flows.nodes.clear()
        # A session remembers only its latest sign-ons, and an interrupted one may count.
        session.sign_ons.pop(protocol, None)
        voucher = self.flows.voucher(session, protocol)
        answer = self._spend(voucher)
        named = self.flows.userinfo(answer) if protocol == "oidc" else answer
        text = saml_response(named) or named.text
        is_named = f">{session.pupil}<" in text or f'"{session.pupil}"' in text
        expect(is_named, named, "the pupil's own attributes")
        session.sign_ons[protocol] = (notice_for(voucher, answer), time.monotonic())
        self.ledger.sign_ons.append((began, time.monotonic()))
        self.ledger.count(f"sign-ons by {protocol}")
        if len(self.flows.nodes) > 1:
            self.ledger.count("sign-ons across nodes")
        return answer

    def logout(self, session: Session) -> None:
        session.leaving = True
        self.flows.logout(session)
        self.ledger.end(session)

    def _act(self, pupil: str) -> None:
        session = self.ledger.live.get(pupil) or self.login(pupil)
        draw, protocol = self._random.random(), self._random.choice(OPEN)
        if session.leaving or draw < 0.05:
            self.logout(session)
        elif draw < 0.08:
            self._trespass(session)
        elif draw < 0.2 and self._rivals:
            self._race(session, protocol)
        else:
            answer = self.sign_on(session, protocol)
            if protocol == "oidc" and draw > 0.6:
                self._spend(refresh_token(answer))

    def _spend(self, voucher: Voucher) -> Answer:
        answer = self.flows.redeem(voucher)
        self.ledger.spent.append(voucher)
        return answer

    def _trespass(self, session: Session) -> None:
        answer = self.flows.try_cas(session, CLOSED)
        expect(answer.code == "not_assigned", answer, "no access without a licence")
        answer = self.flows.try_login("stranger")
        expect(answer.code == "unknown_person", answer, "no session for a stranger")
        self.ledger.count("refused accesses")

    def _race(self, session: Session, protocol: str) -> None:
        session.sign_ons.pop(protocol, None)
        voucher = self.flows.voucher(session, protocol)
        if protocol == "oidc" and self._random.random() < 0.5:
            voucher = refresh_token(self.flows.redeem(voucher))
        self._random.shuffle(self._rivals)
        for wire in self._rivals:
            wire.send(voucher.call)
        answers = []
        for wire in self._rivals:
            with contextlib.suppress(Interrupted):
                answers.append(wire.receive())
        honoured = sum(voucher.is_honoured_by(answer) for answer in answers)
        self.ledger.check(honoured <= 1, f"a {voucher.kind} was honoured twice")
        if len(answers) == len(self._rivals):
            self.ledger.check(honoured > 0, f"a raced {voucher.kind} was honoured by no node")
            self.ledger.count(f"races for a {voucher.kind}")
