"""Each limit of docs/limits.md, against a server with little memory and little time."""

import contextlib
import gzip
import http.client
import socket
import tarfile
import time
import zlib
from base64 import b64encode
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pytest

from support import Appliance, OidcEnt, Reply, Server, require, wait_for
from support.cluster import Cluster
from support.load import sized
from support.load.connection import Connection, HttpRequest, HttpResponse, Interrupted
from support.load.dataset import OPEN, PUPILS
from support.load.flows import Flows, Session, entry, saml_response
from support.load.publishers import MockPublishers
from support.stores import Redis

KIB, MIB = 1 << 10, 1 << 20
MEMORY = 256 * MIB
PROCESSOR_SECONDS = sized(30, 300)
REFUSAL_TIMEOUT = 8
"""Seconds to wait for a refusal. It is less than `slow_client`, so that limit cannot cause one."""


class LimitedAppliance(Appliance):
    def command(self, *arguments: str | Path) -> list[str | Path]:
        caps = [f"--data={MEMORY}", f"--cpu={PROCESSOR_SECONDS}"]
        # Each thread's stack counts as data, and there is one thread for each core.
        threads = ["env", "TOKIO_WORKER_THREADS=2"]
        return [require("prlimit"), *caps, *threads, *super().command(*arguments)]


@pytest.fixture
def appliance(tmp_path: Path, blank_appliance: Appliance) -> Iterator[Appliance]:
    with LimitedAppliance(tmp_path / "appliance", copy_of=blank_appliance) as appliance:
        yield appliance


@pytest.fixture
def node(appliance: Appliance, publishers: MockPublishers, dataset: Path) -> Appliance:
    appliance.run("import", dataset)
    return appliance


def test_url_head_and_body(node: Appliance, publishers: MockPublishers) -> None:
    def url(size: int) -> bytes:
        return b"GET /healthz?" + b"a" * (size - len("/healthz")) + b" HTTP/1.1\r\n\r\n"

    def head(*fields: bytes) -> bytes:
        return b"\r\n".join([b"POST /validate HTTP/1.1", *fields, b"", b""])

    def chunked(size: int) -> bytes:
        return head(b"Transfer-Encoding: chunked") + b"%x\r\n" % size + bytes(size)

    node.start()
    for request, status, code in [
        (url(16 * KIB), 200, None),
        (url(16 * KIB + 1), 414, "url_too_long"),
        (head(b"Filler: " + b"a" * 63 * KIB), 200, None),
        (head(b"Filler: " + b"a" * MIB), 431, None),
        (head(*[b"Filler: a"] * 100), 200, None),
        (head(*[b"Filler: a"] * 101), 431, None),
        (head(b"Content-Length: %d" % (512 * KIB)) + bytes(512 * KIB), 200, None),
        # Neither of these two bodies ever ends, so the refusal cannot wait for that.
        (head(b"Content-Length: %d" % (512 * KIB + 1)), 413, "body_too_large"),
        (chunked(512 * KIB + 1), 413, "body_too_large"),
        (chunked(512 * KIB) + b"\r\n0\r\n\r\n", 200, None),
    ]:
        with connect(node) as connection:
            with contextlib.suppress(ConnectionError):
                connection.sendall(request)
            response = read_response(connection)
        assert (response.status, response.code) == (status, code), request[:60]
    assert_serves(node, publishers)


