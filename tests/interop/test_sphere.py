"""Three appliances joined by `partner add`, with applications behind real reverse proxies.

The academy authenticates and holds the discovery service. Two funds each protect an application.
"""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest
import requests

from support import Appliance, Browser, Ent, Reply, Server, free_port, proxies
from support.publishers import MATHS, CasPlatform

FORGED = {
    "X-GAR-AUTH-USERID": "forged",
    "X-GAR-AUTH-ISSUER": "forged",
    "x-gar-auth-pagm": "forged",
    "X-Gar-Auth-Attributes": "NOM=forged",
    "X-GAR-AUTH-KEEPALIVE": "https://forged.example/",
    "X_GAR_AUTH_USERID": "forged",
    "X-GAR_AUTH-PAGM": "forged",
    "X-GAR-AUTH_PAGM": "forged",
}


@dataclass
class Fund:
    appliance: Appliance
    application: Server
    url: str
    """The URL of the application, through the proxy."""


@dataclass
class Sphere:
    academy: Appliance
    ent: Ent
    cas: CasPlatform
    funds: dict[str, Fund]
    """The key is the name of the fund's proxy."""

    def pupil(self) -> Browser:
        browser = Browser()
        assert browser.get(self.academy.link(MATHS)).text == "signed on"
        return browser


@pytest.fixture(scope="module")
def sphere(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Sphere]:
    directory = tmp_path_factory.mktemp("sphere")
    with ExitStack() as stack:
        academy = stack.enter_context(Appliance(directory / "academy", "sso.academy.localhost"))
        ent = stack.enter_context(Ent(directory, academy))
        cas = stack.enter_context(CasPlatform(academy))
        academy.import_sample()
        academy.start()
        funds = {name: join(stack, directory / name, academy) for name in proxies.STARTERS}
        yield Sphere(academy, ent, cas, funds)


def join(stack: ExitStack, directory: Path, academy: Appliance) -> Fund:
    domain = f"{directory.name}.localhost"
    url = f"http://app.{domain}:{free_port()}"
    options = ["--application-domain", domain, "--discovery", academy.url]
    appliance = stack.enter_context(Appliance(directory, f"sso.{domain}", init=options))
    appliance.run("application", "add", url, "--require-pagm", "CONSULTATION")
    appliance.run("application", "add", f"{url}/direction", "--require-pagm", "GESTION")
    appliance.start().accept_invitation(academy)
    rights = ["--pagm", "CONSULTATION", "--pagm", "GESTION=National_dir"]
    academy.accept_invitation(appliance, "--attributes", "NOM,PRE", *rights)
    application = stack.enter_context(Server())
    application.routes["/dossier"] = lambda request: Reply(json.dumps(request.headers))
    stack.enter_context(proxies.STARTERS[directory.name](directory, url, appliance, application))
    return Fund(appliance, application, url)


@pytest.fixture(params=proxies.STARTERS)
def fund(request: pytest.FixtureRequest, sphere: Sphere) -> Fund:
    fund = sphere.funds[request.param]
    fund.application.requests.clear()
    return fund


def test_each_member_passes_the_other_s_probe(sphere: Sphere, fund: Fund) -> None:
    assert sphere.academy.url in fund.appliance.run("partner", "probe").stdout
    assert fund.appliance.url in sphere.academy.run("partner", "probe").stdout


def test_a_pupil_reaches_the_page_asked_for_with_no_second_login(
    sphere: Sphere, fund: Fund
) -> None:
    browser, logins = sphere.pupil(), len(sphere.ent.authn_requests)
    page = browser.get(f"{fund.url}/dossier?an=2026&q=%C3%A9t%C3%A9+%26")
    assert page.url == f"{fund.url}/dossier?an=2026&q=%C3%A9t%C3%A9+%26"
    told = page.json()
    assert told["x-gar-auth-userid"]
    assert told["x-gar-auth-pagm"] == "CONSULTATION"
    assert told["x-gar-auth-attributes"] == "NOM=LE%20GOFF&PRE=Zo%C3%A9"
    assert len(sphere.ent.authn_requests) == logins


def test_a_posted_body_reaches_the_application(sphere: Sphere, fund: Fund) -> None:
    browser = sphere.pupil()
    browser.get(f"{fund.url}/dossier")
    assert browser.post(f"{fund.url}/dossier", {"note": "été"}).ok
    assert fund.application.requests[-1].params == {"note": "été"}


def test_forged_headers_open_nothing(fund: Fund) -> None:
    answer = Browser().step("GET", f"{fund.url}/dossier", headers=FORGED)
    assert answer.headers["location"].startswith(f"{fund.appliance.url}/sp/login?")
    assert not fund.application.requests


def test_forged_headers_never_reach_the_application(sphere: Sphere, fund: Fund) -> None:
    browser = sphere.pupil()
    honest = browser.get(f"{fund.url}/dossier").json()
    assert browser.get(f"{fund.url}/dossier", headers=FORGED).json() == honest
    assert "{http." not in str(honest), "a placeholder stands for an empty header"


@pytest.mark.parametrize("path", ["/direction", "//direction", "/x/../direction", "/%64irection"])
def test_a_missing_pagm_closes_a_path_however_it_is_asked_for(
    sphere: Sphere, fund: Fund, path: str
) -> None:
    browser = sphere.pupil()
    browser.get(f"{fund.url}/dossier")
    laxer = {"X-Original-URL": f"{fund.url}/dossier", "X-Forwarded-Uri": "/dossier"}
    request = browser.session.prepare_request(requests.Request("GET", fund.url, headers=laxer))
    # Set the URL afterwards, because requests would normalise it.
    request.url = fund.url + path
    answer = browser.session.send(request, allow_redirects=False)
    assert browser.follow(answer).status_code == 403
    assert [request.path for request in fund.application.requests] == ["/dossier"]


@pytest.mark.parametrize("at_the_academy", [False, True], ids=["at a fund", "at the academy"])
def test_one_logout_ends_it_all(sphere: Sphere, at_the_academy: bool) -> None:
    browser = sphere.pupil()
    for other in sphere.funds.values():
        assert browser.get(f"{other.url}/dossier").json()["x-gar-auth-userid"]
    # The logout clears cookies, so a copy of them shows whether the sessions themselves are over.
    kept = Browser()
    kept.session.cookies = browser.session.cookies.copy()

    start = sphere.academy if at_the_academy else sphere.funds["nginx"].appliance
    page = browser.get(f"{start.url}/logout")
    assert 'id="confirmed"' in page.text
    assert 'id="unconfirmed"' not in page.text
    for other in sphere.funds.values():
        assert kept.step("GET", f"{other.url}/dossier").is_redirect
    notice = sphere.cas.received("/logout")[-1].params["logoutRequest"]
    assert sphere.cas.client.verify_logout_request(notice, sphere.cas.ticket)
    logins = len(sphere.ent.authn_requests)
    kept.get(sphere.academy.link(MATHS))
    assert len(sphere.ent.authn_requests) == logins + 1
