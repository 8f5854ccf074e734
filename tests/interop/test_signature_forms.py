"""An ENT on pysaml2 whose answers xmlsec1 signs, in forms that pysaml2 does not offer."""

import re
import subprocess
from pathlib import Path
from typing import Any

import pytest

from support import Appliance, Browser, Ent, KeyPair, Reply, error_code, require
from support.keys import openssl
from support.publishers import MATHS, CasPlatform

EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
FORMS = {
    "ecdsa p-256": ("P-256", "ecdsa-sha256", EXCLUSIVE),
    "ecdsa p-384": ("P-384", "ecdsa-sha384", EXCLUSIVE),
    "inclusive": (None, "rsa-sha256", INCLUSIVE),
}

TEMPLATE = """<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo>
<CanonicalizationMethod Algorithm="{canonicalisation}"/>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#{method}"/>
<Reference URI="#{id}"><Transforms>
<Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>
<Transform Algorithm="{canonicalisation}"/>
</Transforms>
<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/>
</Reference></SignedInfo><SignatureValue/></Signature>"""


class XmlsecEnt(Ent):
    """Signs the assertion alone, so that inclusive canonicalisation takes in outer namespaces."""

    def __init__(self, directory: Path, appliance: Appliance, form: str) -> None:
        super().__init__(directory, appliance)
        self.directory = directory
        self.curve, self.method, self.canonicalisation = FORMS[form]
        self.sign_response = self.sign_assertion = False
        self.keys = self.signer = self.new_keys("published")

    def new_keys(self, name: str) -> KeyPair:
        if not self.curve:
            return KeyPair.self_signed(self.directory, name)
        keys = KeyPair(self.directory / f"{name}.key", self.directory / f"{name}.pem")
        openssl(
            *("req", "-x509", "-newkey", "ec", "-pkeyopt", f"ec_paramgen_curve:{self.curve}"),
            *("-nodes", "-subj", f"/CN={name}", "-keyout", keys.key, "-out", keys.certificate),
        )
        return keys

    def _encode(
        self, binding: str, message: Any, to: str, relay: str, answer: bool = False
    ) -> Reply:
        xml = str(message)
        head = re.search(r'<\w+:Assertion [^>]*\bID="([^"]+)".*?</\w+:Issuer>', xml, re.DOTALL)
        assert head, xml
        template = TEMPLATE.format(
            id=head[1], method=self.method, canonicalisation=self.canonicalisation
        )
        command = [require("xmlsec1"), "--sign", "--privkey-pem", str(self.signer.key)]
        signed = subprocess.check_output(
            [*command, "--id-attr:ID", "urn:oasis:names:tc:SAML:2.0:assertion:Assertion", "-"],
            input=xml[: head.end()] + template + xml[head.end() :],
            text=True,
        )
        return super()._encode(binding, signed, to, relay, answer)


@pytest.mark.parametrize("form", FORMS)
def test_the_published_key_signs_a_pupil_in_and_no_other_does(
    tmp_path: Path, appliance: Appliance, cas: CasPlatform, form: str
) -> None:
    with XmlsecEnt(tmp_path, appliance, form) as ent:
        assert Browser().get(appliance.start().link(MATHS)).text == "signed on"
        assert cas.attributes["PRE"] == "Zoé"

        ent.signer = ent.new_keys("unpublished")
        page = Browser().get(appliance.link(MATHS))
        assert (page.status_code, error_code(page)) == (400, "invalid_message")
