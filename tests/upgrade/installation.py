"""An appliance that is about to be upgraded, with one partner of each kind and their users."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import requests

from support import Appliance, Browser, Ent, OidcEnt, binary, error_code, wait_for
from support.oidc_idp import ProviderSession
from support.publishers import (
    ATLAS,
    LABO,
    MATHS,
    CasPlatform,
    OidcLogin,
    OidcPlatform,
    SamlPlatform,
)
from support.saml_peer import REDIRECT, SOAP
from support.saml_sp import SamlSp

SUBSCRIPTIONS = Path(__file__).with_name("subscriptions.csv")
HISTOIRE, ANGLAIS = "ark:/99999/histoire", "ark:/99999/anglais"

SAML_USER, OIDC_USER = "Z0/elv-1", "A1/elv-1"
"""Two pupils of the sample. The first has a SAML ENT, and the second an OIDC ENT."""
SCHOOLS = {"Z0": "9990001A", "A1": "9990004D"}

SignOn = tuple[str, ...]
"""A participant's name, then what its logout notice must hold."""


@dataclass
class User:
    """One session, as its browser and its partners know it."""

    name: str
    school: str
    browser: Browser = field(default_factory=Browser)
    cookie: str = ""
    """A copy of the session's cookie, since a logout removes the browser's own."""
    ent_logout_url: str = ""
    oidc_session: ProviderSession | None = None
    member_logout_url: str = ""
    sign_ons: set[SignOn] = field(default_factory=set)
    oidc_logins: list[OidcLogin] = field(default_factory=list)

    def sign_ons_except(self, participant: str) -> set[SignOn]:
        return {sign_on for sign_on in self.sign_ons if sign_on[0] != participant}


