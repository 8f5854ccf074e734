"""The mock OpenID Connect provider. It asks for no password: tests say who is there."""

import secrets
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import requests
from joserfc import jwt
from joserfc.jwk import RSAKey

from support.appliance import Appliance
from support.keys import KeyPair
from support.process import PATIENCE
from support.server import Reply, Request, Server

CLIENT_ID = "portique"
KEY_ID = "ent"
LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout"


@dataclass(frozen=True)
class ProviderSession:
    sub: str
    sid: str


def authorization_code(person: str, nonce: str) -> str:
    """The code holds all that the ID token needs, so a load test can skip the login page."""
    return f"{person} {nonce}"


class OidcIdp(Server):
    """An organism's provider. A person's family name is their id in capitals."""

    def __init__(self, directory: Path, person: str) -> None:
        super().__init__()
        self.person = person
        self.sessions: list[ProviderSession] = []
        """One for each ID token, in order."""
        keys = KeyPair.self_signed(directory, f"oidc-{self.port}")
        self._key = RSAKey.import_key(keys.key.read_bytes())
        public_key = self._key.as_dict(private=False, kid=KEY_ID)
        self.routes["/.well-known/openid-configuration"] = self._configuration
        self.routes["/jwks"] = lambda _: Reply.json({"keys": [public_key]})
        self.routes["/authorize"] = self._authorize
        self.routes["/token"] = self._token

    def sign_in_as(self, person: str) -> None:
        self.person = person

    def _configuration(self, _: Request) -> Reply:
        return Reply.json(
            {
                "issuer": self.url,
                "authorization_endpoint": f"{self.url}/authorize",
                "token_endpoint": f"{self.url}/token",
                "jwks_uri": f"{self.url}/jwks",
            }
        )

    def _authorize(self, request: Request) -> Reply:
        params = request.params
        query = {"code": authorization_code(self.person, params["nonce"]), "state": params["state"]}
        return Reply.redirect(f"{params['redirect_uri']}?{urlencode(query)}")

    def _token(self, request: Request) -> Reply:
        person, nonce = request.params["code"].split()
        session = ProviderSession(sub=person, sid=secrets.token_hex(16))
        self.sessions.append(session)
        identity = self._identity(person)
        id_token = self._sign(**identity, sub=session.sub, sid=session.sid, nonce=nonce)
        return Reply.json({"id_token": id_token})

    def _identity(self, person: str) -> dict[str, Any]:
        return {"family_name": person.upper(), "groups": ["staff"]}

    def _sign(self, **claims: Any) -> str:
        now = int(time.time())
        claims |= {"iss": self.url, "aud": CLIENT_ID, "iat": now, "exp": now + 300}
        return jwt.encode({"alg": "RS256", "kid": KEY_ID}, claims, self._key)


class OidcEnt(OidcIdp):
    """The ENT of one project. It writes its own policy into the appliance."""

    def __init__(self, directory: Path, appliance: Appliance, project: str = "Z0") -> None:
        super().__init__(directory, "elv-1")
        self.project = project
        self._logout_url = f"{appliance.url}/rp/logout/back"
        appliance.write_policy(
            f"ent-{project}",
            f"""
            [[identity_provider]]
            id = "{project}"
            kind = "ent"
            protocol = "oidc"
            well_known = "{self.url}/.well-known/openid-configuration"
            client_id = "{CLIENT_ID}"
            client_secret = "{secrets.token_hex(16)}"
            """,
        )

    def log_out(self, **claims: str) -> requests.Response:
        """Sends a back-channel logout token that names a `sid`, a `sub` or both."""
        token = self._sign(**claims, jti=secrets.token_hex(16), events={LOGOUT_EVENT: {}})
        return requests.post(self._logout_url, data={"logout_token": token}, timeout=PATIENCE)

    def _identity(self, person: str) -> dict[str, Any]:
        return {"idEnt": self.project, "GARPersonIdentifiant": person}
