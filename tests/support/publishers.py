"""Publishers' platforms on python-cas, pysaml2 and Authlib. Each writes its own policy."""

import json
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import requests
from authlib.integrations.requests_client import OAuth2Session
from authlib.oidc.core import CodeIDToken
from cas import CASClient
from joserfc import jwt
from joserfc.jwk import KeySet

from support.appliance import Appliance
from support.browser import Browser
from support.process import PATIENCE
from support.saml_peer import REDIRECT, SOAP
from support.saml_sp import SamlSp
from support.server import Reply, Request, Server

MATHS = "ark:/99999/maths"
"""Open to everyone in the sample."""
ATLAS = "ark:/99999/atlas"
"""Assigned to elv-1 and ens-1 in 9990001A."""
LABO = "ark:/99999/labo"
"""Floating seats for the pupils of 9990001A."""
DICO = "ark:/99999/dico"
"""Its subscription has expired."""

USUAL = ("IDO", "UAI", "PRO", "NOM", "PRE", "DIV_APP")


class CasPlatform(Server):
    """A visit to `/` signs on, and ends on a page that says "signed on"."""

    def __init__(
        self,
        appliance: Appliance,
        resource: str = MATHS,
        *,
        version: str = "3",
        attributes: Sequence[str] = USUAL,
        platform_id: str = "cas",
        name: str | None = None,
        server_path: str = "/",
    ) -> None:
        super().__init__()
        self._appliance, self._id, self._approved = appliance, platform_id, attributes
        self._options = {"version": version, "server_url": appliance.url + server_path}
        self.client = self._serve("/")
        self.ticket = self.user = ""
        self.attributes: dict[str, Any] | None = None
        self.routes["/logout"] = lambda _: Reply(status=204)
        platform = f'''name = "{name or platform_id}"\nlogout_url = "{self.url}/logout"'''
        _write_policy(
            appliance, "cas", platform, resource, self.url, attributes, platform_id=platform_id
        )

    def add_resource(self, resource: str) -> None:
        """Serves one more resource, on a path of its own."""
        name = resource.rpartition("/")[2]
        self._serve(f"/{name}")
        policy = _resource(resource, self._id, f"{self.url}/{name}", self._approved)
        self._appliance.write_policy(f"{self._id}-{name}", policy)

    def sign_on(self, browser: Browser, resource: str = MATHS) -> dict[str, Any]:
        """Follows the ENT's link, and returns the attributes that python-cas receives."""
        assert browser.get(self._appliance.link(resource)).text == "signed on"
        assert self.attributes
        return self.attributes

    def _serve(self, path: str) -> Any:
        client = CASClient(**self._options, service_url=self.url + path)
        self.routes[path] = lambda request: self._visit(client, request)
        return client

    def _visit(self, client: Any, request: Request) -> Reply:
        if "ticket" not in request.params:
            return Reply.redirect(client.get_login_url())
        self.ticket = request.params["ticket"]
        self.user, self.attributes, _ = client.verify_ticket(self.ticket)
        return Reply("signed on") if self.user else Reply("the ticket is refused", 403)


class SamlPlatform(SamlSp):
    def __init__(
        self,
        directory: Path,
        appliance: Appliance,
        resource: str = MATHS,
        *,
        binding: str = REDIRECT,
        encrypt: bool = True,
        attributes: Sequence[str] = USUAL,
    ) -> None:
        super().__init__(directory, appliance, binding=binding, slo_binding=SOAP)
        platform = f"""
            entity_id = "{self.entity_id}"
            metadata = "{self.metadata_url}"
            encrypt = {json.dumps(encrypt)}
        """
        _write_policy(appliance, "saml", platform, resource, self.url, attributes)