def test_xml_in_a_signed_message(node: Appliance, publishers: MockPublishers) -> None:
    def nested(depth: int) -> str:
        """The request and its Extensions are two levels."""
        return "<x>" * (depth - 2) + "</x>" * (depth - 2)

    def element(count: int, name: str) -> str:
        return "<x " + " ".join(f'{name}{n}="urn:x"' for n in range(count)) + "/>"

    flows = Flows(node.start().port, publishers)
    session, client = flows.login(PUPILS[0]), Connection(node.port, REFUSAL_TIMEOUT)
    for within, past, cause in [
        (" " * 255 * KIB, " " * 256 * KIB, "larger than 262144 bytes"),
        (nested(32), nested(33), "nested more than 32 deep"),
        (element(64, "a"), element(65, "a"), "more than 64 attributes"),
        (element(64, "xmlns:a"), element(65, "xmlns:a"), "more than 64 namespaces"),
        ("<x/>" * 9_997, "<x/>" * 9_998, "more than 10000 nodes"),
    ]:
        accepted, refused = (
            client.request(
                session.request(publishers.authn_request(f"<p:Extensions>{it}</p:Extensions>"))
            )
            for it in (within, past)
        )
        assert "status:Success" in saml_response(accepted), cause
        assert (refused.status, refused.code) == (400, "invalid_message"), cause
        assert_logged(node, cause)


def test_messages_that_would_take_all_the_memory_or_time(
    node: Appliance, publishers: MockPublishers
) -> None:
    client = Connection(node.start().port, REFUSAL_TIMEOUT)
    for message, cause in [
        (deflate_bomb(MEMORY + 64 * MIB), "larger than"),
        (b"<x>" * 80_000, "nested more than"),
        (b"<x " + b" ".join(b'a%d=""' % n for n in range(25_000)) + b"/>", "64 attributes"),
        (b'<!DOCTYPE x [<!ENTITY a "a"><!ENTITY b "&a;&a;">]><x>&b;</x>', "has a DTD"),
    ]:
        form = {"SAMLRequest": b64encode(message).decode()}
        response = client.request(HttpRequest("/idp/profile/SAML2/POST/SSO", form))
        assert (response.status, response.code) == (400, "invalid_message"), cause
        assert_logged(node, cause)
    assert_serves(node, publishers)


def test_an_archive_bomb(node: Appliance, publishers: MockPublishers, tmp_path: Path) -> None:
    member = tarfile.TarInfo("Z0_GAR-ENT_Complet_20260902_230000_2D_Eleve_0000.xml")
    member.size = 4096 * MIB
    bomb = tmp_path / "export.tar.gz"
    bomb.write_bytes(gzip.compress(member.tobuf()) + gzip.compress(b" " * MIB) * 4096)
    assert "unpacks to over its limit" in node.start().run("import", bomb, status=1).stderr
    assert_serves(node, publishers)


def test_oversized_metadata_leaves_the_last_copy(
    node: Appliance, oidc_ent: OidcEnt, publishers: MockPublishers
) -> None:
    node.start()
    publishers.routes["/metadata"] = lambda _: Reply(bytes(MEMORY + MIB))
    oidc_ent.routes["/jwks"] = lambda _: Reply(bytes(MEMORY + MIB))
    refresh = node.run("metadata", "refresh", status=1)
    assert "larger than 64 MiB" in refresh.stdout + refresh.stderr
    assert "larger than 1 MiB" in refresh.stdout + refresh.stderr
    assert_serves(node, publishers)


def test_a_partners_redirect_elsewhere_is_not_followed(
    node: Appliance, oidc_ent: OidcEnt, publishers: MockPublishers
) -> None:
    flows = Flows(node.start().port, publishers)
    session = flows.login(PUPILS[0])
    for protocol in OPEN:
        flows.redeem(flows.new_credential(session, protocol))
    with Server() as elsewhere:
        elsewhere.routes = publishers.routes | oidc_ent.routes
        redirected = {publishers: ("/metadata", "/logout"), oidc_ent: ("/jwks", "/token")}
        for server, paths in redirected.items():
            for path in paths:
                server.routes[path] = lambda request: Reply(
                    status=307, headers={"Location": elsewhere.url + request.path}
                )
            server.requests.clear()
        node.run("metadata", "refresh", status=1)
        with pytest.raises(Interrupted, match="503"):
            flows.try_login(PUPILS[1])
        flows.logout(session)
        node.stop()
    for server, paths in redirected.items():
        assert {request.path for request in server.requests} >= set(paths)
    assert not elsewhere.requests


