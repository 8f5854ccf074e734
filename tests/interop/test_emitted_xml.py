"""xmllint, xmlsec1 and openssl on every kind of SAML document that a running appliance emits."""

import base64
import os
import subprocess
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import requests
from lxml import etree

from support import Appliance, Browser, Ent, require
from support.browser import forms
from support.keys import openssl
from support.messages import decode_redirect
from support.publishers import ATLAS, MATHS, CasPlatform, SamlPlatform
from support.saml_peer import SOAP
from support.saml_sp import SamlSp

HERE = Path(__file__).parent
SIGNATURE = "{http://www.w3.org/2000/09/xmldsig#}Signature"
WITH_IDS = ["Response", "Assertion", "AuthnRequest", "LogoutRequest", "LogoutResponse"]


@dataclass
class Emitted:
    certificate: Path
    documents: dict[str, bytes] = field(default_factory=dict)
    """The key says which exchange produced the document."""
    redirects: list[str] = field(default_factory=list)
    """The signed queries."""

    def gather(self, name: str, browser: Browser, appliance: Appliance) -> None:
        """What the appliance has given this browser to carry."""
        for page in browser.trail:
            if not page.url.startswith(f"{appliance.url}/"):
                continue
            query = urlsplit(page.headers.get("location", "")).query
            fields = {key: value for form in forms(page) for key, value in form.fields.items()}
            if query.startswith("SAML"):
                self.redirects.append(query)
                self.add(f"{name} by Redirect", decode_redirect(unquote(raw(query)[0][1])))
            elif posted := fields.get("SAMLRequest") or fields.get("SAMLResponse"):
                self.add(f"{name} by POST", base64.b64decode(posted))

    def add(self, name: str, xml: bytes) -> None:
        kind = etree.QName(message(xml)).localname
        self.documents[f"{kind}, {name} ({len(self.documents)})"] = xml


@pytest.fixture(scope="module")
def emitters(tmp_path_factory: pytest.TempPathFactory) -> list[Emitted]:
    """What two appliances emit, taken through every exchange in each of the three dialects."""
    directory = tmp_path_factory.mktemp("emitted")
    with ExitStack() as stack:
        ours = stack.enter_context(Appliance(directory / "ours", "ours.localhost"))
        fund = stack.enter_context(Appliance(directory / "fund", "fund.localhost"))
        ent = stack.enter_context(Ent(directory, ours))
        cas = stack.enter_context(CasPlatform(ours, MATHS, version="CAS_2_SAML_1_0"))
        platform = stack.enter_context(SamlPlatform(directory, ours, ATLAS))
        stock = stack.enter_context(SamlSp(directory, ours))
        ours.import_sample()
        application = f"{fund.url}/healthz"
        fund.write_policy("own", f'[[application]]\naudience = "urn:a"\nurl = "{application}"')
        fund.configure(f'[discovery]\nread_url = "{ours.url}/discovery"')
        ours.start()
        fund.start().join(f"{ours.url}/idp/metadata")
        release = ("--attributes", "NOM,PRE", "--pagm", "CONSULTATION")
        ours.join(f"{fund.url}/sp/metadata", "--audience", "urn:a", *release)
        ours.join(stock.metadata_url, "--dialect", "saml2", *release)

        emitted = Emitted(published_certificate(ours, directory))
        funds = Emitted(published_certificate(fund, directory))
        browser = Browser()

        def visit(name: str, url: str) -> requests.Response:
            page = browser.get(url)
            emitted.gather(name, browser, ours)
            funds.gather(f"{name}, from the service operator", browser, fund)
            browser.trail.clear()
            return page

        def sign_on_everywhere() -> None:
            assert visit("to an ENT", ours.link(MATHS)).text == "signed on"
            assert visit("encrypted, to a platform", platform.url).text == "signed on"
            assert visit("saml2", stock.url).text == "signed on"
            login = f"{fund.url}/sp/login?target={application}"
            assert visit("interops-s", login).url == application

        visit("an error", platform.url)
        sign_on_everywhere()
        visit("a transfer", f"{ours.url}/idp/transfer?service=urn:a")
        ticket = browser.get(cas.client.get_login_url(), stop_at=cas.url).headers["location"]
        for name in ("CAS success", "CAS failure"):
            emitted.add(name, saml_validate(ours, cas, ticket.split("=")[-1]))
        visit("asked by a member", f"{fund.url}/logout")
        emitted.add("by SOAP", platform.awaited("/slo")[0].body)
        emitted.add("CAS", cas.awaited("/logout")[0].params["logoutRequest"].encode())

        sign_on_everywhere()
        visit("asked by an ENT", ent.logout_url_for_last())
        sign_on_everywhere()
        emitted.add("by SOAP", soap_logout(stock))
        for path in ("idp", "sp", "sphere"):
            emitted.add(path, browser.get(f"{ours.url}/{path}/metadata").content)
        return [emitted, funds]


