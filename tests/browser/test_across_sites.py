"""Keep-alive and logout with third-party cookies blocked.

These run over TLS, where the session cookie is `SameSite=None`: nothing but the block keeps it
from another site's page, which the first test shows.
"""

import json
from collections.abc import Callable

import pytest
from playwright.sync_api import BrowserContext

from browser.demo import ZOE, Demo, Visitor
from support import wait_for

StartDemo = Callable[..., Demo]
Visit = Callable[..., Visitor]

SERVICES = {
    "maths": "Maths pas à pas",
    "histoire": "Fil de l’histoire",
    "atlas": "Atlas vivant",
    "bourses": "Caisse des bourses",
    "transports": "Transports scolaires",
    "ville": "Cantine de Plouvérel",
}

FRAMES_ARE_TIMED = pytest.mark.alone(reason="the logout page waits only a few seconds for frames")


def test_the_block_is_what_keeps_the_cookie_from_the_pixel(
    start_demo: StartDemo, visit: Visit, lenient_profile: BrowserContext
) -> None:
    demo = start_demo("--tls")
    for visitor, allowed in ((Visitor(demo, lenient_profile), True), (visit(demo), False)):
        open_member(visitor)
        assert ("GAR_USER" in cookies_of_next_pixel(visitor)) == allowed


@pytest.mark.alone(reason="sessions last eight seconds")
def test_the_pixel_keeps_a_session_alive(start_demo: StartDemo, visit: Visit) -> None:
    demo = start_demo("--tls", SESSION__IDLE="8s")
    reader, absent = visit(demo), visit(demo)
    absent.sign_in("Maël")
    open_member(reader)
    # This session starts later, so it would also end later.
    absent.choose("Maths pas à pas")
    absent.is_at("maths")

    def only_one_is_left() -> bool:
        assert cookies_of_next_pixel(reader) == ""
        return len(json.loads(demo.run("sessions", "list", "--json"))) < 2

    wait_for(only_one_is_left, "the unused session ended")
    for visitor, state in ((reader, "Votre session est ouverte"), (absent, "Pour commencer")):
        visitor.page.goto(demo.appliance)
        assert state in visitor.page.locator("main").inner_text()


@pytest.mark.parametrize("members", ["chain", pytest.param("parallel", marks=FRAMES_ARE_TIMED)])
@pytest.mark.parametrize("scheme", [[], ["--tls"]], ids=["http", "tls"])
def test_one_click_ends_every_service(
    start_demo: StartDemo, visit: Visit, members: str, scheme: list[str]
) -> None:
    demo = start_demo(*scheme, LOGOUT__MEMBERS=members)
    visitor = visit(demo)
    open_every_service(visitor)
    visitor.start("logout")
    assert visitor.logout_results("confirmed") == set(SERVICES.values())
    visitor.finds("signed-out", *SERVICES)


@FRAMES_ARE_TIMED
def test_a_dead_member_strands_nobody_in_parallel(start_demo: StartDemo, visit: Visit) -> None:
    demo = start_demo("--tls", LOGOUT__MEMBERS="parallel")
    visitor = visit(demo)
    open_every_service(visitor)
    # Its frame is never answered.
    visitor.page.route(lambda url: url.startswith(f"{demo.site('bourses')}slo"), lambda _: None)
    visitor.start("logout")
    assert visitor.logout_results("unconfirmed") == {SERVICES["bourses"]}
    assert "Fermez toutes les fenêtres" in visitor.page.locator("main").inner_text()
    visitor.finds("signed-out", *(SERVICES.keys() - {"bourses"}))
    visitor.finds("signed-in", "bourses")


def open_member(visitor: Visitor) -> None:
    visitor.start("cas")
    visitor.choose(ZOE)
    visitor.is_at("maths")
    visitor.start("member")
    visitor.is_at("bourses")


def open_every_service(visitor: Visitor) -> None:
    open_member(visitor)
    for journey, partner in (("saml", "histoire"), ("oidc", "atlas"), ("application", "ville")):
        visitor.start(journey)
        visitor.is_at(partner)
    visitor.start("portal")
    visitor.choose(SERVICES["transports"])
    visitor.is_at("transports")
    visitor.finds("signed-in", *SERVICES)


def cookies_of_next_pixel(visitor: Visitor) -> str:
    visitor.page.wait_for_load_state()
    with visitor.page.expect_response(lambda response: "/keepalive.gif" in response.url) as pixel:
        visitor.page.reload()
    assert pixel.value.status == 200
    return pixel.value.request.all_headers().get("cookie", "")
