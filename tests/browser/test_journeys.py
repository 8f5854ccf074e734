"""Every journey of the front page, over HTTP and over TLS."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from browser.demo import ZOE, Demo, Visitor
from support import wait_for


@pytest.fixture(scope="module", params=[[], ["--tls"]], ids=["http", "tls"])
def demo(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Demo]:
    with Demo(tmp_path_factory.mktemp("demo"), "--port", "0", *request.param) as demo:
        assert demo.front.startswith("https:" if request.param else "http:")
        yield demo


def test_no_journey_is_left_untested(visitor: Visitor) -> None:
    visitor.page.goto(visitor.demo.front)
    links = visitor.page.locator("[data-journey]").all()
    source = "".join(file.read_text() for file in Path(__file__).parent.glob("test_*.py"))
    journeys = [link.get_attribute("data-journey") for link in links]
    assert journeys
    assert [journey for journey in journeys if f'start("{journey}")' not in source] == []


def test_from_the_ent_to_a_cas_resource_then_to_a_member(visitor: Visitor) -> None:
    visitor.start("ent")
    visitor.choose(ZOE)
    visitor.choose("Maths pas à pas")
    received = visitor.received("maths")
    assert set(received) == {"ACCESS_TOKEN", "DIV", "IDO", "NOM", "PRE", "PRO", "UAI"}
    assert (received["PRE"], received["DIV"]) == (["Zoé"], ["6A##6 A"])
    assert [cookie["domain"] for cookie in visitor.cookies("_saml_idp")] == [".sphere.localhost"]

    hosts: list[str | None] = []
    visitor.page.on("request", lambda request: hosts.append(urlsplit(request.url).hostname))
    visitor.choose("Étape suivante")
    assert visitor.received("bourses") == {
        "NOM": ["LE GOFF"],
        "PAGM": ["CONSULTATION"],
        "PRE": ["Zoé"],
        "UAI": ["9990001A"],
    }
    assert "commun.sphere.localhost" in hosts
    assert "ent-abers.localhost" not in hosts

    visitor.start("logout")
    assert visitor.logout_results("confirmed") == {"Maths pas à pas", "Caisse des bourses"}
    visitor.finds("signed-out", "maths", "bourses")


def test_the_wayf_finds_a_school(visitor: Visitor) -> None:
    visitor.sign_in()
    visitor.start("wayf")
    visitor.page.get_by_role("searchbox").fill("lucioles")
    visitor.choose("École des Lucioles")
    visitor.choose("Léo Morel")
    assert visitor.received("maths")["UAI"] == ["9990003C"]


def test_an_oidc_ent_signs_on_and_logs_out(visitor: Visitor) -> None:
    visitor.start("oidc-ent")
    visitor.choose("Paul Costa")
    visitor.choose("Fil de l’histoire")
    assert visitor.received("histoire")["idENT"] == ["WjE="]
    visitor.finds("signed-in", "ent-cretes")
    visitor.choose("Se déconnecter")
    assert visitor.logout_results("confirmed") == {"Fil de l’histoire"}
    visitor.finds("signed-out", "histoire", "ent-cretes")


def test_an_oidc_ents_logout_with_nothing_to_end_shows_a_page(visitor: Visitor) -> None:
    visitor.start("oidc-ent")
    visitor.choose("Lina")
    visitor.choose("Se déconnecter")
    expect(visitor.page.locator("main")).to_contain_text("Pour commencer")


@pytest.mark.parametrize(
    ("profile", "guichet", "person"),
    [("élève", "guichet-eleves", "Noé"), ("enseignant", "guichet-agents", "Karim")],
)
def test_each_guichet_signs_on_and_logs_out(
    visitor: Visitor, profile: str, guichet: str, person: str
) -> None:
    visitor.start("guichet")
    visitor.choose(f"Je suis {profile}")
    visitor.choose(person)
    assert visitor.received("maths")["PRE"] == [person]
    visitor.finds("signed-in", guichet)
    visitor.choose("Se déconnecter")
    visitor.is_at(guichet, "signed-out")
    # The provider is answered as soon as the notices are stored.
    wait_for(lambda: "Aucune session" in text_of(visitor, "maths"), "the publisher was told")


def test_a_token_is_shared_with_a_technical_resource(visitor: Visitor) -> None:
    visitor.start("cas")
    visitor.choose(ZOE)
    own = visitor.received("maths")
    visitor.choose("Partager le jeton")
    shared = visitor.received("voix")
    assert set(shared) == {"IDO", "PRO", "UAI"}
    assert shared["IDO"] != own["IDO"]


def test_the_saml_ent_ends_what_was_opened_from_it(visitor: Visitor) -> None:
    visitor.start("saml")
    visitor.choose("Hélène Roussel")
    assert visitor.received("histoire")["P_MAT"] == ["061300##MATHEMATIQUES"]
    visitor.start("oidc")
    assert visitor.received("atlas")["NOM"] == ["ROUSSEL"]
    visitor.finds("signed-in", "ent-abers")
    visitor.choose("Se déconnecter")
    expect(visitor.page.locator("main")).to_contain_text("Portique confirme")
    visitor.finds("signed-out", "histoire", "atlas", "ent-abers")


@pytest.mark.parametrize(
    ("school", "provider", "person"),
    [("Glénan", "ent-abers", "Zoé"), ("Chaumes", "ent-cretes", "Lina")],
)
def test_a_native_apps_logout_goes_up_to_the_ent(
    visitor: Visitor, school: str, provider: str, person: str
) -> None:
    visitor.start("native")
    visitor.choose("Se connecter")
    visitor.page.get_by_role("searchbox").fill(school)
    visitor.choose(school)
    visitor.choose(person)
    assert visitor.received("cahier")["PRE"] == [person]
    visitor.choose("Se déconnecter")
    expect(visitor.page.locator("main[data-state=signed-out]")).to_be_visible()
    visitor.finds("signed-out", "cahier", provider)


def test_an_unassigned_resource_is_refused(visitor: Visitor) -> None:
    visitor.start("refused")
    visitor.choose("Maël")
    visitor.is_refused("not_assigned")
    assert visitor.page.locator("#request-id").inner_text() in visitor.demo.log


def test_an_expired_licence_is_refused(visitor: Visitor) -> None:
    visitor.start("expired")
    visitor.choose(ZOE)
    visitor.is_refused("licence_expired")


def test_the_third_pupil_finds_no_seat(visitor: Visitor) -> None:
    for pupil in ("Zoé", "Maël"):
        visitor.start("seats")
        visitor.choose(pupil)
        visitor.is_at("labo")
    visitor.start("seats")
    visitor.choose("Inès")
    visitor.is_refused("no_seat")


def test_discovery_asks_a_new_visitor_then_remembers(visitor: Visitor) -> None:
    visitor.start("cas")
    visitor.choose(ZOE)
    visitor.is_at("maths")
    visitor.start("discovery")
    visitor.choose("Ville de Plouvérel")
    visitor.choose("Anne Kerjean")
    assert visitor.received("transports")["PAGM"] == ["CONSULTATION", "GESTION"]
    visitor.start("member")
    assert visitor.received("bourses")["PRE"] == ["Anne"]
    visitor.choose("Se déconnecter")
    expect(visitor.page.locator("main")).to_contain_text("Portique confirme")
    visitor.finds("signed-out", "bourses", "transports", "annuaire-ville")


@pytest.mark.parametrize(
    ("service", "partner"), [("Transports scolaires", "transports"), ("Cantine", "ville")]
)
def test_the_portal_transfers(visitor: Visitor, service: str, partner: str) -> None:
    visitor.start("portal")
    visitor.page.get_by_role("searchbox").fill("glenan")
    visitor.choose("Collège des Glénan")
    visitor.choose(ZOE)
    visitor.choose(service)
    assert visitor.received(partner)["PRE"] == ["Zoé"]


def test_a_second_portique_protects_an_application(visitor: Visitor) -> None:
    visitor.start("cas")
    visitor.choose(ZOE)
    visitor.is_at("maths")
    visitor.start("application")
    received = visitor.received("ville")
    assert received == {"NOM": ["LE GOFF"], "PAGM": ["CONSULTATION"], "PRE": ["Zoé"]}
    visitor.choose("Se déconnecter")
    assert visitor.logout_results("unconfirmed") == set()
    visitor.finds("signed-out", "ville", "maths")


def text_of(visitor: Visitor, partner: str) -> str:
    visitor.page.goto(visitor.demo.site(partner))
    return visitor.page.locator("main").inner_text()
