"""The sphere of docs/joining-a-sphere.md, built by that page's own commands.

Only the addresses change. The three appliances and their nginx proxies speak HTTPS.
"""

import html
import json
import re
import shlex
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pytest
from playwright.sync_api import Browser, Page, expect

from support import (
    ROOT,
    KeyPair,
    OidcIdp,
    Process,
    Reply,
    Request,
    Server,
    binary,
    free_port,
    proxies,
)
from support.process import PATIENCE

NAMES = {"town": "Ville de Plouvérel", "fund": "Caisse des Abers", "library": "Médiathèque"}

# Long timeouts keep a slow machine from failing a test.
TIMEOUTS = ["LOGOUT__PATIENCE", "LOGOUT__TIMEOUT", "METADATA__TIMEOUT"]


def commands_of_the_guide() -> list[str]:
    guide = (ROOT / "docs/joining-a-sphere.md").read_text()
    section = guide.split("\n## A sphere of three\n")[1].split("\n## ")[0]
    blocks = re.findall(r"```(\w*)\n(.*?)```", section, re.DOTALL)
    assert {language for language, _ in blocks} == {"sh"}, "the guide asks for a file"
    lines = "".join(block for _, block in blocks).replace("\\\n", " ").splitlines()
    return [line.strip() for line in lines if line.strip()]


def show_headers(request: Request) -> Reply:
    pixel = html.escape(request.headers["x-gar-auth-keepalive"])
    image = f'<img src="{pixel}">' if "pixel" in request.params else ""
    told = html.escape(json.dumps(request.headers))
    return Reply(f'<pre id="told">{told}</pre>{image}', content_type="text/html")


