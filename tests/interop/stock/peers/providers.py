"""Stock identity providers, and an application for a foreign one to open."""

import json
import secrets
import shutil
from urllib.parse import parse_qs, urlencode

import requests

from interop.stock.peers.clients import Attributes
from interop.stock.peers.site import FILES, Site
from support import Appliance, Browser, KeyPair, Reply, Server
from support.proxies import nginx


class Provider(Site):
    """Its policy is that of the sample's ENT, and its account the pupil `elv-1`."""

    propagate_logout = False

    def log_in(self, browser: Browser, page: requests.Response) -> requests.Response:
        raise NotImplementedError

    def go_on(self, browser: Browser, page: requests.Response) -> requests.Response:
        """Submits the provider's last page, as its script would in a browser."""
        return page

    def log_out(self, browser: Browser) -> requests.Response:
        """Logs out on the provider's own pages."""
        raise NotImplementedError

    def confirm_logout(self, browser: Browser, page: requests.Response) -> requests.Response:
        return page

    def asks_to_log_in(self, page: requests.Response) -> bool:
        return page.url.startswith(self.url) and 'type="password"' in page.text

    def peer(self) -> str:
        raise NotImplementedError

    def policy(self) -> str:
        return f"""
            [[identity_provider]]
            id = "Z0"
            kind = "ent"
            propagate_logout = {str(self.propagate_logout).lower()}
            {self.peer()}
            """


class SimpleSamlPhp(Provider):
    def __init__(self, appliance: Appliance) -> None:
        super().__init__(appliance, "simplesamlphp.localhost")
        self.entity_id = f"{self.url}/idp"
        self.metadata_url = f"{self.url}/saml2/idp/metadata.php"

    def account(self) -> Attributes:
        return {"idEnt": ["Z0"], "GARPersonIdentifiant": ["elv-1"]}

    def start(self) -> None:
        shutil.copytree(FILES / "simplesamlphp", self.dir, dirs_exist_ok=True)
        KeyPair.self_signed(self.dir, "idp")
        self.fetch_metadata("/sp/metadata")
        self.variables |= {
            "SIMPLESAMLPHP_CONFIG_DIR": str(self.dir),
            "SALT": secrets.token_hex(),
            "ACCOUNT": json.dumps({"user:password": self.account()}),
        }
        self.run_apache("simplesamlphp")

    def log_in(self, browser: Browser, page: requests.Response) -> requests.Response:
        assert self.asks_to_log_in(page), page.text
        return self.go_on(browser, browser.submit(page, username="user", password="password"))

    def go_on(self, browser: Browser, page: requests.Response) -> requests.Response:
        return browser.submit(page)

    def log_out(self, browser: Browser) -> requests.Response:
        query = urlencode({"ReturnTo": f"{self.url}/logout.php"})
        return browser.get(f"{self.url}/saml2/idp/SingleLogoutService.php?{query}")

    def peer(self) -> str:
        return f"""
            protocol = "saml"
            entity_id = "{self.entity_id}"
            metadata = "{self.metadata_url}"
            """


class SimpleSamlPhpOperator(SimpleSamlPhp):
    """Acts as another member's authentication operator, and not as an ENT."""

    def account(self) -> Attributes:
        return {"PRE": ["Anaïs"], "PAGM": ["CONSULTATION"]}

    def policy(self) -> str:
        return f"""
            [[operator]]
            name = "simplesamlphp"
            roles = ["authentication"]
            dialect = "saml2"
            entity_id = "{self.entity_id}"
            metadata = "{self.metadata_url}"
            """


class OidcProvider(Provider):
    def __init__(self, appliance: Appliance) -> None:
        super().__init__(appliance, "oidc-provider.localhost")
        self.variables |= {"CLIENT_ID": "portique", "CLIENT_SECRET": secrets.token_hex()}

    def start(self) -> None:
        self.run_node("oidc-provider/ent.js")

    def log_in(self, browser: Browser, page: requests.Response) -> requests.Response:
        assert self.asks_to_log_in(page), page.text
        consent = browser.submit(page, login="elv-1", password="any")
        return browser.submit(consent)

    def log_out(self, browser: Browser) -> requests.Response:
        return self.confirm_logout(browser, browser.get(f"{self.url}/session/end"))

    def confirm_logout(self, browser: Browser, page: requests.Response) -> requests.Response:
        assert page.url.startswith(f"{self.url}/session/end"), page.text
        return browser.submit(page, logout="yes")

    def peer(self) -> str:
        return f"""
            protocol = "oidc"
            well_known = "{self.url}/.well-known/openid-configuration"
            client_id = "{self.variables["CLIENT_ID"]}"
            client_secret = "{self.variables["CLIENT_SECRET"]}"
            """


class ProtectedApplication(Site):
    """Shows the headers that it gets from an nginx which asks `/auth`."""

    def __init__(self, appliance: Appliance) -> None:
        # The appliance's own host, so that its cookie reaches nginx.
        super().__init__(appliance, "127.0.0.1")

    def start(self) -> None:
        application = self._stack.enter_context(Server())
        application.routes["/"] = lambda request: Reply(json.dumps(request.headers))
        self._stack.enter_context(nginx(self.dir, self.url, self.appliance, application))

    def policy(self) -> str:
        return f"""
            [[application]]
            name = "application"
            audience = "{self.url}"
            url = "{self.url}/"
            require_pagm = ["CONSULTATION"]
            """


class OwnApplication(ProtectedApplication):
    """Open to all of the organism's people, whose attributes it gets."""

    def __init__(self, appliance: Appliance, released: list[str]) -> None:
        super().__init__(appliance)
        self.released = released

    def policy(self) -> str:
        return f"""
            {super().policy()}
            pagm = {{ CONSULTATION = ["*"] }}
            attributes = {self.released}
            """

    def enter(self, browser: Browser) -> requests.Response:
        """Chooses our own organism on the discovery page."""
        operators = browser.get(self.url)
        return browser.submit(operators, operator=f"{self.appliance.url}/idp/metadata")

    def attributes(self, page: requests.Response) -> Attributes:
        assert (page.url, page.status_code) == (f"{self.url}/", 200), page.text
        given = parse_qs(page.json()["x-gar-auth-attributes"])
        return {name: sorted(values) for name, values in given.items()}