def test_every_kind_of_document_was_gathered(emitters: list[Emitted]) -> None:
    names = {name.rpartition(" (")[0] for emitted in emitters for name in emitted.documents}
    assert names >= {
        "AuthnRequest, to an ENT by POST",
        "AuthnRequest, interops-s, from the service operator by Redirect",
        "Response, an error by POST",
        "Response, encrypted, to a platform by POST",
        "Response, saml2 by POST",
        "Response, interops-s by POST",
        "Response, a transfer by POST",
        "Response, CAS success",
        "Response, CAS failure",
        "LogoutRequest, asked by a member, from the service operator by Redirect",
        "LogoutRequest, asked by an ENT by Redirect",
        "LogoutRequest, by SOAP",
        "LogoutRequest, CAS",
        "LogoutResponse, asked by a member by Redirect",
        "LogoutResponse, asked by an ENT by Redirect",
        "LogoutResponse, by SOAP",
        "EntityDescriptor, idp",
        "EntityDescriptor, sp",
        "EntitiesDescriptor, sphere",
    }


def test_each_follows_the_oasis_schemas(emitters: list[Emitted]) -> None:
    documents = [item for emitted in emitters for item in emitted.documents.items()]
    assert {name: faults for name, xml in documents if (faults := xmllint(xml))} == {}
    assert "'Version' is required" in xmllint(documents[0][1].replace(b' Version="2.0"', b""))


def test_xmlsec1_verifies_each_signature_under_the_published_key(emitters: list[Emitted]) -> None:
    ours, other = emitters
    for name, xml in ours.documents.items():
        signatures = len(list(etree.fromstring(xml).iter(SIGNATURE)))
        is_signed_otherwise = any(it in name for it in ("Redirect", "CAS", "EntityDescriptor"))
        assert signatures or is_signed_otherwise, name
        for position in range(1, signatures + 1):
            assert xmlsec1_verifies(xml, position, ours.certificate), name
            assert not xmlsec1_verifies(xml, position, other.certificate), name


def test_openssl_verifies_each_redirect(emitters: list[Emitted], tmp_path: Path) -> None:
    key, signed, signature = (tmp_path / name for name in ("key", "signed", "signature"))
    for emitted in emitters:
        assert emitted.redirects
        openssl("x509", "-in", emitted.certificate, "-pubkey", "-noout", "-out", key)
        for query in emitted.redirects:
            values = dict(raw(query))
            assert unquote(values["SigAlg"]).endswith("#rsa-sha256")
            # The signature covers the parameters in this order (SAML Bindings §3.4.4.1).
            order = ["SAMLRequest", "SAMLResponse", "RelayState", "SigAlg"]
            signed.write_text(
                "&".join(f"{name}={values[name]}" for name in order if name in values)
            )
            signature.write_bytes(base64.b64decode(unquote(values["Signature"])))
            said = openssl("dgst", "-sha256", "-verify", key, "-signature", signature, signed)
            assert said == "Verified OK\n"


def raw(query: str) -> list[list[str]]:
    return [pair.split("=", 1) for pair in query.split("&")]


def message(xml: bytes) -> etree._Element:
    """The root, or the content of a SOAP body."""
    root = etree.fromstring(xml)
    body = root.find("{*}Body")
    return root if body is None else body[0]


def published_certificate(appliance: Appliance, directory: Path) -> Path:
    metadata = etree.fromstring(Browser().get(f"{appliance.url}/idp/metadata").content)
    der, pem = directory / "certificate.der", directory / f"{appliance.port}.pem"
    der.write_bytes(base64.b64decode(metadata.findtext(".//{*}X509Certificate")))
    openssl("x509", "-inform", "der", "-in", der, "-out", pem)
    return pem


def saml_validate(appliance: Appliance, cas: CasPlatform, ticket: str) -> bytes:
    # We echo the RequestID, and python-cas's is no xs:ID when its UUID starts with a digit.
    body = cas.client.get_saml_assertion(ticket).replace(b'RequestID="', b'RequestID="_')
    target = {"TARGET": cas.client.service_url}
    return Browser().step("POST", f"{appliance.url}/samlValidate", params=target, data=body).content


def soap_logout(member: SamlSp) -> bytes:
    (service,) = member.saml.metadata.single_logout_service(member.partner, SOAP, "idpsso")
    name_id = member.responses[-1].name_id
    _, request = member.saml.create_logout_request(
        service["location"], member.partner, name_id=name_id, sign=True
    )
    body = member.saml.apply_binding(SOAP, request, service["location"], sign=False)["data"]
    answer = Browser().step("POST", service["location"], data=body).content
    assert b"status:Success" in answer
    return answer


def xmllint(xml: bytes) -> str:
    """Returns the validation errors."""
    command = [require("xmllint"), "--nonet", "--noout", "--schema", HERE / "saml.xsd", "-"]
    env = {**os.environ, "XML_CATALOG_FILES": (HERE / "catalog.xml").as_uri()}
    done = subprocess.run(command, input=xml, env=env, capture_output=True)
    return done.stderr.decode() if done.returncode else ""


def xmlsec1_verifies(xml: bytes, position: int, certificate: Path) -> bool:
    command = [require("xmlsec1"), "--verify", "--pubkey-cert-pem", certificate]
    # Without this option, xmlsec1 would take the key from the message.
    command += ["--enabled-key-data", "rsa"]
    command += ["--node-xpath", f"(//*[local-name()='Signature'])[{position}]"]
    for element in [*WITH_IDS, "EntitiesDescriptor"]:
        command += ["--id-attr:ID", element]
    return subprocess.run([*command, "-"], input=xml, capture_output=True).returncode == 0