class Sphere:
    def __init__(self, directory: Path, stack: ExitStack) -> None:
        self.dir, self._stack = directory, stack
        self.sso = {name: f"https://sso.{name}.localhost:{free_port()}" for name in NAMES}
        self.app = {name: f"https://app.{name}.localhost:{free_port()}" for name in NAMES}
        self.providers = {
            name: stack.enter_context(OidcIdp(directory, person))
            for name, person in (("town", "tanguy"), ("fund", "faure"))
        }
        (directory / "client.secret").write_text("issued by the provider\n")
        self._in_place_of = {
            **{f"https://sso.{name}.example": url for name, url in self.sso.items()},
            **{f"https://app.{name}.example": url for name, url in self.app.items()},
            **{f"https://login.{name}.example": it.url for name, it in self.providers.items()},
            **{f"{name}.example": f"{name}.localhost" for name in NAMES},
        }
        self._invitations: list[str] = []

    def follow(self, line: str) -> None:
        """Runs one line of the guide, and does what the guide says to do with its output."""
        for example, real in self._in_place_of.items():
            line = line.replace(example, real)
        line = line.replace("0.0.0.0:8444", f"127.0.0.1:{free_port()}")
        match shlex.split(line):
            case ["portique", "--dir", member, "serve"]:
                self._serve(member)
            case ["portique", "--dir", member, "partner", "invite"]:
                invitation = self.run(member, "partner", "invite").splitlines()[-1]
                self._invitations.append(invitation)
                self._in_place_of[f"{member.upper()}_SHA256"] = invitation.split()[-1]
            case ["portique", "--dir", member, "application", "add", *arguments]:
                self._start_proxy(member, self.run(member, "application", "add", *arguments))
            case ["portique", "--dir", member, *arguments]:
                if "--fingerprint" in arguments:
                    assert " ".join(["portique", *arguments[:5]]) in self._invitations
                assert "warning" not in self.run(member, *arguments)
            case ["portique", "init", *arguments]:
                self._portique("init", *arguments, status=0)
            case _:
                pytest.fail(f"not a portique command: {line}")

    def run(self, member: str, *arguments: str, status: int = 0) -> str:
        return self._portique("--dir", member, *arguments, status=status)

    def json(self, member: str, *arguments: str, status: int = 0) -> Any:
        return json.loads(self.run(member, *arguments, "--json", status=status))

    def sessions(self) -> dict[str, int]:
        return {member: len(self.json(member, "sessions", "list")) for member in NAMES}

    def sign_in(self, page: Page, home: str, at: str) -> dict[str, str]:
        page.goto(self.app[at])
        page.get_by_role("button", name=NAMES[home]).click()
        return told(page)

    def _portique(self, *arguments: str, status: int) -> str:
        done = subprocess.run(
            [binary(), *arguments], cwd=self.dir, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == status, f"{arguments}:\n{done.stdout}{done.stderr}"
        return done.stdout

    def _serve(self, member: str) -> None:
        command: list[str | Path] = [binary(), "--dir", member, "serve"]
        patient = {f"PORTIQUE_{name}": "50s" for name in TIMEOUTS}
        server = Process(command, self.dir / f"{member}.log", cwd=self.dir, env=patient)
        self._stack.enter_context(server).wait_for_port(int(self.sso[member].rpartition(":")[2]))

    def _start_proxy(self, member: str, printed: str) -> None:
        application = self._stack.enter_context(Server())
        application.routes["/"] = show_headers
        directory = self.dir / f"{member}-nginx"
        keys = KeyPair.self_signed(directory, "application")
        proxy = proxies.printed_nginx(directory, self.app[member], printed, application, keys)
        self._stack.enter_context(proxy)


def told(page: Page) -> dict[str, str]:
    """The headers that the application received."""
    headers: dict[str, str] = json.loads(page.locator("#told").inner_text())
    return headers


@pytest.fixture(scope="module")
def sphere(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Sphere]:
    commands = commands_of_the_guide()
    assert len(commands) <= 20
    with ExitStack() as stack:
        sphere = Sphere(tmp_path_factory.mktemp("sphere"), stack)
        for command in commands:
            sphere.follow(command)
        yield sphere


@pytest.fixture
def page(chromium: Browser, sphere: Sphere) -> Iterator[Page]:
    """A private window, which blocks third-party cookies. No session outlives the test."""
    with chromium.new_context(ignore_https_errors=True) as window:
        yield window.new_page()
    for member in NAMES:
        for session in sphere.json(member, "sessions", "list"):
            sphere.run(member, "sessions", "end", session["id"])


@pytest.mark.parametrize("member", NAMES)
def test_each_member_checks_clean_and_reaches_the_others_over_mutual_tls(
    sphere: Sphere, member: str
) -> None:
    assert sphere.json(member, "check")["faults"] == []
    operators = [it for it in sphere.json(member, "partner", "probe") if "urn:" in it["partner"]]
    assert len(operators) >= 3
    for operator in operators:
        verdicts = {(it["check"], it["verdict"]) for it in operator["findings"]}
        assert ("mutual tls", "ok") in verdicts
        assert {verdict for _, verdict in verdicts} == {"ok"}, operator


@pytest.mark.parametrize(("home", "other"), [("town", "fund"), ("fund", "town")])
def test_a_user_crosses_the_sphere_with_one_login_and_leaves_with_one_logout(
    sphere: Sphere, page: Page, home: str, other: str
) -> None:
    provider = sphere.providers[home]
    logins = len(provider.sessions)
    headers = sphere.sign_in(page, home, at=other)
    assert headers["x-gar-auth-attributes"] == f"NOM={provider.person.upper()}"
    assert headers["x-gar-auth-pagm"] == "CONSULTATION"

    page.goto(f"{sphere.sso[home]}/portal")
    page.get_by_role("link", name=NAMES["library"]).click()
    assert told(page)["x-gar-auth-pagm"] == "PRET"
    assert not told(page).get("x-gar-auth-attributes")
    page.goto(sphere.app[home])
    assert told(page)["x-gar-auth-issuer"] == headers["x-gar-auth-issuer"]
    assert len(provider.sessions) == logins + 1
    assert set(sphere.sessions().values()) == {1}

    page.goto(f"{sphere.sso[other]}/logout")
    expect(page.locator("#confirmed")).to_be_visible()
    expect(page.locator("#unconfirmed")).to_have_count(0)
    assert set(sphere.sessions().values()) == {0}


def test_the_pixel_keeps_the_session_at_home_alive(sphere: Sphere, page: Page) -> None:
    def expiry_after(query: str) -> str:
        page.goto(f"{sphere.app['fund']}/?{query}")
        (session,) = sphere.json("town", "sessions", "list")
        return str(session["expires_at"])

    sphere.sign_in(page, "town", at="fund")
    first = expiry_after("")
    # A session is prolonged at most once a second.
    time.sleep(1.1)
    assert expiry_after("") == first
    assert expiry_after("pixel=1") > first


def test_sessions_end_goes_over_mutual_tls_and_fails_after_a_revocation(
    sphere: Sphere, page: Page
) -> None:
    def end_a_session(status: int) -> Any:
        page.context.clear_cookies()
        sphere.sign_in(page, "town", at="fund")
        page.goto(sphere.app["library"])
        assert told(page)["x-gar-auth-pagm"] == "PRET"
        (ended,) = sphere.json("town", "sessions", "end", "--user", "staff/tanguy", status=status)
        return ended

    others = {NAMES["fund"], NAMES["library"]}
    assert set(end_a_session(status=0)["confirmed"]) == others
    assert set(sphere.sessions().values()) == {0}

    (client,) = (it for it in sphere.json("town", "certs", "list")["own"] if "client" in it["file"])
    sphere.run("town", "certs", "revoke", client["fingerprint"])
    assert set(end_a_session(status=1)["unconfirmed"]) == others
    assert sphere.sessions() == {"town": 0, "fund": 1, "library": 1}
    assert "FAILED  mutual tls" in sphere.run("town", "partner", "probe", status=1)

    sphere.run("town", "certs", "renew", "client")
    for member in ("fund", "library"):
        assert client["fingerprint"] in sphere.run(member, "partner", "update", sphere.sso["town"])
    assert set(end_a_session(status=0)["confirmed"]) == others
