"""Stock clients, each in front of an application that shows the attributes it was given."""

import secrets
from typing import ClassVar

import requests

from interop.stock.peers.site import Site
from support import ROOT, Appliance, Browser, KeyPair

Attributes = dict[str, list[str]]

APPROVED = ["IDO", "UAI", "PRO", "PRE", "DIV", "E_MAT"]
WITHHELD = ["NOM", "E_NAI"]
PUPIL = {
    "UAI": ["9990001A"],
    "PRO": ["National_elv"],
    "PRE": ["Zoé"],
    "DIV": ["6A##6 A"],
    "E_MAT": ["030201##ANGLAIS LV1", "061300##MATHEMATIQUES"],
}
"""The approved attributes of `elv-1`, except IDO."""


class Client(Site):
    """A platform with one resource, to which the pupil's school subscribes."""

    name: ClassVar[str]
    prefix: ClassVar[str]
    """The prefix of the variables or headers in which the application finds attributes."""
    separator: ClassVar[str]
    own_names: ClassVar[tuple[str, ...]] = ()
    """The start of the prefixed names that hold protocol data and not the person's attributes."""

    def __init__(self, appliance: Appliance) -> None:
        super().__init__(appliance, f"{self.name.replace('_', '-')}.localhost")
        self.resource = f"ark:/99999/{self.name}"
        self.application = f"{self.url}/app"

    def enter(self, browser: Browser) -> requests.Response:
        return browser.get(self.appliance.link(self.resource))

    def accepts(self, browser: Browser) -> bool:
        """Whether the cookies are enough, with no visit to Portique. They are left as they are."""
        page = copy_of(browser).step("GET", self.application)
        sent_to_portique = page.headers.get("location", "").startswith(self.sign_on_url())
        assert page.status_code == 200 or sent_to_portique, (page, page.headers, page.text)
        return page.status_code == 200

    def attributes(self, page: requests.Response) -> Attributes:
        assert (page.url, page.status_code) == (self.application, 200), page.text
        given = {
            name.removeprefix(self.prefix): values
            for name, values in page.json().items()
            if name.startswith(self.prefix)
        }
        return {
            name: sorted(values if isinstance(values, list) else values.split(self.separator))
            for name, values in given.items()
            if not name.startswith(self.own_names)
        }

    def sign_on_url(self) -> str:
        return self.appliance.url

    def platform(self) -> str:
        raise NotImplementedError

    def policy(self) -> str:
        return f"""
            [[platform]]
            id = "{self.name}"
            {self.platform()}

            [[resource]]
            id = "{self.resource}"
            title = "{self.name}"
            platform = "{self.name}"
            url = "{self.application}"
            attributes = {APPROVED}
            attributes_approved = true
            """

    def join(self) -> None:
        super().join()
        table = self.dir / "subscriptions.csv"
        table.write_text(
            "idAbonnement,idRessource,uaiEtab,debutValidite,finValidite,typeAffectation,"
            "nbLicenceGlobale,publicCible\n"
            f"{self.name},{self.resource},9990001A,2020-09-01,2099-08-15,ETABL,ILLIMITE,ELEVE\n"
        )
        self.appliance.run("import", table)


class CasClient(Client):
    logout_path = "/app"

    def platform(self) -> str:
        return f"""
            protocol = "cas"
            logout_url = "{self.url}{self.logout_path}"
            """


class ModAuthCas(CasClient):
    name, prefix, separator = "mod_auth_cas", "CAS-", ","
    own_names = ("User", "AuthenticationInstant", "AuthenticationMethod")
    logout_path = "/logout-notice"
    validate_path, validate_saml, sso_enabled = "/p3/serviceValidate", "Off", "On"

    def start(self) -> None:
        self.variables |= {
            "VALIDATE_PATH": self.validate_path,
            "VALIDATE_SAML": self.validate_saml,
            "SSO_ENABLED": self.sso_enabled,
        }
        (self.dir / "logout-notice").touch()
        (self.dir / "cookies").mkdir()
        self.run_apache("mod_auth_cas")


class ModAuthCasSaml(ModAuthCas):
    name = "mod_auth_cas_saml"
    validate_path, validate_saml = "/samlValidate", "On"


class PhpCas(CasClient):
    name, prefix, separator = "phpcas", "", "\n"

    def start(self) -> None:
        self.run_apache("phpcas")


