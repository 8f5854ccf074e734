"""samlify as a platform whose only key has no `use`, so that it seems able to decrypt."""

import re

import pytest

from interop.stock.peers.clients import PUPIL, Samlify
from support import Appliance, Browser
from support.browser import logout_results
from support.messages import children, last_saml_message

pytestmark = pytest.mark.usefixtures("ent")


@pytest.mark.parametrize("encrypted", [False, True], ids=["clear", "encrypted"])
def test_it_signs_on_when_both_sides_agree_on_encryption(
    appliance: Appliance, browser: Browser, encrypted: bool
) -> None:
    setting = "" if encrypted else "encrypt = false"
    with Samlify(appliance, decrypts=encrypted, setting=setting) as platform:
        assert "<KeyDescriptor>" in browser.get(f"{platform.url}/metadata").text

        attributes = platform.attributes(platform.enter(browser))

        assert re.fullmatch("[0-9a-f]{128}", *attributes.pop("IDO"))
        assert attributes == PUPIL
        response = last_saml_message(browser, "SAMLResponse", platform.url)
        assert ("EncryptedAssertion" in children(response)) == encrypted


def test_by_default_it_fails_with_the_error_that_the_guide_names(
    appliance: Appliance, browser: Browser
) -> None:
    with Samlify(appliance, decrypts=False) as platform:
        page = platform.enter(browser)

        assert (page.url, page.text) == (f"{platform.url}/acs", "Error: ERR_UNMATCH_ISSUER")


def test_it_has_no_soap_logout_and_the_user_is_told_so(
    appliance: Appliance, browser: Browser
) -> None:
    with Samlify(appliance, decrypts=True) as platform:
        platform.enter(browser)

        page = browser.get(f"{appliance.url}/logout")

        assert logout_results(page) == {"unconfirmed": {platform.name}}
        assert platform.accepts(browser)