class Installation:
    def __init__(self, directory: Path, appliance: Appliance, stack: ExitStack) -> None:
        self.appliance = appliance
        start = stack.enter_context
        self.saml_ent = start(Ent(directory, appliance, "Z0"))
        self.oidc_ent = start(OidcEnt(directory, appliance, "A1"))
        self.cas = start(CasPlatform(appliance, MATHS))
        self.floating = start(CasPlatform(appliance, LABO, platform_id="floating"))
        self.assigned = start(CasPlatform(appliance, ATLAS, platform_id="assigned"))
        self.saml = start(SamlPlatform(directory, appliance, HISTOIRE))
        self.oidc = start(OidcPlatform(appliance, ANGLAIS))
        self.member = start(SamlSp(directory, appliance, slo_binding=REDIRECT))
        self.soap_member = start(SamlSp(directory, appliance, slo_binding=SOAP))
        for name, member in self._members().items():
            convention = ("--name", name, "--dialect", "saml2", "--attributes", "NOM,PRE")
            appliance.join(member.metadata_url, *convention)
        appliance.import_sample()
        appliance.run("import", SUBSCRIPTIONS)

    def stop_and_replace_binary(self, *, crash: bool = False) -> None:
        assert self.appliance.program != binary(), "the appliance is already upgraded"
        self._stop(crash)
        self.appliance.program = binary()

    def upgrade(self, *, crash: bool = False) -> None:
        self.stop_and_replace_binary(crash=crash)
        self.appliance.start()

    def restart(self, *, crash: bool = False) -> None:
        self._stop(crash)
        self.appliance.start()

    def new_user(self, name: str, school: str | None = None) -> User:
        """Has no session yet. The ENT will authenticate this person at its next login."""
        project, person = name.split("/")
        (self.saml_ent if project == "Z0" else self.oidc_ent).sign_in_as(person)
        return User(name, school or SCHOOLS[project])

    def log_in(self, name: str, school: str | None = None) -> User:
        """Opens a session, with one CAS sign-on."""
        user = self.new_user(name, school)
        self.sign_on_by_cas(user)
        user.cookie = user.browser.session.cookies["GAR_USER"]
        if name.startswith("Z0/"):
            user.ent_logout_url = self.saml_ent.logout_url_for_last()
        else:
            user.oidc_session = self.oidc_ent.sessions[-1]
        return user

    def full_session(self, name: str) -> User:
        """Opens a session, with a sign-on at each kind of participant."""
        user = self.log_in(name)
        self.sign_on_everywhere(user)
        return user

    def open(self, user: User, resource: str) -> requests.Response:
        return user.browser.get(self.appliance.link(resource, user.school))

    def sign_on_by_cas(self, user: User) -> None:
        _assert_signed_on(self.open(user, MATHS))
        user.sign_ons.add(("cas", self.cas.ticket))

    def sign_on_everywhere(self, user: User) -> Mapping[str, Any]:
        """Returns what each participant learnt of the user, opaque ids included."""
        self.sign_on_by_cas(user)
        _assert_signed_on(self.open(user, HISTOIRE))
        _assert_signed_on(self.open(user, ANGLAIS))
        login = self.oidc.last
        assert login
        user.oidc_logins.append(login)
        user.sign_ons.add(("oidc", login.claims["sub"], login.claims["sid"]))
        for member in self._members().values():
            _assert_signed_on(user.browser.get(member.url))
        user.member_logout_url = self.member.logout_url_for_last()
        for name, service in self._saml_services().items():
            session = service.responses[-1].session_info()
            user.sign_ons.add((name, _name_id(session["name_id"]), session["session_index"]))
        userinfo = login.userinfo().json()
        # This is the only claim that belongs to the session and not to the person.
        del userinfo["auth_time"]
        return {
            "CAS user": self.cas.user,
            "cas": self.cas.attributes,
            "sub": login.claims["sub"],
            "oidc": userinfo,
            **{name: service.attributes for name, service in self._saml_services().items()},
        }

    def is_live(self, user: User) -> bool:
        """The home page removes a cookie that opens no session, and changes nothing else."""
        page = Browser().step("GET", self.appliance.url, cookies={"GAR_USER": user.cookie})
        assert page.status_code == 200
        return "GAR_USER=" not in page.headers.get("set-cookie", "")

    def assert_ended(self, user: User) -> None:
        assert not self.is_live(user)
        assert {login.userinfo().status_code for login in user.oidc_logins} == {401}

    def login_count(self) -> int:
        """How many times the two ENTs have authenticated somebody."""
        return len(self.saml_ent.authn_requests) + len(self.oidc_ent.sessions)

    def notified(self) -> set[SignOn]:
        """The sign-ons that participants have been told to end."""
        told: set[SignOn] = set()
        for request in self.cas.received("/logout"):
            tickets = re.findall(r"SessionIndex>([^<]+)</", request.params["logoutRequest"])
            told |= {("cas", ticket) for ticket in tickets}
        for request in self.oidc.received("/logout"):
            claims = self.oidc.verify(request.params["logout_token"]).claims
            told.add(("oidc", claims["sub"], claims["sid"]))
        for name, service in self._saml_services().items():
            for asked in service.logout_requests:
                told |= {(name, _name_id(asked.name_id), it.text) for it in asked.session_index}
        return told

    def assert_notified(self, expected: set[SignOn]) -> None:
        """These sign-ons get a notice, and no others."""
        try:
            wait_for(lambda: expected <= self.notified(), "every participant was told")
        finally:
            assert self.notified() == expected

    def _stop(self, crash: bool) -> None:
        if crash:
            # Sessions are written in the background. /readyz answers once they are on the disk.
            assert self.appliance.is_ready()
            self.appliance.kill()
        else:
            self.appliance.stop()

    def _members(self) -> dict[str, SamlSp]:
        return {"member": self.member, "soap-member": self.soap_member}

    def _saml_services(self) -> dict[str, SamlSp]:
        return {"saml": self.saml, **self._members()}


def _assert_signed_on(page: requests.Response) -> None:
    assert page.text == "signed on", (page.url, page.status_code, error_code(page))


def _name_id(name_id: Any) -> str:
    """Partners compare the whole NameID, with its format and qualifiers."""
    return f"{name_id.text} {name_id.format} {name_id.name_qualifier} {name_id.sp_name_qualifier}"
