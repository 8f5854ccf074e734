"""LemonLDAP::NG as an organism's CAS server, for an application behind /auth."""

from collections.abc import Iterator

import pytest
import requests

from interop.stock.peers.clients import copy_of
from interop.stock.peers.lemonldap import LemonLdapCas
from interop.stock.peers.providers import OwnApplication
from support import Appliance, Browser
from support.browser import logout_results


@pytest.fixture(scope="module")
def server(appliance: Appliance) -> Iterator[LemonLdapCas]:
    with LemonLdapCas(appliance) as server:
        yield server


@pytest.fixture(scope="module")
def application(appliance: Appliance) -> Iterator[OwnApplication]:
    with OwnApplication(appliance, ["NOM", "NAME", "GROUPS"]) as application:
        yield application


@pytest.fixture
def first_page(
    browser: Browser, application: OwnApplication, server: LemonLdapCas
) -> requests.Response:
    return server.log_in(browser, application.enter(browser))


@pytest.fixture
def before(
    browser: Browser,
    application: OwnApplication,
    server: LemonLdapCas,
    first_page: requests.Response,
) -> Browser:
    """The cookies of a browser that has a session with us, and one at the server."""
    before = copy_of(browser)
    assert before.step("GET", application.url).status_code == 200
    assert not server.asks_to_log_in(before.get(server.url))
    return before


def test_the_application_gets_the_attributes_that_the_policy_maps(
    appliance: Appliance,
    browser: Browser,
    application: OwnApplication,
    first_page: requests.Response,
) -> None:
    attributes = application.attributes(first_page)

    assert attributes.keys() == {"NOM", "NAME", "GROUPS"}
    assert (attributes["NOM"], attributes["NAME"]) == (["Lefèvre"], ["Rose Tyler"])
    assert attributes["GROUPS"] == ["earthlings", "users"]
    (ticket,) = [page.url.split("ticket=")[1] for page in browser.trail if "ticket=" in page.url]
    assert ticket not in appliance.log


def test_our_logout_ends_the_servers_session(
    appliance: Appliance,
    browser: Browser,
    application: OwnApplication,
    server: LemonLdapCas,
    before: Browser,
) -> None:
    page = browser.get(f"{appliance.url}/logout")

    assert logout_results(page) == {"confirmed": {"application", "lemonldap"}}
    assert server.asks_to_log_in(before.get(application.url))


@pytest.mark.parametrize("path", ["/cas/logout", "/?logout=1"], ids=["cas", "portal"])
def test_the_servers_logout_ends_our_session(
    browser: Browser, application: OwnApplication, server: LemonLdapCas, before: Browser, path: str
) -> None:
    assert browser.step("GET", server.url + path).status_code in (200, 302)

    assert server.asks_to_log_in(before.get(application.url))


def test_the_commands_know_the_server(appliance: Appliance, server: LemonLdapCas) -> None:
    (listed,) = appliance.json("partner", "list")
    assert (listed["role"], listed["protocol"]) == ("organism", "cas")
    assert f"{server.url}/cas/p3/serviceValidate" in appliance.run("partner", "probe").stdout
    appliance.run("check")
