"""`serve`, and its signals."""

import fcntl
import json
import signal
import socket
import threading
from collections.abc import Callable
from pathlib import Path

from support import Appliance, Browser, Ent, Process, Reply, Request, error_code, wait_for
from support.process import PATIENCE, is_listening
from support.publishers import MATHS, CasPlatform


def test_a_faulty_reload_keeps_the_old_policies_and_a_good_one_applies(
    appliance: Appliance, ent: Ent, cas: CasPlatform, browser: Browser
) -> None:
    server = appliance.start().server
    policy = appliance.dir / "policies/cas.toml"
    policy.write_text(policy.read_text().replace("approved = true", "approved = false"))
    typo = appliance.write_policy("typo", "[[platfrom]]")
    server.signal(signal.SIGHUP)
    server.wait_until(lambda: "reload refused" in server.log, "the reload was refused")
    assert "typo.toml:1" in server.log
    assert "typo.toml:1" in appliance.run("reload", status=1).stderr
    assert browser.get(appliance.link(MATHS)).text == "signed on"

    typo.unlink()
    server.signal(signal.SIGHUP)
    server.wait_until(lambda: "reloaded" in server.log, "the reload was done")
    refusal = browser.get(appliance.link(MATHS))
    assert refusal.status_code == 403
    assert "approved" in error_code(refusal)


def test_a_faulty_policy_stops_a_start(appliance: Appliance) -> None:
    appliance.write_policy("typo", "[[platfrom]]")
    assert "typo.toml:1" in appliance.run("serve", status=1).stderr


def test_sigterm_lets_a_request_under_way_finish(appliance: Appliance) -> None:
    server = appliance.start().server
    body = b"service=a&ticket=b"
    with socket.create_connection(("127.0.0.1", appliance.port), PATIENCE) as client:
        client.sendall(
            b"POST /validate HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n"
            b"Content-Length: %d\r\n\r\n" % len(body)
        )
        assert b"100 Continue" in client.recv(100)
        server.signal(signal.SIGTERM)
        wait_for(lambda: not is_listening(appliance.port), "the listener closed")
        client.sendall(body)
        assert client.makefile("rb").read().startswith(b"HTTP/1.1 200")
    assert server.wait() == 0


def test_sigterm_lets_a_logout_notice_finish(
    appliance: Appliance, ent: Ent, cas: CasPlatform, browser: Browser
) -> None:
    released = threading.Event()

    def slowly(_: Request) -> Reply:
        released.wait(PATIENCE)
        return Reply(status=204)

    cas.routes["/logout"] = slowly
    hasty = {"PORTIQUE_LOGOUT__TIMEOUT": "30s", "PORTIQUE_LOGOUT__PATIENCE": "1ms"}
    server = appliance.start(hasty).server
    browser.get(appliance.link(MATHS))
    assert 'id="unconfirmed"' in browser.get(f"{appliance.url}/logout").text
    server.signal(signal.SIGTERM)
    wait_for(lambda: not is_listening(appliance.port), "the listener closed")
    assert server.running
    released.set()
    assert server.wait() == 0


def test_a_session_outlasts_a_restart(
    appliance: Appliance, ent: Ent, cas: CasPlatform, browser: Browser
) -> None:
    browser.get(appliance.start().link(MATHS))
    appliance.stop()
    assert browser.get(appliance.start().link(MATHS)).text == "signed on"
    assert len(ent.authn_requests) == 1


def test_a_second_server_is_refused_and_harms_nothing(appliance: Appliance) -> None:
    assert "already running" in appliance.start().run("serve", status=1).stderr
    appliance.reload()
    assert "reloaded" in appliance.log
    assert appliance.is_ready()


def test_a_change_made_while_the_server_opens_its_stores_is_taken(appliance: Appliance) -> None:
    with (appliance.dir / "data/sessions/lock").open() as stores:
        fcntl.flock(stores, fcntl.LOCK_EX)
        with Process(appliance.command("serve"), appliance.dir / "serve.log") as server:
            wait_for(
                lambda: f" {server.pid} " in Path("/proc/locks").read_text(), "it was starting"
            )
            rotate_then(appliance, stores.close)
            assert "reloaded" in server.log


def test_a_change_made_while_the_server_fetches_metadata_is_taken(
    appliance: Appliance, ent: Ent
) -> None:
    released, metadata = threading.Event(), ent.routes["/metadata"]
    ent.routes["/metadata"] = lambda request: released.wait(PATIENCE) and metadata(request)
    ent.requests.clear()
    with Process(appliance.command("serve"), appliance.dir / "serve.log") as server:
        ent.awaited("/metadata")
        rotate_then(appliance, released.set)
        assert "reloaded" in server.log


def test_a_port_in_use_is_named(appliance: Appliance) -> None:
    with socket.create_server(("127.0.0.1", appliance.port)):
        assert f"127.0.0.1:{appliance.port}" in appliance.run("serve", status=1).stderr


def test_json_logs_carry_the_request_id_and_nothing_personal(
    appliance: Appliance, ent: Ent, cas: CasPlatform, browser: Browser
) -> None:
    appliance.start({"PORTIQUE_LOG__FORMAT": "json", "PORTIQUE_LOG__LEVEL": "trace"})
    browser.get(appliance.link(MATHS))
    private = ["LE GOFF", "Zoé", cas.ticket, cas.user, *browser.session.cookies.values()]
    refusal = browser.get(appliance.link('a "resource"\non two lines'))
    browser.get(f"{appliance.url}/logout")
    appliance.stop()

    lines = [json.loads(line) for line in appliance.log.splitlines()]
    about = [line for line in lines if line.get("request_id") == refusal.headers["x-request-id"]]
    assert error_code(refusal) in [line.get("code") for line in about]
    assert [text for text in private if text in appliance.log] == []


def rotate_then(appliance: Appliance, let_the_server_start: Callable[[], None]) -> None:
    certs = appliance.dir / "certs"
    before = set(certs.glob("[!.]*"))
    command = appliance.command("certs", "rotate", "publish")
    with Process(command, appliance.dir / "rotate.log") as rotation:
        wait_for(lambda: set(certs.glob("[!.]*")) - before, "the next key was written")
        assert not appliance.is_ready()
        let_the_server_start()
        assert rotation.wait() == 0
