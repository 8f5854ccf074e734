"""Authlib as a publisher's web client and as its native app."""

import base64
from collections.abc import Iterator

import pytest
from authlib.integrations.base_client import OAuthError
from authlib.oidc.discovery import OpenIDProviderMetadata

from support import Appliance, Browser, Ent
from support.publishers import MATHS, OidcLogin, OidcPlatform

SCHOOL = base64.b64encode(b"9990001A").decode()


@pytest.fixture
def platform(appliance: Appliance, ent: Ent) -> Iterator[OidcPlatform]:
    with OidcPlatform(appliance) as platform:
        appliance.start()
        yield platform


def run(login: OidcLogin, browser: Browser) -> OidcLogin:
    last = browser.get(login.url(idEtab=SCHOOL), stop_at=login.client.redirect_uri)
    login.finish(last.headers["location"])
    return login


def test_the_configuration_is_valid(
    platform: OidcPlatform, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
    OpenIDProviderMetadata(platform.configuration).validate()
    assert platform.configuration["issuer"] == platform.issuer


def test_a_pupil_enters_by_the_ent_s_link(
    appliance: Appliance, platform: OidcPlatform, browser: Browser
) -> None:
    assert browser.get(appliance.link(MATHS)).text == "signed on"
    user = platform.last.userinfo().json()
    assert user["sub"] == platform.last.claims["sub"]
    assert (user["PRE"], user["UAI"]) == ("Zoé", "9990001A")
    assert sorted(user["DIV_APP"]) == ["6_LV1||6A##6 A", "6_LV1||6B##6 B"]


@pytest.mark.parametrize("authentication", ["client_secret_basic", "client_secret_post"])
def test_the_web_client_needs_its_secret(
    platform: OidcPlatform, browser: Browser, authentication: str
) -> None:
    assert run(platform.web_login(authentication), browser).userinfo().ok
    platform.secret = "another"
    with pytest.raises(OAuthError, match="invalid_client"):
        run(platform.web_login(authentication), browser)


@pytest.mark.parametrize("native", [False, True], ids=["web", "native"])
def test_a_refresh_token_serves_once(
    platform: OidcPlatform, browser: Browser, native: bool
) -> None:
    login = run(platform.native_login() if native else platform.web_login(), browser)
    subject, first = login.claims["sub"], login.client.token["refresh_token"]
    login.refresh()
    assert login.claims["sub"] == subject
    assert login.userinfo("appnat" if native else "web").json()["PRE"] == "Zoé"

    with pytest.raises(OAuthError, match="invalid_grant"):
        login.refresh(first)
    assert login.userinfo().status_code == 401


def test_a_revoked_token_serves_no_more(platform: OidcPlatform, browser: Browser) -> None:
    login = run(platform.web_login(), browser)
    assert login.client.revoke_token(platform.configuration["revocation_endpoint"]).ok
    assert login.userinfo().status_code == 401


def test_a_native_app_s_logout_sends_the_web_client_a_logout_token(
    platform: OidcPlatform, browser: Browser
) -> None:
    web, app = run(platform.web_login(), browser), run(platform.native_login(), browser)
    hint = {"id_token_hint": app.client.token["id_token"]}
    assert browser.get(platform.configuration["end_session_endpoint"], params=hint).ok

    tokens = [platform.verify(it.params["logout_token"]) for it in platform.awaited("/logout")]
    (token,) = [token for token in tokens if token.claims["aud"] == "web"]
    assert token.header["typ"] == "logout+jwt"
    assert token.claims["events"] == {"http://schemas.openid.net/event/backchannel-logout": {}}
    assert all(token.claims[name] == web.claims[name] for name in ("iss", "sub", "sid"))
    assert token.claims["jti"]
    assert "nonce" not in token.claims
    assert (web.userinfo().status_code, app.userinfo().status_code) == (401, 401)
