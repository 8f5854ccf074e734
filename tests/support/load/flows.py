"""The steps of a sign-on, as a browser and a publisher take them."""

import base64
import html
import json
import re
import time
from dataclasses import dataclass, field
from urllib.parse import urlencode

from support.load.connection import Connection, HttpRequest, HttpResponse, Interrupted
from support.load.dataset import SCHOOL, ark
from support.load.publishers import SECRET, MockPublishers, claims_of
from support.oidc_idp import authorization_code

TOKEN_ENDPOINT = "/oidc/oidcAccessToken"


@dataclass(eq=False)
class Session:
    pupil: str
    cookie: str
    opened_at: float = field(default_factory=time.monotonic)
    logout_sent: bool = False
    """A logout was sent, and not acknowledged."""
    sign_ons: dict[str, tuple[str, float]] = field(default_factory=dict)
    """For each protocol, the latest sign-on: what its logout notice will name, and its time."""

    def request(self, target: str) -> HttpRequest:
        return HttpRequest(target, headers={"Cookie": f"GAR_USER={self.cookie}"})


@dataclass(eq=False)
class Credential:
    """A ticket, a code, a refresh token or a SAML request. It must be accepted at most once."""

    kind: str
    request: HttpRequest

    def is_accepted_in(self, response: HttpResponse) -> bool:
        """Fails on a response that is neither the protocol's success nor its refusal."""
        if self.kind == "ticket":
            text, yes, no = response.text, "authenticationSuccess", "INVALID_TICKET"
        elif self.kind == "SAML request":
            text, yes, no = saml_response(response), "status:Success", "status:Requester"
        else:
            text, yes, no = response.text, "access_token", "invalid_grant"
        expect(yes in text or no in text, response, f"a verdict on a {self.kind}")
        return yes in text


class Flows:
    def __init__(self, port: int, publishers: MockPublishers) -> None:
        self.connection = Connection(port)
        self.publishers = publishers
        self.nodes: set[str] = set()
        """The cluster nodes that have answered."""

    def request(self, request: HttpRequest) -> HttpResponse:
        response = self.connection.request(request)
        self.nodes.add(response.node)
        return response

    def try_login(self, pupil: str) -> HttpResponse:
        sent = self.request(HttpRequest(entry("cas")))
        expect("nonce" in sent.redirect, sent, "a redirect to the ENT")
        code = authorization_code(pupil, sent.redirect["nonce"])
        query = {"state": sent.redirect["state"], "code": code}
        cookie = f"PORTIQUE_BROWSER={sent.cookie('PORTIQUE_BROWSER')}"
        return self.request(
            HttpRequest(f"/rp/callback?{urlencode(query)}", headers={"Cookie": cookie})
        )

    def login(self, pupil: str) -> Session:
        response = self.try_login(pupil)
        expect(response.status < 400 and bool(response.cookie("GAR_USER")), response, "a session")
        return Session(pupil, response.cookie("GAR_USER") or "")

    def is_live(self, session: Session) -> bool:
        """The home page removes a cookie that opens nothing, and changes no session."""
        response = self.request(session.request("/"))
        expect(response.status == 200, response, "the home page")
        return response.cookie("GAR_USER") is None

    def logout(self, session: Session) -> None:
        response = self.request(session.request("/logout"))
        expect(response.status < 400, response, "a logout")

    def try_cas(self, session: Session, resource: str) -> HttpResponse:
        return self.request(session.request(f"/login?service={self.publishers.url}/{resource}"))

    def new_credential(self, session: Session, protocol: str) -> Credential:
        """Starts a sign-on, and returns the credential with which `redeem` finishes it."""
        if protocol == "saml":
            return Credential("SAML request", session.request(self.publishers.authn_request()))
        url = f"{self.publishers.url}/{protocol}"
        if protocol == "cas":
            response = self.try_cas(session, "cas")
            expect("ticket" in response.redirect, response, "a ticket")
            query = f"service={url}&ticket={response.redirect['ticket']}"
            return Credential("ticket", HttpRequest(f"/p3/serviceValidate?{query}"))
        query = f"client_id=web&response_type=code&scope=openid&redirect_uri={url}"
        response = self.request(session.request(f"/oidc/authorize?{query}"))
        expect("code" in response.redirect, response, "a code")
        grant = {"grant_type": "authorization_code", "code": response.redirect["code"]}
        return _grant("code", **grant, redirect_uri=url)

    def redeem(self, credential: Credential) -> HttpResponse:
        response = self.request(credential.request)
        expect(
            credential.is_accepted_in(response), response, f"a new {credential.kind} to be accepted"
        )
        return response

    def userinfo(self, tokens: HttpResponse) -> HttpResponse:
        bearer = {"Authorization": f"Bearer {json.loads(tokens.text)['access_token']}"}
        target = f"/oidc/oidcProfile?idRessource={ark('oidc')}&access_mode=web"
        return self.request(HttpRequest(target, headers=bearer))


def entry(resource: str) -> str:
    school = base64.b64encode(SCHOOL.encode()).decode()
    return f"/domaineGar?idRessource={ark(resource)}&idEtab={school}"


def refresh_token(tokens: HttpResponse) -> Credential:
    token = json.loads(tokens.text)["refresh_token"]
    return _grant("refresh token", grant_type="refresh_token", refresh_token=token)


def notice_for(credential: Credential, response: HttpResponse) -> str:
    """What the logout notice of this sign-on will name."""
    if credential.kind == "ticket":
        return credential.request.target.rpartition("=")[2]
    if credential.kind == "SAML request":
        return str(re.findall(r'SessionIndex="([^"]+)"', saml_response(response))[0])
    return str(claims_of(json.loads(response.text)["id_token"])["sid"])


def saml_response(response: HttpResponse) -> str:
    found = re.search(r'name="SAMLResponse" value="([^"]+)"', response.text)
    return base64.b64decode(html.unescape(found[1])).decode() if found else ""


def expect(holds: bool, response: HttpResponse, what: str) -> None:
    if not holds and response.resent:
        raise Interrupted("used by a node that died")
    assert holds, f"expected {what}, and got {response}"


def _grant(kind: str, /, **form: str) -> Credential:
    return Credential(
        kind, HttpRequest(TOKEN_ENDPOINT, form | {"client_id": "web", "client_secret": SECRET})
    )
