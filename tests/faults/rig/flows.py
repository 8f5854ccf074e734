"""The steps of a sign-on, as a browser and a publisher take them."""

import base64
import html
import json
import re
import time
from dataclasses import dataclass, field
from urllib.parse import urlencode

from faults.rig.district import SCHOOL, ark
from faults.rig.partners import SECRET, Partners, claims_of
from faults.rig.wire import Answer, Call, Interrupted, Wire

TOKEN_ENDPOINT = "/oidc/oidcAccessToken"


@dataclass(eq=False)
class Session:
    pupil: str
    cookie: str
    opened_at: float = field(default_factory=time.monotonic)
    leaving: bool = False
    """A logout was sent, and not acknowledged."""
    sign_ons: dict[str, tuple[str, float]] = field(default_factory=dict)
    """The latest on each protocol: what its logout notice will name, and when it was made."""

    def call(self, target: str) -> Call:
        return Call(target, headers={"Cookie": f"GAR_USER={self.cookie}"})


@dataclass(eq=False)
class Voucher:
    """What must be honoured once at most: a ticket, a code, a refresh token or a SAML request."""

    kind: str
    call: Call

    def is_honoured_by(self, answer: Answer) -> bool:
        """Anything but the protocol's own yes or no fails."""
        if self.kind == "ticket":
            text, yes, no = answer.text, "authenticationSuccess", "INVALID_TICKET"
        elif self.kind == "SAML request":
            text, yes, no = saml_response(answer), "status:Success", "status:Requester"
        else:
            text, yes, no = answer.text, "access_token", "invalid_grant"
        expect(yes in text or no in text, answer, f"a verdict on a {self.kind}")
        return yes in text


class Flows:
    def __init__(self, port: int, partners: Partners) -> None:
        self.wire = Wire(port)
        self.partners = partners
        self.nodes: set[str] = set()
        """Those that have answered."""

    def ask(self, call: Call) -> Answer:
        answer = self.wire.ask(call)
        self.nodes.add(answer.node)
        return answer

    def try_login(self, pupil: str) -> Answer:
        sent = self.ask(Call(entry("cas")))
        expect("nonce" in sent.redirect, sent, "a redirect to the ENT")
        query = {"state": sent.redirect["state"], "code": f"{pupil} {sent.redirect['nonce']}"}
        cookie = f"PORTIQUE_BROWSER={sent.cookie('PORTIQUE_BROWSER')}"
        return self.ask(Call(f"/rp/callback?{urlencode(query)}", headers={"Cookie": cookie}))

    def login(self, pupil: str) -> Session:
        answer = self.try_login(pupil)
        expect(answer.status < 400 and bool(answer.cookie("GAR_USER")), answer, "a session")
        return Session(pupil, answer.cookie("GAR_USER") or "")

    def is_live(self, session: Session) -> bool:
        """The home page removes a cookie that opens nothing, and changes no session."""
        answer = self.ask(session.call("/"))
        expect(answer.status == 200, answer, "the home page")
        return answer.cookie("GAR_USER") is None

    def logout(self, session: Session) -> None:
        answer = self.ask(session.call("/logout"))
        expect(answer.status < 400, answer, "a logout")

    def try_cas(self, session: Session, resource: str) -> Answer:
        return self.ask(session.call(f"/login?service={self.partners.url}/{resource}"))

    def voucher(self, session: Session, protocol: str) -> Voucher:
        """The first half of a sign-on."""
        if protocol == "saml":
            return Voucher("SAML request", session.call(self.partners.authn_request()))
        url = f"{self.partners.url}/{protocol}"
        if protocol == "cas":
            answer = self.try_cas(session, "cas")
            expect("ticket" in answer.redirect, answer, "a ticket")
            query = f"service={url}&ticket={answer.redirect['ticket']}"
            return Voucher("ticket", Call(f"/p3/serviceValidate?{query}"))
        query = f"client_id=web&response_type=code&scope=openid&redirect_uri={url}"
        answer = self.ask(session.call(f"/oidc/authorize?{query}"))
        expect("code" in answer.redirect, answer, "a code")
        grant = {"grant_type": "authorization_code", "code": answer.redirect["code"]}
        return _grant("code", **grant, redirect_uri=url)

    def redeem(self, voucher: Voucher) -> Answer:
        answer = self.ask(voucher.call)
        expect(voucher.is_honoured_by(answer), answer, f"a new {voucher.kind} to be honoured")
        return answer

    def userinfo(self, tokens: Answer) -> Answer:
        bearer = {"Authorization": f"Bearer {json.loads(tokens.text)['access_token']}"}
        target = f"/oidc/oidcProfile?idRessource={ark('oidc')}&access_mode=web"
        return self.ask(Call(target, headers=bearer))


def entry(resource: str) -> str:
    school = base64.b64encode(SCHOOL.encode()).decode()
    return f"/domaineGar?idRessource={ark(resource)}&idEtab={school}"


def refresh_token(tokens: Answer) -> Voucher:
    token = json.loads(tokens.text)["refresh_token"]
    return _grant("refresh token", grant_type="refresh_token", refresh_token=token)


def notice_for(voucher: Voucher, answer: Answer) -> str:
    """What the logout notice of this sign-on will name."""
    if voucher.kind == "ticket":
        return voucher.call.target.rpartition("=")[2]
    if voucher.kind == "SAML request":
        return str(re.findall(r'SessionIndex="([^"]+)"', saml_response(answer))[0])
    return str(claims_of(json.loads(answer.text)["id_token"])["sid"])


def saml_response(answer: Answer) -> str:
    found = re.search(r'name="SAMLResponse" value="([^"]+)"', answer.text)
    return base64.b64decode(html.unescape(found[1])).decode() if found else ""


def expect(holds: bool, answer: Answer, what: str) -> None:
    if not holds and answer.resent:
        raise Interrupted("spent by a node that died")
    assert holds, f"expected {what}, and got {answer}"


def _grant(kind: str, /, **form: str) -> Voucher:
    return Voucher(kind, Call(TOKEN_ENDPOINT, form | {"client_id": "web", "client_secret": SECRET}))
