"""Sessions that a released binary opened still sign on, and still end everywhere."""

from pathlib import Path

import pytest

from support import Browser, Reply, SamlIdp, Server, error_code
from support.publishers import LABO
from support.saml_peer import REDIRECT, SUCCESS
from upgrade.installation import OIDC_USER, SAML_USER, Installation

each_stop = pytest.mark.parametrize("crash", [False, True], ids=["stopped", "killed"])


@each_stop
def test_they_sign_on_with_no_new_login_and_end_by_cookie(site: Installation, crash: bool) -> None:
    users = [site.log_in(name) for name in (SAML_USER, OIDC_USER)]
    released = [site.sign_on_everywhere(user) for user in users]
    site.upgrade(crash=crash)

    assert [site.sign_on_everywhere(user) for user in users] == released
    assert site.login_count() == 2
    expected = set()
    for user in users:
        assert site.is_live(user)
        old, new = (login.claims for login in user.oidc_logins)
        assert new["auth_time"] == old["auth_time"]
        page = user.browser.get(f"{site.appliance.url}/logout")
        assert 'id="confirmed"' in page.text
        assert 'id="unconfirmed"' not in page.text
        expected |= user.sign_ons
        site.assert_notified(expected)
        site.assert_ended(user)


def test_the_ents_end_them_by_name_id_and_by_sid(site: Installation) -> None:
    by_name_id, by_sid = site.full_session(SAML_USER), site.full_session(OIDC_USER)
    others = [site.log_in(SAML_USER), site.log_in(OIDC_USER)]
    site.upgrade()

    # This browser has no cookie, so only the NameID can find the session.
    assert Browser().get(by_name_id.ent_logout_url).text == "logged out"
    assert site.saml_ent.logout_responses[-1].status.status_code.value == SUCCESS
    site.assert_notified(by_name_id.sign_ons)
    site.assert_ended(by_name_id)

    assert site.oidc_ent.log_out(sid=by_sid.oidc_session.sid).ok
    # No browser is there to visit the member that takes logout only by Redirect.
    site.assert_notified(by_name_id.sign_ons | by_sid.sign_ons_except("member"))
    site.assert_ended(by_sid)
    assert all(site.is_live(user) for user in others)


def test_a_member_ends_one_by_name_id_and_an_ent_by_sub(site: Installation) -> None:
    by_member, by_sub = site.full_session(SAML_USER), site.full_session(OIDC_USER)
    site.upgrade()

    assert Browser().get(by_member.member_logout_url).text == "logged out"
    site.assert_notified(by_member.sign_ons_except("member"))
    site.assert_ended(by_member)
    assert site.is_live(by_sub)

    assert site.oidc_ent.log_out(sub=by_sub.oidc_session.sub).ok
    site.assert_notified(by_member.sign_ons_except("member") | by_sub.sign_ons_except("member"))
    site.assert_ended(by_sub)


def test_commands_list_and_end_them_before_the_new_server_starts(site: Installation) -> None:
    def listed() -> dict[str, dict]:
        return {session["user"]: session for session in site.appliance.json("sessions", "list")}

    ended, kept = site.full_session(SAML_USER), site.full_session(OIDC_USER)
    before = listed()
    assert before.keys() == {SAML_USER, OIDC_USER}
    site.stop_and_replace_binary()

    after = listed()
    # A later version may show more fields.
    assert {user: {key: after[user][key] for key in old} for user, old in before.items()} == before
    site.appliance.run("sessions", "end", "--user", SAML_USER)
    site.assert_notified(ended.sign_ons_except("member"))
    site.appliance.start()
    site.assert_ended(ended)
    assert site.is_live(kept)


@each_stop
def test_a_second_restart_keeps_the_changes_and_brings_no_session_back(
    site: Installation, crash: bool
) -> None:
    changed, ended, changed_then_ended, ended_earlier = (
        site.full_session(name) for name in (SAML_USER, SAML_USER, OIDC_USER, OIDC_USER)
    )
    untouched = site.log_in(OIDC_USER)
    ended_earlier.browser.get(f"{site.appliance.url}/logout")
    site.upgrade()
    site.sign_on_everywhere(changed)
    site.sign_on_by_cas(changed_then_ended)
    for user in (ended, changed_then_ended):
        user.browser.get(f"{site.appliance.url}/logout")
    created = site.log_in(SAML_USER)
    expected = ended.sign_ons | changed_then_ended.sign_ons | ended_earlier.sign_ons
    site.assert_notified(expected)

    site.restart(crash=crash)
    for user in (ended, changed_then_ended, ended_earlier):
        site.assert_ended(user)
    assert len(site.appliance.json("sessions", "list")) == 3
    assert all(site.is_live(user) for user in (changed, untouched, created))
    for user in (changed, created):
        assert Browser().get(user.ent_logout_url).text == "logged out"
    assert site.oidc_ent.log_out(sid=untouched.oidc_session.sid).ok
    site.assert_notified(expected | changed.sign_ons | created.sign_ons | untouched.sign_ons)

    site.restart(crash=crash)
    assert site.appliance.json("sessions", "list") == []
    assert not any(site.is_live(user) for user in (changed, untouched, created))


