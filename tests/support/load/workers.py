"""Pupils who log in, sign on, try forbidden accesses and log out, without a pause."""

import contextlib
import random
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from support.load import SEED
from support.load.checker import Checker
from support.load.connection import Connection, HttpResponse, Interrupted
from support.load.dataset import OPEN, PUPILS, UNASSIGNED
from support.load.flows import (
    Credential,
    Flows,
    Session,
    expect,
    notice_for,
    refresh_token,
    saml_response,
)
from support.load.publishers import MockPublishers

WORKERS = 6


class Load:
    """Sends requests to `port`. Some credentials are sent to all the `race_ports` at once."""

    def __init__(
        self, port: int, publishers: MockPublishers, race_ports: Sequence[int] = ()
    ) -> None:
        self.checker = Checker()
        self.halt = threading.Event()
        self.workers = [
            Worker(number, Flows(port, publishers), self.checker, race_ports)
            for number in range(WORKERS)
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

    def __init__(
        self, number: int, flows: Flows, checker: Checker, race_ports: Sequence[int]
    ) -> None:
        self.flows, self.checker = flows, checker
        self._pupils = PUPILS[number::WORKERS]
        self._race_connections = [Connection(port) for port in race_ports]
        self._random = random.Random(f"{SEED} {number}")

    def run(self, halt: threading.Event) -> None:
        while not halt.is_set():
            try:
                self._act(self._random.choice(self._pupils[: 3 + len(self.checker.sign_ons) // 60]))
            except Interrupted as how:
                self.checker.count(f"interrupted: {how}")
                halt.wait(0.02)
            except AssertionError as fault:
                self.checker.check(False, str(fault).splitlines()[0][:100])
        for connection in (self.flows.connection, *self._race_connections):
            connection.close()

    def login(self, pupil: str) -> Session:
        session = self.checker.live[pupil] = self.flows.login(pupil)
        self.checker.count("first logins")
        return session

    def sign_on(self, session: Session, protocol: str) -> HttpResponse:
        began = time.monotonic()
        self.flows.nodes.clear()
        # A session remembers only its latest sign-ons, and an interrupted one may count.
        session.sign_ons.pop(protocol, None)
        credential = self.flows.new_credential(session, protocol)
        response = self._redeem(credential)
        named = self.flows.userinfo(response) if protocol == "oidc" else response
        text = saml_response(named) or named.text
        is_named = f">{session.pupil}<" in text or f'"{session.pupil}"' in text
        expect(is_named, named, "the pupil's own attributes")
        session.sign_ons[protocol] = (notice_for(credential, response), time.monotonic())
        self.checker.sign_ons.append((began, time.monotonic()))
        self.checker.count(f"sign-ons by {protocol}")
        if len(self.flows.nodes) > 1:
            self.checker.count("sign-ons across nodes")
        return response

    def logout(self, session: Session) -> None:
        session.logout_sent = True
        self.flows.logout(session)
        self.checker.end(session)

    def _act(self, pupil: str) -> None:
        session = self.checker.live.get(pupil) or self.login(pupil)
        draw, protocol = self._random.random(), self._random.choice(OPEN)
        if session.logout_sent or draw < 0.05:
            self.logout(session)
        elif draw < 0.08:
            self._try_forbidden_access(session)
        elif draw < 0.2 and self._race_connections:
            self._race(session, protocol)
        else:
            response = self.sign_on(session, protocol)
            if protocol == "oidc" and draw > 0.6:
                self._redeem(refresh_token(response))

    def _redeem(self, credential: Credential) -> HttpResponse:
        response = self.flows.redeem(credential)
        self.checker.used.append(credential)
        return response

    def _try_forbidden_access(self, session: Session) -> None:
        response = self.flows.try_cas(session, UNASSIGNED)
        expect(response.code == "not_assigned", response, "no access without a licence")
        response = self.flows.try_login("unknown")
        expect(response.code == "unknown_person", response, "no session for an unknown person")
        self.checker.count("refused accesses")

    def _race(self, session: Session, protocol: str) -> None:
        session.sign_ons.pop(protocol, None)
        credential = self.flows.new_credential(session, protocol)
        if protocol == "oidc" and self._random.random() < 0.5:
            credential = refresh_token(self.flows.redeem(credential))
        self._random.shuffle(self._race_connections)
        for connection in self._race_connections:
            connection.send(credential.request)
        responses = []
        for connection in self._race_connections:
            with contextlib.suppress(Interrupted):
                responses.append(connection.receive())
        accepted = sum(credential.is_accepted_in(response) for response in responses)
        self.checker.check(accepted <= 1, f"a {credential.kind} was accepted twice")
        if len(responses) == len(self._race_connections):
            self.checker.check(accepted > 0, f"a raced {credential.kind} was accepted by no node")
            self.checker.count(f"races for a {credential.kind}")