class ModAuthOpenidc(Client):
    name, prefix, separator = "mod_auth_openidc", "OIDC_CLAIM_", ","
    own_names = (
        *("iss", "sub", "aud", "exp", "iat", "sid", "nonce", "auth_time", "at_hash"),
        *("id", "client_id", "service"),
    )

    def start(self) -> None:
        self.variables |= {
            "CLIENT_ID": self.name,
            "CLIENT_SECRET": secrets.token_hex(),
            "PASSPHRASE": secrets.token_hex(),
        }
        self.run_apache(self.name)

    def platform(self) -> str:
        return f"""
            protocol = "oidc"
            client_id = "{self.name}"
            client_secret = "{self.variables["CLIENT_SECRET"]}"
            redirect_uris = ["{self.application}/callback"]
            logout_url = "{self.application}/callback?logout=backchannel"
            standard_userinfo = true
            """


class ModAuthOpenidcFormPost(ModAuthOpenidc):
    name = "mod_auth_openidc_form_post"


class ModAuthMellon(Client):
    name, prefix, separator = "mod_auth_mellon", "MELLON_", ";"
    own_names = ("NAME_ID", "ASSERTION_ID")

    def start(self) -> None:
        KeyPair.self_signed(self.dir, "sp")
        self.fetch_metadata("/idp/metadata")
        self.run_apache("mod_auth_mellon")

    def sign_on_url(self) -> str:
        return f"{self.url}/mellon/login"

    def platform(self) -> str:
        return f"""
            protocol = "saml"
            entity_id = "{self.url}/mellon/metadata"
            metadata = "{self.url}/mellon/metadata"
            """


class Samlify(Client):
    name, prefix, separator = "samlify", "", "\n"

    def __init__(self, appliance: Appliance, *, decrypts: bool, setting: str = "") -> None:
        """`setting` is one more line of its policy."""
        super().__init__(appliance)
        self.setting = setting
        self.variables |= {
            "DECRYPTS": str(decrypts).lower(),
            "SCHEMA": str(ROOT / "tests/interop/saml.xsd"),
            "XML_CATALOG_FILES": str(ROOT / "tests/interop/catalog.xml"),
        }

    def start(self) -> None:
        KeyPair.self_signed(self.dir, "sp")
        self.fetch_metadata("/idp/metadata")
        self.run_node("samlify/platform.js")

    def platform(self) -> str:
        return f"""
            protocol = "saml"
            entity_id = "{self.url}/metadata"
            metadata = "{self.url}/metadata"
            {self.setting}
            """


class Shibboleth(Client):
    name, prefix, separator, own_names = "shibboleth", "SAML_", ";", ("Shib-",)
    name_format = ""

    def start(self) -> None:
        KeyPair.self_signed(self.dir, "sp")
        self.fetch_metadata("/idp/metadata")
        rules = "".join(
            f'<Attribute id="{name}" name="{name}" {self.name_format}/>'
            for name in [*APPROVED, *WITHHELD, "PAGM"]
        )
        (self.dir / "attribute-map.xml").write_text(
            f'<Attributes xmlns="urn:mace:shibboleth:2.0:attribute-map">{rules}</Attributes>'
        )
        self.variables |= self.xml_attributes()
        shibd = self.run("shibd", "-F", "-f", "-c", self.render("shibboleth/shibboleth2.xml"))
        shibd.wait_until((self.dir / "shibd.sock").exists, "shibd listened")
        self.run_apache("shibboleth")

    def xml_attributes(self) -> dict[str, str]:
        return {"SSO": f'entityID="{self.appliance.url}/idp/metadata"', "SIGNING": ""}

    def peer(self) -> str:
        return f"""
            entity_id = "{self.url}/shibboleth"
            metadata = "{self.url}/Shibboleth.sso/Metadata"
            """

    def platform(self) -> str:
        return f'protocol = "saml"\n{self.peer()}'


class ShibbolethMember(Shibboleth):
    """Acts as a sphere member that asks our discovery service, and not as a platform."""

    name = "shibboleth_member"
    name_format = 'nameFormat="urn:oasis:names:tc:SAML:2.0:attrname-format:basic"'

    def enter(self, browser: Browser) -> requests.Response:
        return browser.get(self.application)

    def xml_attributes(self) -> dict[str, str]:
        return {
            "SSO": f'discoveryProtocol="SAMLDS" discoveryURL="{self.appliance.url}/discovery"',
            "SIGNING": 'signing="true"',
        }

    def policy(self) -> str:
        return f"""
            [[operator]]
            name = "{self.name}"
            roles = ["service"]
            dialect = "saml2"
            {self.peer()}

            [[operator.service]]
            audience = "{self.application}"
            url = "{self.application}"
            attributes = ["PRE"]
            pagm = {{ CONSULTATION = ["*"], GESTION = ["National_dir"] }}
            """


def copy_of(browser: Browser) -> Browser:
    """A browser with a copy of the cookies, which a logout in the original does not remove."""
    copy = Browser()
    copy.session.cookies = browser.session.cookies.copy()
    return copy