def test_pending_logins(node: Appliance, publishers: MockPublishers) -> None:
    limit = sized(50, 100_000)
    node.configure(f"[limits]\npending_logins = {limit}")
    session = Flows(node.start().port, publishers).login(PUPILS[0])
    assert abandon_logins(node, limit + 10) == {302: limit, 503: 10}
    assert_logged(node, "logins in progress")
    assert_serves(node, publishers, session)


def test_a_pending_login_cannot_be_made_large(node: Appliance, publishers: MockPublishers) -> None:
    client = Connection(node.start().port, REFUSAL_TIMEOUT)
    form = {"client_id": "web", "response_type": "code", "scope": "openid"}
    form |= {"redirect_uri": f"{publishers.url}/oidc", "state": "s" * 2 * KIB}
    assert "handle" in client.request(HttpRequest("/oidc/authorize", form)).redirect
    for request in [
        HttpRequest("/oidc/authorize", form | {"state": "s" * 500 * KIB}),
        HttpRequest("/oidc/authorize", form | {"nonce": "n" * 500 * KIB}),
        HttpRequest(entry("cas"), {"grain": "g" * 500 * KIB}),
        HttpRequest(f"{entry('cas')}&grain={'g' * 15 * KIB}"),
    ]:
        response = client.request(request)
        assert (response.status, response.code) == (400, "bad_request")
    assert_serves(node, publishers)


def test_abandoned_logins_are_swept_from_memory(
    node: Appliance, publishers: MockPublishers
) -> None:
    """The long form abandons more than the memory could hold."""
    waves, logins = sized((2, 50), (15, 10_000))
    node.configure(f"[limits]\npending_logins = {logins}")
    # Log in first. With the short lifetime below, a slow machine could make this login expire.
    session = Flows(node.start().port, publishers).login(PUPILS[0])
    node.stop()
    node.start({"PORTIQUE_LIFETIMES__LOGIN": "2s"})
    for wave in range(waves):
        if wave:
            time.sleep(2)
        assert abandon_logins(node, logins, f"&grain={'g' * 2 * KIB}") == {302: logins}
    assert_serves(node, publishers, session)


def test_abandoned_logins_are_swept_from_redis(cluster: Cluster, redis: Redis) -> None:
    node = cluster.nodes[0].start({"PORTIQUE_LIFETIMES__LOGIN": "3s"})
    before = redis.size()

    def fill() -> bool:
        """False if the machine was so slow that the logins expired before they were counted."""
        assert abandon_logins(node, 30) == {302: 30}
        return redis.size() > before

    wait_for(fill, "Redis held abandoned logins")
    wait_for(lambda: redis.size() <= before, "Redis held no more than before")


def test_connections(node: Appliance, publishers: MockPublishers) -> None:
    node.configure('[limits]\nconnections = 200\nslow_client = "5m"')
    node.start()
    with contextlib.ExitStack() as held:
        clients = [
            held.enter_context(contextlib.closing(Connection(node.port))) for _ in range(200)
        ]
        # The connection that asked /readyz may keep its place for a moment.
        for client in clients:
            wait_for(lambda it=client: it.status("/healthz") == 200, "a connection was accepted")
        excess = [held.enter_context(connect(node)) for _ in range(10)]
        assert [connection.recv(1) for connection in excess] == [b""] * 10
        assert {client.status("/healthz") for client in clients} == {200}
    wait_for(
        lambda: Connection(node.port).status("/readyz") == 200, "a connection was accepted again"
    )
    assert_serves(node, publishers)


