"""LemonLDAP::NG as an organism's own CAS server."""

import json
from pathlib import Path

import requests

from interop.stock.peers.site import Site
from support import Appliance, Browser

PORTAL = Path("/usr/share/lemonldap-ng/portal/htdocs/index.psgi")
HOST = "lemonldap.localhost"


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
            "issuerDBCASActivation": 1,
            "casAccessControlPolicy": "error",
            "casStrictMatching": 1,
            "casBackChannelSingleLogout": 1,
            "casAppMetaDataOptions": {
                "portique": {"casAppMetaDataOptionsService": f"{self.appliance.url}/rp/cas/"}
            },
            "casAppMetaDataExportedVars": {
                "portique": {"sn": "surname", "cn": "cn", "mail": "mail", "groups": "groups"}
            },
        }

    def policy(self) -> str:
        return f"""
            [[identity_provider]]
            id = "agents"
            name = "lemonldap"
            kind = "organism"
            protocol = "cas"
            server = "{self.url}/cas"
            propagate_logout = true
            claims = {{ NOM = "sn", NAME = "cn", GROUPS = "groups" }}
            """

    def asks_to_log_in(self, page: requests.Response) -> bool:
        return page.url.startswith(self.url) and 'name="password"' in page.text

    def log_in(self, browser: Browser, page: requests.Response) -> requests.Response:
        assert self.asks_to_log_in(page), page.text
        return browser.submit(page, user="rtyler", password="rtyler")
