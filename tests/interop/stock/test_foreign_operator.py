"""SimpleSAMLphp as another member's authentication operator, for an application behind /auth."""

from collections.abc import Iterator
from urllib.parse import parse_qs

import pytest
import requests

from interop.stock.peers.clients import copy_of
from interop.stock.peers.providers import ProtectedApplication, SimpleSamlPhpOperator
from support import Appliance, Browser
from support.browser import logout_results
from support.messages import last_saml_message, status
from support.saml_peer import SUCCESS


@pytest.fixture(scope="module")
def operator(appliance: Appliance) -> Iterator[SimpleSamlPhpOperator]:
    with SimpleSamlPhpOperator(appliance) as operator:
        yield operator


@pytest.fixture(scope="module")
def application(appliance: Appliance) -> Iterator[ProtectedApplication]:
    with ProtectedApplication(appliance) as application:
        yield application


@pytest.fixture
def first_page(
    browser: Browser, application: ProtectedApplication, operator: SimpleSamlPhpOperator
) -> requests.Response:
    operators = browser.get(application.url)
    return operator.log_in(browser, browser.submit(operators, operator=operator.entity_id))


@pytest.fixture
def before(
    browser: Browser, application: ProtectedApplication, first_page: requests.Response
) -> Browser:
    """The cookies of a browser that the application lets in."""
    before = copy_of(browser)
    assert before.step("GET", application.url).status_code == 200
    return before


def test_the_application_gets_what_the_operator_asserted(first_page: requests.Response) -> None:
    headers = first_page.json()

    assert headers["x-gar-auth-pagm"] == "CONSULTATION"
    assert parse_qs(headers["x-gar-auth-attributes"]) == {"PRE": ["Anaïs"]}


def test_our_logout_reaches_the_operator(
    appliance: Appliance,
    browser: Browser,
    application: ProtectedApplication,
    operator: SimpleSamlPhpOperator,
    before: Browser,
) -> None:
    page = browser.get(f"{appliance.url}/logout")

    assert logout_results(page) == {"confirmed": {"application", "simplesamlphp"}}
    assert operator.asks_to_log_in(before.get(application.url))


def test_the_operators_logout_reaches_us(
    browser: Browser,
    application: ProtectedApplication,
    operator: SimpleSamlPhpOperator,
    before: Browser,
) -> None:
    assert operator.log_out(browser).status_code == 200

    assert status(last_saml_message(browser, "SAMLResponse", operator.url)) == [SUCCESS]
    assert operator.asks_to_log_in(before.get(application.url))
