"""Stock clients sign on, and one logout ends them all."""

import re
from collections.abc import Iterator
from contextlib import ExitStack

import pytest

from interop.stock.peers.clients import (
    PUPIL,
    Client,
    ModAuthCas,
    ModAuthCasSaml,
    ModAuthMellon,
    ModAuthOpenidc,
    ModAuthOpenidcFormPost,
    PhpCas,
    Shibboleth,
    ShibbolethMember,
    copy_of,
)
from support import Appliance, Browser, Ent
from support.browser import logout_results
from support.messages import children, last_saml_message, status
from support.saml_peer import SUCCESS

PLATFORMS = [ModAuthCas, ModAuthCasSaml, PhpCas, ModAuthOpenidc, ModAuthMellon, Shibboleth]
MEMBER_ATTRIBUTES = {"PRE": ["Zoé"], "PAGM": ["CONSULTATION"]}

Clients = dict[type[Client], Client]


@pytest.fixture(scope="module")
def clients(appliance: Appliance, ent: Ent) -> Iterator[Clients]:
    with ExitStack() as stack:
        kinds = [*PLATFORMS, ShibbolethMember]
        yield {kind: stack.enter_context(kind(appliance)) for kind in kinds}


@pytest.fixture
def before(browser: Browser, clients: Clients) -> Browser:
    """Signs the browser on everywhere, and keeps its cookies as they then are."""
    for client in clients.values():
        client.enter(browser)
    before = copy_of(browser)
    assert accepting(clients, before) == {client.name for client in clients.values()}
    return before


def accepting(clients: Clients, browser: Browser) -> set[str]:
    return {client.name for client in clients.values() if client.accepts(browser)}


@pytest.mark.parametrize("kind", PLATFORMS)
def test_the_application_gets_the_approved_attributes_and_no_other(
    browser: Browser, clients: Clients, kind: type[Client]
) -> None:
    attributes = clients[kind].attributes(clients[kind].enter(browser))

    (ido,) = attributes.pop("IDO")
    assert re.fullmatch("[0-9a-f]{128}", ido)
    assert attributes == PUPIL


@pytest.mark.parametrize("kind", [ModAuthMellon, Shibboleth])
def test_a_saml_platform_gets_its_assertion_encrypted(
    browser: Browser, clients: Clients, kind: type[Client]
) -> None:
    assert "IDO" in clients[kind].attributes(clients[kind].enter(browser))

    response = last_saml_message(browser, "SAMLResponse", clients[kind].url)
    assert children(response) == {"Issuer", "Signature", "Status", "EncryptedAssertion"}


def test_a_member_finds_us_by_discovery_without_a_page(
    appliance: Appliance, browser: Browser, clients: Clients
) -> None:
    clients[PhpCas].enter(browser)
    member = clients[ShibbolethMember]

    assert member.attributes(member.enter(browser)) == MEMBER_ATTRIBUTES
    assert any(page.url.startswith(f"{appliance.url}/discovery?") for page in browser.trail)


def test_a_members_new_visitor_chooses_us_on_the_discovery_page(
    appliance: Appliance, browser: Browser, clients: Clients
) -> None:
    member = clients[ShibbolethMember]

    operators = member.enter(browser)
    assert operators.url.startswith(f"{appliance.url}/discovery?")
    page = browser.submit(operators, operator=f"{appliance.url}/idp/metadata")
    assert member.attributes(page) == MEMBER_ATTRIBUTES


def test_one_logout_ends_every_client_and_says_so(
    appliance: Appliance, browser: Browser, clients: Clients, before: Browser
) -> None:
    page = browser.get(f"{appliance.url}/logout")

    assert accepting(clients, before) == set()
    assert logout_results(page) == {"confirmed": {client.name for client in clients.values()}}
    told = last_saml_message(
        browser, "SAMLRequest", f"{clients[ShibbolethMember].url}/Shibboleth.sso/SLO"
    )
    assert "SessionIndex" in children(told)
    clients[Shibboleth].wait_for_request("POST /Shibboleth.sso/SLO/SOAP 200")


def test_a_logout_leaves_another_browsers_sessions_alone(
    appliance: Appliance, clients: Clients, before: Browser
) -> None:
    other = Browser()
    for client in clients.values():
        client.enter(other)
    other.get(f"{appliance.url}/logout")

    assert accepting(clients, before) == {client.name for client in clients.values()}


@pytest.mark.usefixtures("ent")
@pytest.mark.parametrize("obeys", [True, False], ids=["obeyed", "ignored"])
def test_a_redirect_confirms_nothing_since_mod_auth_cas_gives_it_either_way(
    appliance: Appliance, browser: Browser, obeys: bool
) -> None:
    class ToldAtItsApplication(ModAuthCas):
        name, logout_path = f"redirecting_{obeys}".lower(), "/app"
        sso_enabled = "On" if obeys else "Off"

    with ToldAtItsApplication(appliance) as client:
        client.enter(browser)
        assert client.accepts(browser)

        page = browser.get(f"{appliance.url}/logout")

        client.wait_for_request("POST /app 302")
        assert client.accepts(browser) != obeys
        assert logout_results(page) == {"unconfirmed": {client.name}}


def test_a_member_starts_a_global_logout(
    browser: Browser, clients: Clients, before: Browser
) -> None:
    member = clients[ShibbolethMember]

    page = browser.get(f"{member.url}/Shibboleth.sso/Logout")

    assert accepting(clients, before) == set()
    assert status(
        last_saml_message(browser, "SAMLResponse", f"{member.url}/Shibboleth.sso/SLO")
    ) == [SUCCESS]
    assert "Logout completed successfully" in page.text


@pytest.mark.usefixtures("ent")
def test_mod_auth_openidc_takes_its_code_from_a_form(
    appliance: Appliance, browser: Browser
) -> None:
    with ModAuthOpenidcFormPost(appliance) as client:
        assert client.attributes(client.enter(browser))["PRE"] == ["Zoé"]

        client.wait_for_request("POST /app/callback 302")
        assert not [page.url for page in browser.trail if "code=" in page.url]
