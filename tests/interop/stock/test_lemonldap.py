"""LemonLDAP::NG as an organism's SAML or OIDC provider, for an application behind /auth."""

from collections.abc import Iterator

import pytest
import requests

from interop.stock.peers.clients import copy_of
from interop.stock.peers.lemonldap import (
    LemonLdap,
    LemonLdapOidc,
    LemonLdapOidcHs512,
    LemonLdapSaml,
)
from interop.stock.peers.providers import OwnApplication
from support import Appliance, Browser
from support.browser import logout_results


@pytest.fixture(scope="module", params=[LemonLdapSaml, LemonLdapOidc, LemonLdapOidcHs512])
def server(request: pytest.FixtureRequest, appliance: Appliance) -> Iterator[LemonLdap]:
    with request.param(appliance) as server:
        yield server


@pytest.fixture(scope="module")
def application(appliance: Appliance) -> Iterator[OwnApplication]:
    with OwnApplication(appliance, ["NOM", "NAME", "GROUPS"]) as application:
        yield application


@pytest.fixture
def first_page(
    browser: Browser, application: OwnApplication, server: LemonLdap
) -> requests.Response:
    return server.log_in(browser, application.enter(browser))


@pytest.fixture
def before(browser: Browser, application: OwnApplication, first_page: requests.Response) -> Browser:
    """The cookies of a browser that has a session with us, and one at the server."""
    before = copy_of(browser)
    assert before.step("GET", application.url).status_code == 200
    return before


def test_the_application_gets_the_attributes_that_the_policy_maps(
    application: OwnApplication, first_page: requests.Response
) -> None:
    assert application.attributes(first_page) == {
        "NOM": ["Lefèvre"],
        "NAME": ["Rose Tyler"],
        "GROUPS": ["earthlings", "users"],
    }


def test_our_logout_ends_the_servers_session(
    appliance: Appliance,
    browser: Browser,
    application: OwnApplication,
    server: LemonLdap,
    before: Browser,
) -> None:
    page = server.go_on(browser, browser.get(f"{appliance.url}/logout"))

    assert logout_results(page) == {"confirmed": {"application", "lemonldap"}}
    assert server.asks_to_log_in(before.get(application.url))


def test_the_servers_logout_ends_our_session(
    browser: Browser, application: OwnApplication, server: LemonLdap, before: Browser
) -> None:
    server.go_on(browser, browser.get(f"{server.url}/?logout=1"))

    assert server.asks_to_log_in(before.get(application.url))
