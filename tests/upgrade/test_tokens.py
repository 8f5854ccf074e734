"""Tokens still work after an upgrade, and what was used or revoked is still refused."""

import base64

import pytest
from authlib.integrations.base_client import OAuthError

from support.browser import forms
from upgrade.installation import OIDC_USER, SAML_USER, Installation


@pytest.mark.parametrize("native", [False, True], ids=["web", "native"])
def test_access_and_refresh_tokens_still_work(site: Installation, native: bool) -> None:
    user, mode = site.log_in(SAML_USER), "appnat" if native else "web"
    login = site.oidc.native_login() if native else site.oidc.web_login()
    callback = user.browser.get(login.url(), stop_at=login.client.redirect_uri)
    login.finish(callback.headers["location"])
    login.refresh()
    attributes, claims = login.userinfo(mode).json(), login.claims
    assert attributes["PRE"] == "Zoé"
    site.upgrade()

    assert login.userinfo(mode).json() == attributes
    login.refresh()
    assert (login.claims["sub"], login.claims["sid"]) == (claims["sub"], claims["sid"])
    site.restart()
    login.refresh()
    assert login.userinfo(mode).json() == attributes


def test_used_and_revoked_tokens_are_still_refused(site: Installation) -> None:
    (refreshed,), (revoked,) = (site.full_session(it).oidc_logins for it in (SAML_USER, OIDC_USER))
    used = refreshed.client.token["refresh_token"]
    refreshed.refresh()
    assert revoked.client.revoke_token(site.oidc.configuration["revocation_endpoint"]).ok
    site.upgrade()

    assert revoked.userinfo().status_code == 401
    assert refreshed.userinfo().ok
    with pytest.raises(OAuthError, match="invalid_grant"):
        refreshed.refresh(used)
    assert site.cas.client.verify_ticket(site.cas.ticket)[0] is None


def test_a_saml_request_cannot_be_replayed(site: Installation) -> None:
    def response_to(request_url: str) -> str:
        (form,) = forms(user.browser.step("GET", request_url))
        return base64.b64decode(form.fields["SAMLResponse"]).decode()

    user = site.log_in(SAML_USER)
    used, unused = (user.browser.step("GET", site.saml.url).headers["location"] for _ in range(2))
    assert "status:Success" in response_to(used)
    site.upgrade()
    assert "status:Requester" in response_to(used)
    assert "status:Success" in response_to(unused)

    site.restart()
    assert "status:Requester" in response_to(used)
    assert "status:Requester" in response_to(unused)
