"""Work that the released binary began and the new one must finish.

The embedded store keeps logins, tickets and browser logouts in memory, so a restart loses them.
"""

from urllib.parse import parse_qs, urlsplit

import pytest
from authlib.integrations.base_client import OAuthError

from support import Reply, error_code
from support.publishers import MATHS
from support.saml_peer import SUCCESS
from upgrade.installation import ANGLAIS, HISTOIRE, OIDC_USER, SAML_USER, Installation

shared_stores_only = pytest.mark.parametrize("stores", ["shared"])


def test_a_login_in_progress_finishes_on_redis_and_starts_again_otherwise(
    site: Installation, stores: str
) -> None:
    waiting = []
    for name, ent in ((SAML_USER, site.saml_ent), (OIDC_USER, site.oidc_ent)):
        for resource in (MATHS, HISTOIRE, ANGLAIS):
            user = site.new_user(name)
            page = user.browser.get(site.appliance.link(resource, user.school), stop_at=ent.url)
            waiting.append((user, resource, page))
    assert site.login_count() == 0
    site.upgrade()

    for user, resource, page in waiting:
        last = user.browser.follow(page)
        if stores == "embedded":
            assert error_code(last) == "login_expired"
            last = site.open(user, resource)
        assert last.text == "signed on"
    assert len(site.appliance.json("sessions", "list")) == len(waiting)


@shared_stores_only
def test_a_clients_request_that_waits_for_a_login_is_answered(site: Installation) -> None:
    user, login = site.new_user(SAML_USER), site.oidc.web_login()
    page = user.browser.get(login.url(idEtab="OTk5MDAwMUE="), stop_at=site.saml_ent.url)
    assert site.login_count() == 0
    site.upgrade()

    # The client checks its state and its nonce, and the server checks the PKCE challenge.
    login.finish(user.browser.follow(page, stop_at=login.client.redirect_uri).headers["location"])
    assert login.userinfo().json()["PRE"] == "Zoé"


@shared_stores_only
def test_an_unused_ticket_and_code_serve_once(site: Installation) -> None:
    user, login = site.log_in(SAML_USER), site.oidc.web_login()
    cas_user, attributes = site.cas.user, site.cas.attributes
    service = user.browser.step("GET", site.cas.client.get_login_url()).headers["location"]
    (ticket,) = parse_qs(urlsplit(service).query)["ticket"]
    callback = user.browser.step("GET", login.url()).headers["location"]
    site.upgrade()

    assert site.cas.client.verify_ticket(ticket)[:2] == (cas_user, attributes)
    assert site.cas.client.verify_ticket(ticket)[0] is None
    login.finish(callback)
    assert login.userinfo().json()["PRE"] == "Zoé"
    with pytest.raises(OAuthError, match="invalid_grant"):
        login.finish(callback)

    user.browser.get(f"{site.appliance.url}/logout")
    oidc = ("oidc", login.claims["sub"], login.claims["sid"])
    site.assert_notified(user.sign_ons | {("cas", ticket), oidc})


@shared_stores_only
@pytest.mark.parametrize("started_by", ["user", "ent"])
def test_a_browser_logout_goes_on(site: Installation, started_by: str) -> None:
    user = site.full_session(SAML_USER)
    url = user.ent_logout_url if started_by == "ent" else f"{site.appliance.url}/logout"
    page = user.browser.get(url, stop_at=site.member.url)
    assert not site.member.logout_requests
    site.upgrade()

    last = user.browser.follow(page)
    if started_by == "ent":
        (response,) = site.saml_ent.logout_responses
        code = response.status.status_code
        # A nested code would be PartialLogout.
        assert (code.value, code.status_code) == (SUCCESS, None)
    else:
        assert 'id="confirmed"' in last.text
        assert 'id="unconfirmed"' not in last.text
    site.assert_notified(user.sign_ons)
    site.assert_ended(user)


def test_queued_logout_notices_are_sent(installation: Installation) -> None:
    site = installation
    for name in ("cas", "saml", "oidc"):
        policy = site.appliance.dir / f"policies/{name}.toml"
        retrying = "[[platform]]\nlogout_retries = 5"
        policy.write_text(policy.read_text().replace("[[platform]]", retrying))
    site.appliance.start()
    user = site.full_session(SAML_USER)
    endpoints = {site.cas: "/logout", site.oidc: "/logout", site.saml: "/slo"}
    working = {platform: platform.routes[path] for platform, path in endpoints.items()}
    for platform, path in endpoints.items():
        platform.routes[path] = lambda _: Reply(status=503)
    assert 'id="unconfirmed"' in user.browser.get(f"{site.appliance.url}/logout").text
    site.stop_and_replace_binary()

    for platform, path in endpoints.items():
        assert platform.received(path)
        platform.requests.clear()
        platform.routes[path] = working[platform]
    assert {sign_on[0] for sign_on in site.notified()} == {"member", "soap-member"}
    site.appliance.start()
    site.assert_notified(user.sign_ons)
