"""pysaml2 as a publisher's platform, and as a member of the sphere."""

from collections.abc import Iterator
from pathlib import Path

import pytest

from support import Appliance, Browser
from support.messages import saml_messages
from support.publishers import MATHS, CasPlatform, SamlPlatform
from support.saml_peer import POST, REDIRECT, SOAP, SUCCESS
from support.saml_sp import SamlSp

pytestmark = pytest.mark.usefixtures("ent")
each_binding = pytest.mark.parametrize("binding", [REDIRECT, POST], ids=["redirect", "post"])

CONVENTION = ("--dialect", "saml2", "--attributes", "NOM,PRE", "--pagm", "CONSULTATION")


@pytest.fixture
def member(tmp_path: Path, appliance: Appliance) -> Iterator[SamlSp]:
    with SamlSp(tmp_path, appliance) as member:
        appliance.join(member.metadata_url, *CONVENTION)
        yield member


@each_binding
@pytest.mark.parametrize("encrypt", [False, True], ids=["clear", "encrypted"])
def test_a_platform_signs_on(
    tmp_path: Path, appliance: Appliance, browser: Browser, binding: str, encrypt: bool
) -> None:
    with SamlPlatform(tmp_path, appliance, binding=binding, encrypt=encrypt) as platform:
        assert browser.get(appliance.start().link(MATHS)).text == "signed on"
        assert platform.attributes["PRE"] == ["Zoé"]
        assert sorted(platform.attributes["DIV_APP"]) == ["6_LV1||6A##6 A", "6_LV1||6B##6 B"]
        assert (b"LE GOFF" not in saml_messages(browser)[-1]) == encrypt


def test_a_platform_understands_the_refusal_of_a_user_with_no_session(
    tmp_path: Path, appliance: Appliance, browser: Browser
) -> None:
    with SamlPlatform(tmp_path, appliance) as platform:
        appliance.start()
        assert "StatusAuthnFailed" in browser.get(platform.url).text


def test_a_platform_is_logged_out_by_soap(
    tmp_path: Path, appliance: Appliance, browser: Browser
) -> None:
    with SamlPlatform(tmp_path, appliance) as platform:
        browser.get(appliance.start().link(MATHS))
        page = browser.get(f"{appliance.url}/logout")
        assert 'id="confirmed"' in page.text
        assert 'id="unconfirmed"' not in page.text
        assert_told_of_its_own_session(platform)


@each_binding
def test_a_member_signs_on_with_no_second_login(
    appliance: Appliance, cas: CasPlatform, member: SamlSp, browser: Browser, binding: str
) -> None:
    member.binding = binding
    browser.get(appliance.start().link(MATHS))
    browser.trail.clear()
    assert browser.get(member.url).text == "signed on"
    assert member.attributes == {"NOM": ["LE GOFF"], "PRE": ["Zoé"], "PAGM": ["CONSULTATION"]}
    assert len(saml_messages(browser)) == 2


@pytest.mark.parametrize("slo_binding", [REDIRECT, SOAP], ids=["redirect", "soap"])
def test_a_member_is_told_of_a_logout(
    tmp_path: Path, appliance: Appliance, cas: CasPlatform, browser: Browser, slo_binding: str
) -> None:
    with SamlSp(tmp_path, appliance, slo_binding=slo_binding) as member:
        appliance.join(member.metadata_url, *CONVENTION)
        browser.get(appliance.start().link(MATHS))
        browser.get(member.url)
        page = browser.get(f"{appliance.url}/logout")
        assert 'id="confirmed"' in page.text
        assert 'id="unconfirmed"' not in page.text
        assert_told_of_its_own_session(member)


def test_a_member_starts_a_global_logout(
    appliance: Appliance, cas: CasPlatform, member: SamlSp, browser: Browser
) -> None:
    browser.get(appliance.start().link(MATHS))
    browser.get(member.url)
    assert browser.get(member.logout_url_for_last()).text == "logged out"
    (answer,) = member.logout_responses
    assert answer.status.status_code.value == SUCCESS
    assert not member.logout_requests
    assert len(cas.awaited("/logout")) == 1
    assert appliance.json("sessions", "list") == []


def assert_told_of_its_own_session(service: SamlSp) -> None:
    (request,) = service.logout_requests
    session = service.responses[-1].session_info()
    assert request.name_id == session["name_id"]
    assert [index.text for index in request.session_index] == [session["session_index"]]
