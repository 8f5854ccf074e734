"""LemonLDAP::NG as an organism's own provider, in each of its three protocols."""

import json
import re
import secrets
from html import unescape
from pathlib import Path

import requests

from interop.stock.peers.site import Site
from support import Appliance, Browser, KeyPair
from support.keys import openssl

PORTAL = Path("/usr/share/lemonldap-ng/portal/htdocs/index.psgi")
HOST = "lemonldap.localhost"
RELEASED = {"sn": "surname", "cn": "cn", "mail": "mail", "groups": "groups"}
"""Each released name, and the session variable that it is read from."""


class LemonLdap(Site):
    """Its account is the demonstration user `rtyler`. It calls no server but the appliance."""

    def __init__(self, appliance: Appliance) -> None:
        super().__init__(appliance, HOST)

    def start(self) -> None:
        assert PORTAL.is_file(), "LemonLDAP::NG is not installed: run scripts/test"
        for folder in ["sessions", "locks"]:
            (self.dir / folder).mkdir()
        # LemonLDAP::NG would send the characters of JSON escapes in Latin-1.
        configuration = json.dumps(self.configuration(), ensure_ascii=False)
        (self.dir / "lmConf-1.json").write_text(configuration, encoding="utf-8")
        self.variables["LLNG_DEFAULTCONFFILE"] = str(self.render("lemonldap/lemonldap.ini"))
        options = ["--env", "deployment", "--listen", f"127.0.0.1:{self.port}"]
        self.run("plackup", *options, PORTAL).wait_for_port(self.port)

    def configuration(self) -> dict[str, object]:
        storage = {"Directory": f"{self.dir}/sessions", "LockDirectory": f"{self.dir}/locks"}
        return {
            "cfgNum": 1,
            "cfgDate": 1,
            "portal": f"{self.url}/",
            "domain": HOST,
            "key": "only-for-this-test",
            "authentication": "Demo",
            "userDB": "Same",
            "passwordDB": "Null",
            "registerDB": "Null",
            "whatToTrace": "uid",
            "macros": {"surname": "'Lefèvre'"},
            "reloadUrls": {},
            "locationRules": {},
            "localSessionStorage": "",
            "globalStorage": "Apache::Session::File",
            "globalStorageOptions": storage,
            "persistentStorage": "Apache::Session::File",
            "persistentStorageOptions": storage,
            **self.issuer(),
        }

    def issuer(self) -> dict[str, object]:
        """The part of its configuration that belongs to one protocol."""
        raise NotImplementedError

    def peer(self) -> str:
        raise NotImplementedError

    def policy(self) -> str:
        return f"""
            [[identity_provider]]
            id = "agents"
            name = "lemonldap"
            kind = "organism"
            propagate_logout = true
            claims = {{ NOM = "sn", NAME = "cn", GROUPS = "groups" }}
            {self.peer()}
            """

    def asks_to_log_in(self, page: requests.Response) -> bool:
        return page.url.startswith(self.url) and 'name="password"' in page.text

    def log_in(self, browser: Browser, page: requests.Response) -> requests.Response:
        assert self.asks_to_log_in(page), page.text
        return self.go_on(browser, browser.submit(page, user="rtyler", password="rtyler"))

    def go_on(self, browser: Browser, page: requests.Response) -> requests.Response:
        """On a page of the portal, loads the frames and sends the form, as a browser would."""
        if not page.url.startswith(self.url):
            return page
        for frame in re.findall('<iframe[^>]* src="([^"]+)"', page.text):
            assert frame.startswith(self.appliance.url), frame
            browser.get(unescape(frame)).raise_for_status()
        return browser.submit(page) if 'id="form"' in page.text else page


