"""python-cas as a publisher's client."""

import json
import re

import pytest

from support import SAMPLE, Appliance, Browser, Ent
from support.publishers import MATHS, CasPlatform

VERSIONS = ["1", "2", "3", "CAS_2_SAML_1_0"]

pytestmark = pytest.mark.usefixtures("ent")


@pytest.mark.parametrize("version", VERSIONS)
def test_each_version_signs_on_and_spends_its_ticket(
    appliance: Appliance, browser: Browser, version: str
) -> None:
    with CasPlatform(appliance, version=version) as cas:
        assert browser.get(appliance.start().link(MATHS)).text == "signed on"
        assert re.fullmatch("[0-9a-f]{32,}", cas.user)
        if version != "1":
            assert re.fullmatch("[0-9a-f]{128}", cas.attributes["IDO"])
            assert cas.attributes["PRE"] == "Zoé"
            assert cas.attributes["PRO"] == "National_elv"
            assert sorted(cas.attributes["DIV_APP"]) == ["6_LV1||6A##6 A", "6_LV1||6B##6 B"]
        assert cas.client.verify_ticket(cas.ticket)[0] is None


def test_the_client_recognises_its_ticket_in_the_logout_notice(
    appliance: Appliance, cas: CasPlatform, browser: Browser
) -> None:
    browser.get(appliance.start().link(MATHS))
    assert browser.get(cas.client.get_logout_url()).ok
    (notice,) = cas.awaited("/logout")
    assert cas.client.verify_logout_request(notice.params["logoutRequest"], cas.ticket)


def test_every_expected_attribute_of_the_sample_arrives(appliance: Appliance, ent: Ent) -> None:
    # The academy's people sign in through a guichet, and not through this ENT.
    cases = json.loads((SAMPLE / "expected.json").read_text())
    cases = [case for case in cases if case["project"] == ent.project]
    names = sorted({name for case in cases for name in case["attributes"]})
    assert len(cases) == 5
    with CasPlatform(appliance, attributes=names) as cas:
        appliance.start()
        for case in cases:
            ent.sign_in_as(case["person"])
            assert Browser().get(appliance.link(MATHS, case["uai"])).text == "signed on"
            for name, expected in case["attributes"].items():
                got = cas.attributes.get(name, [])
                assert sorted([got] if isinstance(got, str) else got) == sorted(expected), name
