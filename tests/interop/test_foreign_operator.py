"""pysaml2 as another member's authentication operator, whose people use our application."""

from collections.abc import Iterator
from pathlib import Path

import pytest
import requests

from support import Appliance, Browser, Reply, SamlIdp, Server
from support.saml_peer import REDIRECT, SUCCESS


@pytest.fixture
def application(appliance: Appliance) -> Iterator[Server]:
    with Server() as application:
        application.routes["/"] = lambda _: Reply("the application")
        appliance.write_policy(
            "application",
            f"""
            [[application]]
            audience = "{application.url}"
            url = "{application.url}/"
            require_pagm = ["CONSULTATION"]
            """,
        )
        yield application


@pytest.fixture
def operator(tmp_path: Path, appliance: Appliance, application: Server) -> Iterator[SamlIdp]:
    with SamlIdp(tmp_path, appliance, binding=REDIRECT) as operator:
        operator.attributes = {"NOM": ["D'ÉTÉ & FILS"], "PAGM": ["CONSULTATION", "GESTION"]}
        appliance.join(operator.metadata_url, "--dialect", "saml2")
        appliance.start()
        yield operator


@pytest.fixture
def visitor(appliance: Appliance, application: Server, operator: SamlIdp) -> "Visitor":
    return Visitor(appliance, application, operator)


class Visitor(Browser):
    def __init__(self, appliance: Appliance, application: Server, operator: SamlIdp) -> None:
        super().__init__()
        self.appliance, self.application, self.operator = appliance, application, operator

    def ask_as_the_proxy(self) -> requests.Response:
        headers = {"X-Original-URL": f"{self.application.url}/"}
        return self.step("GET", f"{self.appliance.url}/auth", headers=headers)

    def sign_on(self) -> requests.Response:
        refusal = self.ask_as_the_proxy()
        assert refusal.status_code == 401
        return self.submit(self.get(refusal.headers["location"]), operator=self.operator.entity_id)


@pytest.mark.parametrize("encrypt", [False, True], ids=["clear", "encrypted"])
def test_its_user_reaches_the_application(
    operator: SamlIdp, visitor: Visitor, encrypt: bool
) -> None:
    operator.encrypt = encrypt
    assert visitor.sign_on().text == "the application"
    told = visitor.ask_as_the_proxy().headers
    assert told["X-GAR-AUTH-USERID"] == operator.name_ids[0].text
    assert told["X-GAR-AUTH-PAGM"] == "CONSULTATION,GESTION"
    assert told["X-GAR-AUTH-ATTRIBUTES"] == "NOM=D%27%C3%89T%C3%89%20%26%20FILS"


def test_its_user_needs_the_pagm(operator: SamlIdp, visitor: Visitor) -> None:
    operator.attributes["PAGM"] = ["GESTION"]
    assert visitor.sign_on().status_code == 403
    assert visitor.ask_as_the_proxy().status_code == 403


def test_our_logout_goes_up_to_it(
    appliance: Appliance, operator: SamlIdp, visitor: Visitor
) -> None:
    visitor.sign_on()
    page = visitor.get(f"{appliance.url}/logout")
    assert 'id="confirmed"' in page.text
    assert 'id="unconfirmed"' not in page.text
    (request,) = operator.logout_requests
    assert request.name_id == operator.name_ids[0]
    assert visitor.ask_as_the_proxy().status_code == 401


def test_its_logout_closes_the_application(operator: SamlIdp, visitor: Visitor) -> None:
    visitor.sign_on()
    # From another browser: the NameID finds the session, with no cookie.
    assert Browser().get(operator.logout_url_for_last()).text == "logged out"
    assert operator.logout_responses[0].status.status_code.value == SUCCESS
    assert visitor.ask_as_the_proxy().status_code == 401
