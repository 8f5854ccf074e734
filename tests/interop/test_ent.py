"""pysaml2 as an ENT."""

from pathlib import Path

import pytest

from support import Appliance, Browser, Ent, KeyPair, Reply, error_code
from support.messages import saml_messages
from support.publishers import MATHS, CasPlatform
from support.saml_peer import POST, REDIRECT, SUCCESS


@pytest.mark.parametrize("binding", [POST, REDIRECT], ids=["post", "redirect"])
def test_it_signs_a_pupil_in_however_it_protects_its_answer(
    tmp_path: Path, appliance: Appliance, cas: CasPlatform, binding: str
) -> None:
    with Ent(tmp_path, appliance, binding=binding) as ent:
        appliance.start()
        for ent.encrypt in (False, True):
            for ent.sign_response, ent.sign_assertion in (True, True), (True, False), (False, True):
                browser = Browser()
                page = browser.get(appliance.link(MATHS))
                assert page.text == "signed on", (
                    ent.encrypt,
                    ent.sign_response,
                    ent.sign_assertion,
                )
                assert cas.attributes["PRE"] == "Zoé"
                (answer,) = [xml for xml in saml_messages(browser) if b":status:" in xml]
                assert (b"elv-1" not in answer) == ent.encrypt
        methods = {request.method for request in ent.received("/sso")}
        assert methods == {"POST" if binding == POST else "GET"}


@pytest.mark.parametrize("encrypt", [False, True], ids=["clear", "encrypted"])
def test_an_unsigned_answer_is_refused(
    appliance: Appliance, ent: Ent, cas: CasPlatform, browser: Browser, encrypt: bool
) -> None:
    ent.sign_response, ent.sign_assertion, ent.encrypt = False, False, encrypt
    page = browser.get(appliance.start().link(MATHS))
    assert (page.status_code, error_code(page)) == (400, "invalid_message")
    assert not cas.requests


def test_a_new_key_serves_by_itself_but_only_once_it_is_published(
    tmp_path: Path, appliance: Appliance, ent: Ent, cas: CasPlatform
) -> None:
    appliance.start()
    ent.keys = KeyPair.self_signed(tmp_path, "next")
    assert Browser().get(appliance.link(MATHS)).text == "signed on"

    publish, published = ent.routes["/metadata"], ent.metadata()
    ent.routes["/metadata"] = lambda _: Reply(published, content_type="text/xml")
    ent.keys = KeyPair.self_signed(tmp_path, "unpublished")
    ent.refresh_metadata()  # pysaml2 reads its key again only then.
    appliance.run("metadata", "refresh", "Z0")
    assert error_code(Browser().get(appliance.link(MATHS))) == "invalid_message"
    ent.routes["/metadata"] = publish
    appliance.run("metadata", "refresh", "Z0")
    assert Browser().get(appliance.link(MATHS)).text == "signed on"


def test_its_logout_ends_the_session_and_reaches_the_publisher(
    appliance: Appliance, ent: Ent, cas: CasPlatform, browser: Browser
) -> None:
    browser.get(appliance.start().link(MATHS))
    assert browser.get(ent.logout_url_for_last()).text == "logged out"

    (answer,) = ent.logout_responses
    assert answer.status.status_code.value == SUCCESS
    assert len(cas.awaited("/logout")) == 1
    assert appliance.json("sessions", "list") == []
    browser.get(appliance.link(MATHS))
    assert len(ent.authn_requests) == 2
