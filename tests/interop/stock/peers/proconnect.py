"""oidc-provider with ProConnect's rules, as an organism's provider. It is not ProConnect."""

import secrets

import requests

from interop.stock.peers.site import Site
from support import Appliance, Browser


class ProConnectLike(Site):
    def __init__(self, appliance: Appliance, client_auth: str) -> None:
        super().__init__(appliance, "proconnect-like.localhost")
        self.variables |= {"CLIENT_ID": "portique", "CLIENT_AUTH": client_auth, "KID": "first"}
        if client_auth != "private_key_jwt":
            self.variables["CLIENT_SECRET"] = secrets.token_hex()

    def start(self) -> None:
        self._server = self.run_node("oidc-provider/proconnect.js")

    def change_key(self, kid: str) -> None:
        """The old key is withdrawn at once."""
        self._server.stop()
        self.variables["KID"] = kid
        self.start()

    def policy(self) -> str:
        secret = self.variables.get("CLIENT_SECRET")
        return f"""
            [[identity_provider]]
            id = "agents"
            name = "provider"
            kind = "organism"
            protocol = "oidc"
            well_known = "{self.url}/.well-known/openid-configuration"
            own_callback = true
            client_id = "{self.variables["CLIENT_ID"]}"
            client_auth = "{self.variables["CLIENT_AUTH"]}"
            {f'client_secret = "{secret}"' if secret else ""}
            scope = "openid given_name usual_name"
            acr_values = "eidas1"
            claims = {{ NOM = "usual_name", PRE = "given_name" }}
            propagate_logout = true
            """

    def asks_to_log_in(self, page: requests.Response) -> bool:
        return page.url.startswith(self.url) and 'type="password"' in page.text

    def log_in(self, browser: Browser, page: requests.Response) -> requests.Response:
        assert self.asks_to_log_in(page), page.text
        return browser.submit(page, password="any")
