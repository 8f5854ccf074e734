"""The demo's test bench for publishers."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
import requests
from playwright.sync_api import expect

from browser.demo import ZOE, Demo, Visitor
from browser.test_pages import audit
from support import Appliance, Reply, Server, require

POLICY = """
[[platform]]
id = "mine"
protocol = "cas"
logout_url = "{url}/notice"
without_session = "discover"

[[resource]]
id = "ark:/99999/ma-ressource"
platform = "mine"
url = "{url}/enter"
attributes = ["UAI", "PRE"]
attributes_approved = true
"""


@pytest.fixture
def publisher(demo: Demo) -> Iterator[Server]:
    with Server() as server:
        server.routes["/enter"] = lambda _: Reply("<h1>Entered</h1>", content_type="text/html")
        server.routes["/favicon.ico"] = lambda _: Reply(status=204)
        server.routes["/notice"] = lambda _: Reply("out of order", 500)
        (demo.dir / "policies/mine.toml").write_text(POLICY.format(url=server.url))
        demo.run("reload")
        yield server


def test_a_publisher_sees_each_exchange_and_why_it_failed(
    demo: Demo, visitor: Visitor, publisher: Server, tmp_path: Path
) -> None:
    page = visitor.page
    page.goto(demo.front)
    for link in page.locator("#downloads a").all():
        with page.expect_download() as download:
            link.click()
        download.value.save_as(tmp_path / download.value.suggested_filename)
    require("curl")
    subscribe = page.locator("#curl").inner_text().replace("curl", "curl --noproxy '*'")
    anonymous = subscribe.replace("--cert distributor.crt --key distributor.key", "")
    assert "201 Created" in shell(subscribe, tmp_path)
    assert "existe deja" in shell(subscribe, tmp_path)
    assert shell(anonymous, tmp_path) == ""

    service = f"{publisher.url}/enter"
    page.goto(f"{demo.appliance}/cas/login?service={service}")
    page.get_by_role("searchbox").fill("glenan")
    visitor.choose("Collège des Glénan")
    visitor.choose(ZOE)
    visitor.sees("Entered")
    ticket = publisher.received("/enter")[0].params["ticket"]
    for _ in range(2):
        requests.get(f"{demo.appliance}/serviceValidate", {"service": service, "ticket": ticket})
    form = {"client_id": "mon-oidc", "client_secret": "hunter2", "state": "<b id=markup>"}
    requests.post(f"{demo.appliance}/oidc/oidcAccessToken", form)
    visitor.start("cas")
    visitor.is_at("maths")
    visitor.start("logout")
    assert visitor.logout_results("confirmed") == {"Maths pas à pas"}

    page.goto(f"{demo.front}exchanges")
    expected = [
        ("Échec", "Avis de déconnexion", "it answered 500", "SessionIndex", "out of order"),
        ("Échec", "Jetons", "invalid_client", "<b id=markup>"),
        ("Échec", "Validation", "the ticket is unknown, used or expired"),
        ("OK", "Validation", "<cas:PRE>Zoé</cas:PRE>", ticket[:10]),
        ("OK", "Réponse après identification", service, ticket[:10]),
        ("OK", "Demande de connexion", service),
        ("Échec", "Connexion TLS", "the client sent no certificate"),
        ("Échec", "PUT /essai-1", "existe deja"),
        ("OK", "PUT /essai-1", "HTTP 201", "distributor:999999999_", "<uaiEtab>9990001A"),
    ]
    shown = page.locator("#exchanges > li").all_text_contents()
    for text, parts in zip(shown, expected, strict=True):
        assert [part for part in parts if part not in text] == [], text
    assert "hunter2" not in page.content()
    assert ticket not in page.content()
    expect(page.locator("#markup")).to_have_count(0)
    page.evaluate("document.querySelectorAll('details').forEach(it => it.open = true)")
    page.set_viewport_size({"width": 320, "height": 640})
    assert audit(page) == []


def test_the_bench_is_for_the_demo_and_this_machine_alone(demo: Demo, appliance: Appliance) -> None:
    appliance.start()
    for path in ("exchanges", "files/distributor.key"):
        assert requests.get(demo.front + path).status_code == 200
        assert requests.get(demo.front + path, headers={"Host": "a.example"}).status_code == 404
        assert requests.get(f"{appliance.url}/{path}").status_code == 404
    assert requests.get(f"{demo.front}files/authority.key").status_code == 404


def shell(command: str, folder: Path) -> str:
    return subprocess.run(["sh", "-c", command], cwd=folder, capture_output=True, text=True).stdout