class LemonLdapCas(LemonLdap):
    def issuer(self) -> dict[str, object]:
        return {
            "issuerDBCASActivation": 1,
            "casAccessControlPolicy": "error",
            "casStrictMatching": 1,
            "casBackChannelSingleLogout": 1,
            "casAppMetaDataOptions": {
                "portique": {"casAppMetaDataOptionsService": f"{self.appliance.url}/rp/cas/"}
            },
            "casAppMetaDataExportedVars": {"portique": RELEASED},
        }

    def peer(self) -> str:
        return f"""
            protocol = "cas"
            server = "{self.url}/cas"
            """


class LemonLdapSaml(LemonLdap):
    def issuer(self) -> dict[str, object]:
        keys = KeyPair.self_signed(self.dir, "idp")
        self.fetch_metadata("/sp/metadata")
        return {
            "issuerDBSAMLActivation": 1,
            "samlServicePrivateKeySig": keys.key.read_text(),
            "samlServicePublicKeySig": keys.certificate.read_text(),
            "samlSPMetaDataXML": {
                "portique": {"samlSPMetaDataXML": (self.dir / "portique.xml").read_text()}
            },
            "samlSPMetaDataExportedAttributes": {
                "portique": {variable: f"1;{name}" for name, variable in RELEASED.items()}
            },
            "samlSPMetaDataOptions": {
                "portique": {
                    "samlSPMetaDataOptionsCheckSSOMessageSignature": 1,
                    "samlSPMetaDataOptionsCheckSLOMessageSignature": 1,
                    "samlSPMetaDataOptionsSignSSOMessage": -1,
                    "samlSPMetaDataOptionsSignSLOMessage": -1,
                    "samlSPMetaDataOptionsEncryptionMode": "assertion",
                    "samlSPMetaDataOptionsForceUTF8": 1,
                }
            },
        }

    def peer(self) -> str:
        return f"""
            protocol = "saml"
            entity_id = "{self.url}/saml/metadata"
            metadata = "{self.url}/saml/metadata"
            """


class LemonLdapOidc(LemonLdap):
    algorithm = "RS256"

    def __init__(self, appliance: Appliance) -> None:
        super().__init__(appliance)
        self.secret = secrets.token_hex()

    def issuer(self) -> dict[str, object]:
        keys = KeyPair.self_signed(self.dir, "op")
        ours = f"{self.appliance.url}/rp"
        return {
            "issuerDBOpenIDConnectActivation": 1,
            "oidcServicePrivateKeySig": keys.key.read_text(),
            "oidcServicePublicKeySig": openssl("pkey", "-in", keys.key, "-pubout"),
            "oidcServiceKeyIdSig": "first",
            "oidcRPMetaDataExportedVars": {"portique": RELEASED},
            "oidcRPMetaDataOptionsExtraClaims": {"portique": {"agent": " ".join(RELEASED)}},
            "oidcRPMetaDataOptions": {
                "portique": {
                    "oidcRPMetaDataOptionsClientID": "portique",
                    "oidcRPMetaDataOptionsClientSecret": self.secret,
                    "oidcRPMetaDataOptionsIDTokenSignAlg": self.algorithm,
                    "oidcRPMetaDataOptionsRedirectUris": f"{ours}/callback/agents",
                    "oidcRPMetaDataOptionsPostLogoutRedirectUris": f"{ours}/logout/done",
                    "oidcRPMetaDataOptionsLogoutType": "front",
                    "oidcRPMetaDataOptionsLogoutUrl": f"{ours}/logout/front",
                    "oidcRPMetaDataOptionsBypassConsent": 1,
                    "oidcRPMetaDataOptionsLogoutBypassConfirm": 1,
                }
            },
        }

    def peer(self) -> str:
        return f"""
            protocol = "oidc"
            well_known = "{self.url}/.well-known/openid-configuration"
            own_callback = true
            client_id = "portique"
            client_secret = "{self.secret}"
            scope = "openid agent"
            """


class LemonLdapOidcHs512(LemonLdapOidc):
    """Signs ID tokens with the client's secret."""

    algorithm = "HS512"

    def peer(self) -> str:
        return f'{super().peer()}id_token_algorithms = ["{self.algorithm}"]'
