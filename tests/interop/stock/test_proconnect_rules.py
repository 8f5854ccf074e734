"""oidc-provider with ProConnect's rules, for an application behind /auth."""

from collections.abc import Iterator

import pytest

from interop.stock.peers.clients import copy_of
from interop.stock.peers.proconnect import ProConnectLike
from interop.stock.peers.providers import OwnApplication
from support import Appliance, Browser
from support.browser import logout_results

AGENT = {"NOM": ["Lefèvre"], "PRE": ["Anaïs"]}


@pytest.fixture(scope="module")
def application(appliance: Appliance) -> Iterator[OwnApplication]:
    with OwnApplication(appliance, list(AGENT)) as application:
        yield application


@pytest.mark.parametrize("client_auth", ["client_secret_post", "private_key_jwt"])
def test_an_agent_signs_in_with_signed_userinfo_and_logs_out(
    appliance: Appliance, application: OwnApplication, browser: Browser, client_auth: str
) -> None:
    with ProConnectLike(appliance, client_auth) as provider:
        page = provider.log_in(browser, application.enter(browser))
        # These claims are in no ID token.
        assert application.attributes(page) == AGENT
        before = copy_of(browser)

        page = browser.submit(browser.get(f"{appliance.url}/logout"), logout="yes")

        assert logout_results(page) == {"confirmed": {"application", "provider"}}
        assert provider.asks_to_log_in(before.get(application.url))


@pytest.mark.parametrize("kid", ["second", "first"], ids=["new kid", "same kid"])
def test_the_login_after_a_change_of_key_succeeds(
    appliance: Appliance, application: OwnApplication, kid: str
) -> None:
    with ProConnectLike(appliance, "client_secret_post") as provider:
        first, second = Browser(), Browser()
        assert application.attributes(provider.log_in(first, application.enter(first))) == AGENT

        provider.change_key(kid)

        assert application.attributes(provider.log_in(second, application.enter(second))) == AGENT
