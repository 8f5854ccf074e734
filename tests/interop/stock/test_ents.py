"""SimpleSAMLphp and oidc-provider as ENTs."""

from collections.abc import Iterator
from urllib.parse import urlencode

import pytest
import requests

from interop.stock.peers.clients import PhpCas, copy_of
from interop.stock.peers.providers import OidcProvider, Provider, SimpleSamlPhp
from support import Appliance, Browser, error_code, wait_for
from support.browser import logout_results
from support.messages import children, last_saml_message, status
from support.saml_peer import SUCCESS

APP, APP_REDIRECT = "maths-app", "example.maths:/callback"


@pytest.fixture(scope="module")
def publisher(appliance: Appliance) -> Iterator[PhpCas]:
    with PhpCas(appliance) as publisher:
        yield publisher


@pytest.fixture(scope="module", params=[SimpleSamlPhp, OidcProvider])
def provider(request: pytest.FixtureRequest, appliance: Appliance) -> Iterator[Provider]:
    with request.param(appliance) as provider:
        yield provider


@pytest.fixture
def first_page(browser: Browser, publisher: PhpCas, provider: Provider) -> requests.Response:
    return provider.log_in(browser, publisher.enter(browser))


@pytest.fixture
def native_app(appliance: Appliance, browser: Browser, first_page: requests.Response) -> None:
    """An app that has signed on in the browser's session."""
    appliance.write_policy(
        "native",
        f"""
        [[platform]]
        id = "maths"
        protocol = "cas"

        [[resource]]
        id = "ark:/99999/maths"
        platform = "maths"
        url = "http://maths.localhost/"
        attributes = ["IDO"]
        attributes_approved = true
        native = [{{ client_id = "{APP}", redirect_uris = ["{APP_REDIRECT}"] }}]
        """,
    )
    appliance.reload()
    query = {
        "client_id": APP,
        "redirect_uri": APP_REDIRECT,
        "response_type": "code",
        "scope": "openid",
        "code_challenge": "A" * 43,
        "code_challenge_method": "S256",
    }
    answer = browser.get(f"{appliance.url}/oidc/authorize?{urlencode(query)}", stop_at=APP_REDIRECT)
    assert answer.headers["location"].startswith(f"{APP_REDIRECT}?code=")


def test_a_pupil_signs_in(
    appliance: Appliance,
    browser: Browser,
    publisher: PhpCas,
    provider: Provider,
    first_page: requests.Response,
) -> None:
    assert publisher.attributes(first_page)["PRE"] == ["Zoé"]
    if isinstance(provider, SimpleSamlPhp):
        response = last_saml_message(browser, "SAMLResponse", f"{appliance.url}/sp/acs")
        assert children(response) == {"Issuer", "Signature", "Status", "EncryptedAssertion"}


@pytest.mark.usefixtures("first_page")
def test_the_ents_logout_reaches_us_and_the_publisher(
    browser: Browser, publisher: PhpCas, provider: Provider
) -> None:
    before = copy_of(browser)
    assert publisher.accepts(before)

    assert provider.log_out(browser).status_code == 200

    wait_for(lambda: not publisher.accepts(before), "the publisher was told")
    assert error_code(before.get(publisher.application)) == "no_session"
    if isinstance(provider, SimpleSamlPhp):
        assert status(last_saml_message(browser, "SAMLResponse", provider.url)) == [SUCCESS]


@pytest.mark.usefixtures("native_app")
@pytest.mark.parametrize("propagate", [True, False], ids=["propagated", "kept"])
def test_a_native_apps_logout_goes_on_to_the_ent_if_its_policy_says_so(
    appliance: Appliance, browser: Browser, publisher: PhpCas, provider: Provider, propagate: bool
) -> None:
    provider.propagate_logout = propagate
    provider.join()
    before = copy_of(browser)

    page = browser.get(f"{appliance.url}/oidc/oidcLogout?client_id={APP}")
    if propagate:
        page = provider.confirm_logout(browser, page)

    assert page.status_code == 200
    assert "unconfirmed" not in logout_results(page)
    assert not publisher.accepts(before)
    again = publisher.enter(before)
    if propagate:
        assert provider.asks_to_log_in(again)
    else:
        assert provider.go_on(before, again).url == publisher.application
