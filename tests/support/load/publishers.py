"""Mock CAS, OIDC and SAML publishers for load tests.

The real clients of `support.publishers` would take the processor away from the appliance.
"""

import base64
import json
import re
import secrets
import threading
import time
import zlib
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from support import Appliance, KeyPair, Reply, Request, Server
from support.load.dataset import ALTERNATING, OPEN, POOLS, UNASSIGNED, ark

SECRET = "invented-secret-of-a-test-client"
SAML = "urn:oasis:names:tc:SAML:2.0"
SAML_SSO = "/idp/profile/SAML2/Redirect/SSO"


class MockPublishers(Server):
    """One server for the three platforms. It writes their policies into the appliance."""

    def __init__(self, directory: Path, appliance: Appliance) -> None:
        super().__init__()
        self.appliance_url = appliance.url
        self.notices: list[str] = []
        """What each logout notice named: a ticket, a `sid` or a SessionIndex."""
        self.accepts_notices = threading.Event()
        """While this is clear, notices get no response. They are refused once it is set again."""
        self.accepts_notices.set()
        self.blocked_notices: list[str] = []
        """What each of those blocked notices named."""
        self._keys = KeyPair.self_signed(directory, "publishers")
        key = serialization.load_pem_private_key(self._keys.key.read_bytes(), None)
        assert isinstance(key, rsa.RSAPrivateKey)
        self._key = key
        self.routes["/metadata"] = self.metadata
        self.routes["/logout"] = self._notice
        appliance.write_policy("publishers", self._policies())

    def authn_request(self, extensions: str = "") -> str:
        """A new signed request, as the target of a GET."""
        message = self._message("AuthnRequest", f'Destination="{self.appliance_url}{SAML_SSO}"')
        return self.redirect(f"{message}{extensions}</p:AuthnRequest>".encode())

    def redirect(self, message: bytes) -> str:
        algorithm = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"
        deflated = base64.b64encode(zlib.compress(message, wbits=-15))
        query = urlencode({"SAMLRequest": deflated, "SigAlg": algorithm})
        signature = urlencode({"Signature": base64.b64encode(self._sign(query))})
        return f"{SAML_SSO}?{query}&{signature}"

    def metadata(self, _: Request) -> Reply:
        certificate = "".join(self._keys.certificate.read_text().splitlines()[1:-1])
        return Reply(
            f"""<EntityDescriptor xmlns="{SAML}:metadata" entityID="{self.url}/metadata">
            <SPSSODescriptor AuthnRequestsSigned="true"
                protocolSupportEnumeration="{SAML}:protocol">
            <KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#">
            <X509Data><X509Certificate>{certificate}</X509Certificate></X509Data>
            </KeyInfo></KeyDescriptor>
            <SingleLogoutService Binding="{SAML}:bindings:SOAP" Location="{self.url}/logout"/>
            <AssertionConsumerService Binding="{SAML}:bindings:HTTP-POST" index="0"
                Location="{self.url}/saml"/>
            </SPSSODescriptor></EntityDescriptor>""",
            content_type="text/xml",
        )

    def _notice(self, request: Request) -> Reply:
        token = request.params.get("logout_token")
        message = request.params.get("logoutRequest") or request.body.decode()
        indexes = re.findall(r"SessionIndex>([^<\s]+)</", message)
        named = [claims_of(token)["sid"]] if token else indexes
        if not self.accepts_notices.is_set():
            self.blocked_notices.extend(named)
            self.accepts_notices.wait()
            return Reply(status=503)
        self.notices.extend(named)
        if token:
            return Reply()
        asked = re.findall(r' ID="([^"]+)"', message)[0]
        return Reply(
            '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>'
            + self._message("LogoutResponse", f'InResponseTo="{asked}"')
            + f'<p:Status><p:StatusCode Value="{SAML}:status:Success"/></p:Status>'
            + "</p:LogoutResponse></s:Body></s:Envelope>"
        )

    def _message(self, name: str, attributes: str) -> str:
        """The start of a SAML message, up to the end of its Issuer."""
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        return (
            f'<p:{name} xmlns:p="{SAML}:protocol" ID="_{secrets.token_hex(16)}" Version="2.0" '
            f'IssueInstant="{now}" {attributes}>'
            f'<Issuer xmlns="{SAML}:assertion">{self.url}/metadata</Issuer>'
        )

    def _sign(self, text: str) -> bytes:
        return self._key.sign(text.encode(), padding.PKCS1v15(), hashes.SHA256())

    def _policies(self) -> str:
        resources = "".join(
            f"""
            [[resource]]
            id = "{ark(name)}"
            title = "{name}"
            platform = "{name if name in OPEN else "cas"}"
            url = "{self.url}/{name}"
            attributes = ["IDO", "UAI", "NOM", "PRE"]
            attributes_approved = true
            """
            for name in (*OPEN, *POOLS, UNASSIGNED, ALTERNATING)
        )
        return f"""
            [[platform]]
            id = "cas"
            protocol = "cas"
            logout_url = "{self.url}/logout"

            [[platform]]
            id = "oidc"
            protocol = "oidc"
            client_id = "web"
            client_secret = "{SECRET}"
            redirect_uris = ["{self.url}/oidc"]
            logout_url = "{self.url}/logout"

            [[platform]]
            id = "saml"
            protocol = "saml"
            entity_id = "{self.url}/metadata"
            metadata = "{self.url}/metadata"
            contacts = ["exploitation@editeur.example"]
            {resources}
        """


def claims_of(token: str) -> Any:
    """Reads a JWT without verifying it. The tests in tests/interop verify signatures."""
    return json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