class OidcPlatform(Server):
    """A visit to `/` signs on. The provider's keys are kept until `refresh_metadata`."""

    NATIVE_ID = "app"
    NATIVE_REDIRECT = "example.editeur.app:/callback"

    def __init__(
        self, appliance: Appliance, resource: str = MATHS, *, attributes: Sequence[str] = USUAL
    ) -> None:
        super().__init__()
        self.issuer = f"{appliance.url}/oidc"
        self.resource = resource
        # These characters show whether Basic authentication encodes the secret correctly.
        self.secret = f"{secrets.token_hex(16)}+/="
        self.last: OidcLogin | None = None
        self._published: tuple[dict[str, Any], KeySet] | None = None
        self._logins: dict[str, OidcLogin] = {}
        self.routes["/"] = self._visit
        self.routes["/callback"] = self._callback
        self.routes["/logout"] = lambda _: Reply()
        platform = f"""
            client_id = "web"
            client_secret = "{self.secret}"
            redirect_uris = ["{self.url}/callback"]
            logout_url = "{self.url}/logout"
        """
        app = f'{{ client_id = "{self.NATIVE_ID}", redirect_uris = ["{self.NATIVE_REDIRECT}"] }}'
        _write_policy(
            appliance, "oidc", platform, resource, self.url, attributes, f"native = [{app}]"
        )

    @property
    def configuration(self) -> dict[str, Any]:
        return (self._published or self.refresh_metadata())[0]

    def refresh_metadata(self) -> tuple[dict[str, Any], KeySet]:
        well_known = f"{self.issuer}/.well-known/openid-configuration"
        configuration = requests.get(well_known, timeout=PATIENCE).json()
        keys = requests.get(configuration["jwks_uri"], timeout=PATIENCE).json()
        self._published = (configuration, KeySet.import_key_set(keys))
        return self._published

    def verify(self, token: str) -> jwt.Token:
        _, keys = self._published or self.refresh_metadata()
        return jwt.decode(token, keys, algorithms=["RS256"])

    def web_login(self, authentication: str = "client_secret_basic") -> "OidcLogin":
        return OidcLogin(self, "web", self.secret, f"{self.url}/callback", authentication)

    def native_login(self) -> "OidcLogin":
        return OidcLogin(self, self.NATIVE_ID, None, self.NATIVE_REDIRECT, "none")

    def _visit(self, _: Request) -> Reply:
        login = self.web_login()
        self._logins[login.state] = login
        return Reply.redirect(login.url())

    def _callback(self, request: Request) -> Reply:
        login = self._logins.pop(request.params["state"])
        login.finish(self.url + request.target)
        self.last = login
        return Reply("signed on")


class OidcLogin:
    """One run of the code flow with PKCE, and the tokens that it gave."""

    def __init__(
        self,
        platform: OidcPlatform,
        client_id: str,
        secret: str | None,
        redirect_uri: str,
        authentication: str,
    ) -> None:
        self.platform = platform
        self.state, self._nonce, self._verifier = (secrets.token_urlsafe(40) for _ in range(3))
        self.claims: dict[str, Any] = {}
        self.client = OAuth2Session(
            client_id,
            secret,
            token_endpoint_auth_method=authentication,
            scope="openid ent.gar",
            redirect_uri=redirect_uri,
            code_challenge_method="S256",
            default_timeout=PATIENCE,
            # By default Authlib refuses to send a token that has less than a minute to live.
            leeway=0,
        )

    def url(self, **more: str) -> str:
        url, _ = self.client.create_authorization_url(
            self.platform.configuration["authorization_endpoint"],
            state=self.state,
            nonce=self._nonce,
            code_verifier=self._verifier,
            **more,
        )
        return str(url)

    def finish(self, callback: str) -> None:
        tokens = self.client.fetch_token(
            self.platform.configuration["token_endpoint"],
            authorization_response=callback,
            state=self.state,
            code_verifier=self._verifier,
        )
        self.claims = self._check(tokens["id_token"], self._nonce)

    def refresh(self, refresh_token: str | None = None) -> None:
        endpoint = self.platform.configuration["token_endpoint"]
        self.claims = self._check(self.client.refresh_token(endpoint, refresh_token)["id_token"])

    def userinfo(self, access_mode: str = "web") -> requests.Response:
        asked = {"idRessource": self.platform.resource, "access_mode": access_mode}
        endpoint = self.platform.configuration["userinfo_endpoint"]
        response: requests.Response = self.client.get(endpoint, params=asked)
        return response

    def _check(self, id_token: str, nonce: str | None = None) -> dict[str, Any]:
        token, client_id = self.platform.verify(id_token), self.client.client_id
        wanted = {"iss": {"value": self.platform.issuer}, "aud": {"value": client_id}}
        claims = CodeIDToken(
            token.claims, token.header, wanted, {"nonce": nonce, "client_id": client_id}
        )
        claims.validate()
        return dict(claims)


def _write_policy(
    appliance: Appliance,
    protocol: str,
    platform: str,
    resource: str,
    origin: str,
    attributes: Sequence[str],
    more: str = "",
    platform_id: str | None = None,
) -> None:
    """The platform's id is also the name of its file. By default it is the protocol."""
    platform_id = platform_id or protocol
    appliance.write_policy(
        platform_id,
        f"""
        [[platform]]
        id = "{platform_id}"
        protocol = "{protocol}"
        {platform}
        {_resource(resource, platform_id, f"{origin}/", attributes)}
        {more}
        """,
    )


def _resource(resource: str, platform_id: str, url: str, attributes: Sequence[str]) -> str:
    return f"""
        [[resource]]
        id = "{resource}"
        title = "Ressource {platform_id}"
        platform = "{platform_id}"
        url = "{url}"
        attributes = {json.dumps(list(attributes))}
        attributes_approved = true
        """
