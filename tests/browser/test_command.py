"""`portique demo` as a command, and a publisher's own client pointed at it."""

import json
import socket
from collections.abc import Callable
from pathlib import Path
from urllib.parse import parse_qs, urlencode, urlsplit

import pytest
import requests
from cas import CASClient

from browser.demo import ZOE, Demo, Visitor
from support import free_port, portique


def test_it_listens_where_told_and_leaves_nothing_behind(tmp_path: Path) -> None:
    port = free_port()
    with Demo(tmp_path, "--port", str(port)) as demo:
        assert requests.get(f"http://127.0.0.1:{port}/readyz").text == "ready\n"
        access = ["--user", "Z0/elv-1", "--school", "9990001A", "--resource", "ark:/99999/atlas"]
        assert json.loads(demo.run("explain", "--json", *access))["allowed"]
        assert "cannot listen" in portique("demo", "--port", str(port), status=1).stderr
        assert demo.stop() == 0
        assert not demo.dir.exists()


@pytest.mark.alone(reason="it takes back ports that the system may give to another test")
def test_a_kept_directory_keeps_keys_ports_and_the_users_policies(tmp_path: Path) -> None:
    kept = tmp_path / "kept"
    with Demo(tmp_path, "--port", "0", "--dir", kept) as first:
        metadata = published(first)
        assert "already running" in portique("demo", "--dir", kept, status=1).stderr
    (kept / "policies/mine.toml").write_text('[[platform]]\nid = "mine"\nprotocol = "cas"\n')
    with Demo(tmp_path, "--dir", kept) as second:
        assert published(second) == metadata
        assert "mine" in second.run("partner", "list")
        assert "0 faults" in second.run("check")
    with (
        socket.create_server(("127.0.0.1", urlsplit(first.front).port or 0)),
        Demo(tmp_path, "--dir", kept, "--tls") as third,
    ):
        assert urlsplit(third.front).port != urlsplit(first.front).port
        authority = third.printed("Authority")
        assert requests.get(third.site("maths"), verify=authority).ok


def test_another_directory_is_left_alone(tmp_path: Path) -> None:
    portique("init", tmp_path, "--url", "https://sso.example.org", "--key-size", "2048")
    before = contents(tmp_path)
    assert "not a demo's folder" in portique("demo", "--dir", tmp_path, status=1).stderr
    assert contents(tmp_path) == before


def test_a_later_versions_directory_is_refused(tmp_path: Path) -> None:
    (tmp_path / "demo.json").write_text('{"version": 2}')
    assert "later Portique" in portique("demo", "--dir", tmp_path, status=1).stderr


def test_the_ready_made_clients_work(demo: Demo, visitor: Visitor) -> None:
    visitor.start("cas")
    visitor.choose(ZOE)
    visitor.is_at("maths")

    server, service = f"{demo.appliance}/cas/", "http://localhost:3000/cas"
    client = CASClient(version=3, server_url=server, service_url=service)
    ticket = parse_qs(urlsplit(sent_to(visitor, client.get_login_url())).query)["ticket"][0]
    assert client.verify_ticket(ticket)[1]["PRE"] == "Zoé"

    provider = requests.get(f"{demo.appliance}/oidc/.well-known/openid-configuration").json()
    own = {"client_id": "mon-oidc", "redirect_uri": "http://localhost:3000/oidc/callback"}
    query = urlencode({**own, "response_type": "code", "scope": "openid"})
    back = sent_to(visitor, f"{provider['authorization_endpoint']}?{query}")
    form = {
        **own,
        "grant_type": "authorization_code",
        "code": parse_qs(urlsplit(back).query)["code"][0],
    }
    form["client_secret"] = "demo-secret-that-everybody-knows"
    token = requests.post(provider["token_endpoint"], form).json()["access_token"]
    bearer = {"Authorization": f"Bearer {token}"}
    assert requests.get(provider["userinfo_endpoint"], headers=bearer).json()["PRE"] == "Zoé"


def test_the_front_pages_policy_works(demo: Demo, visit: Callable[..., Visitor]) -> None:
    visitor = visit(demo)
    visitor.start("cas")
    visitor.choose(ZOE)
    visitor.is_at("maths")
    visitor.page.goto(demo.front)
    (demo.dir / "policies/mine.toml").write_text(visitor.page.locator("#policy").inner_text())
    demo.run("reload")
    link = visitor.page.locator("#my-resource").get_attribute("href")
    assert sent_to(visitor, str(link)) == "http://localhost:5000/"


def sent_to(visitor: Visitor, url: str) -> str:
    """Where the appliance redirects this visitor. It is not followed, as the port is not ours."""
    cookies = {"GAR_USER": visitor.cookies("GAR_USER")[0]["value"]}
    return requests.get(url, cookies=cookies, allow_redirects=False).headers["Location"]


def published(demo: Demo) -> list[str]:
    """The metadata documents, which hold the demo's keys and addresses."""
    urls = [f"{demo.appliance}/idp/metadata", f"{demo.site('ent-abers')}metadata"]
    return [requests.get(url).text for url in urls]


def contents(folder: Path) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