def test_slow_clients(node: Appliance, publishers: MockPublishers) -> None:
    # Use a long limit first. With a short one, a slow machine could cut off the pupil too.
    with slow_clients(node.start({"PORTIQUE_LIMITS__SLOW_CLIENT": "5m"})):
        assert_serves(node, publishers)
    node.stop()
    node.start({"PORTIQUE_LIMITS__SLOW_CLIENT": "1s"})
    with slow_clients(node) as (silent, in_body, in_head):
        assert is_closed_while_sending_slowly(in_head)
        assert silent.recv(1) == b""
        response = read_response(in_body)
        assert (response.status, response.code) == (408, "too_slow")


@pytest.mark.parametrize("trusted", [True, False], ids=["trusted proxy", "plain loopback"])
def test_rate(node: Appliance, publishers: MockPublishers, trusted: bool) -> None:
    """The addresses are those kept for documentation, and are only ever written in a header."""

    def ask(forwarded_for: str) -> HttpResponse:
        return client.request(HttpRequest("/healthz", headers={"X-Forwarded-For": forwarded_for}))

    settings = node.dir / "portique.toml"
    settings.write_text('trusted_proxies = ["127.0.0.1"]\n' * trusted + settings.read_text())
    node.configure("[limits]\nrequests_per_second = 5")
    client = Connection(node.start().port, REFUSAL_TIMEOUT)
    # What a client writes before the proxy's own entry changes nothing, nor does moving in a /64.
    for school in ("198.51.100.{}, 192.0.2.1", "2001:db8::{}"):
        responses = [ask(school.format(number)) for number in range(100)]
        assert [response.status for response in responses[:5]] == [200] * 5
        refusals = {(it.status, it.code, it.headers["retry-after"]) for it in responses if it.code}
        assert refusals == ({(429, "too_many_requests", "1")} if trusted else set())
        assert ask("192.0.2.2").status == 200
    wait_for(lambda: ask("192.0.2.1").status == 200, "the school was served again")
    assert_serves(node, publishers)


def assert_serves(
    node: Appliance, publishers: MockPublishers, session: Session | None = None
) -> None:
    flows = Flows(node.port, publishers)
    session = session or flows.login(PUPILS[-1])
    for protocol in OPEN:
        flows.redeem(flows.new_credential(session, protocol))


def assert_logged(node: Appliance, cause: str) -> None:
    wait_for(lambda: cause in node.log, f"the log said: {cause}")


def abandon_logins(node: Appliance, count: int, more: str = "") -> Counter[int | None]:
    client = Connection(node.port, REFUSAL_TIMEOUT)
    return Counter(client.status(entry("cas") + more) for _ in range(count))


def connect(node: Appliance) -> socket.socket:
    return socket.create_connection(("127.0.0.1", node.port), REFUSAL_TIMEOUT)


@contextlib.contextmanager
def slow_clients(node: Appliance) -> Iterator[tuple[socket.socket, socket.socket, socket.socket]]:
    """Three connections: one sends nothing, one stops in its body, and one in its headers."""
    with connect(node) as silent, connect(node) as in_body:
        in_body.sendall(b"POST /validate HTTP/1.1\r\nContent-Length: 10\r\n\r\na")
        with connect(node) as in_head:
            in_head.sendall(b"GET /healthz HTTP/1.1\r\nFiller: ")
            yield silent, in_body, in_head


def read_response(connection: socket.socket) -> HttpResponse:
    response = http.client.HTTPResponse(connection)
    response.begin()
    return HttpResponse(response.status, response.headers, response.read().decode())


def is_closed_while_sending_slowly(connection: socket.socket) -> bool:
    try:
        for _ in range(REFUSAL_TIMEOUT * 10):
            connection.sendall(b"a")
            time.sleep(0.1)
    except ConnectionError:
        return True
    return False


def deflate_bomb(size: int) -> bytes:
    """One compressed megabyte, repeated."""
    deflate = zlib.compressobj(9, wbits=-15)
    megabyte = deflate.compress(b"<" + bytes(MIB - 1)) + deflate.flush(zlib.Z_FULL_FLUSH)
    return megabyte * (size // MIB) + deflate.flush()