def test_one_expires_on_time_and_its_participants_are_told(installation: Installation) -> None:
    # Only the released binary has this setting, so the deadline must come from the stored session.
    installation.appliance.start({"PORTIQUE_SESSION__IDLE": "15s"})
    user = installation.full_session(SAML_USER)
    installation.stop_and_replace_binary()
    assert not installation.notified()
    installation.appliance.start()
    installation.assert_notified(user.sign_ons_except("member"))
    assert not installation.is_live(user)


def test_floating_seats_stay_taken_until_their_sessions_end(site: Installation) -> None:
    first, second, third = (site.log_in(f"Z0/elv-{number}") for number in (1, 2, 3))
    for user in (first, second):
        assert site.open(user, LABO).text == "signed on"
    site.upgrade()

    assert error_code(site.open(third, LABO)) == "no_seat"
    assert site.open(second, LABO).text == "signed on"
    first.browser.get(f"{site.appliance.url}/logout")
    site.restart()
    assert site.open(third, LABO).text == "signed on"
    assert error_code(site.open(site.log_in(first.name), LABO)) == "no_seat"


def test_a_teacher_keeps_the_school_of_a_token_and_of_the_last_link(site: Installation) -> None:
    teacher = site.log_in("Z0/ens-1", "9990001A")
    site.sign_on_everywhere(teacher)
    teacher.school = "9990002B"
    site.sign_on_by_cas(teacher)
    site.upgrade()

    assert teacher.oidc_logins[0].userinfo().json()["UAI"] == "9990001A"
    # With no link from the ENT, the school can only come from the session.
    assert teacher.browser.get(site.cas.url).text == "signed on"
    assert site.cas.attributes["UAI"] == "9990002B"


def test_the_ent_ends_one_by_the_name_id_of_an_earlier_login(installation: Installation) -> None:
    installation.appliance.start({"PORTIQUE_SESSION__REAUTHENTICATE": "true"})
    user = installation.log_in(SAML_USER)
    installation.sign_on_by_cas(user)
    assert installation.login_count() == 2
    installation.upgrade()

    assert len(installation.appliance.json("sessions", "list")) == 1
    assert Browser().get(user.ent_logout_url).text == "logged out"
    installation.assert_notified(user.sign_ons)
    assert installation.appliance.json("sessions", "list") == []


def test_another_members_user_stays_in_our_application(
    installation: Installation, browser: Browser, tmp_path: Path
) -> None:
    appliance = installation.appliance

    def forward_auth() -> tuple[int, dict[str, str]]:
        headers = {"X-Original-URL": f"{application.url}/"}
        answer = browser.step("GET", f"{appliance.url}/auth", headers=headers)
        names = ("USERID", "ISSUER", "PAGM", "ATTRIBUTES")
        return answer.status_code, {it: answer.headers.get(f"X-GAR-AUTH-{it}") for it in names}

    with Server() as application, SamlIdp(tmp_path, appliance, binding=REDIRECT) as operator:
        application.routes["/"] = lambda _: Reply("the application")
        policy = f'[[application]]\naudience = "{application.url}"\nurl = "{application.url}/"'
        appliance.write_policy("application", policy)
        operator.attributes = {"NOM": ["DURAND"], "PAGM": ["CONSULTATION"]}
        appliance.join(operator.metadata_url, "--dialect", "saml2")
        appliance.start()
        choice = browser.get(f"{appliance.url}/sp/login", params={"target": f"{application.url}/"})
        assert browser.submit(choice, operator=operator.entity_id).text == "the application"
        status, identity = forward_auth()
        assert (status, identity["ATTRIBUTES"]) == (200, "NOM=DURAND")
        installation.upgrade()

        assert forward_auth() == (200, identity)
        # The trace keeps the operator's assertion, encrypted.
        search = ("trace", "search", "--kind", "vi_verified", "--with-vi")
        assert "DURAND" in appliance.run(*search).stdout
        assert Browser().get(operator.logout_url_for_last()).text == "logged out"
        assert forward_auth()[0] == 401
