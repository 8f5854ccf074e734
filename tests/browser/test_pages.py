"""Accessibility: the keyboard, no JavaScript, phones, and axe-core."""

from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import urljoin

import pytest
from playwright.sync_api import Page, Route, expect

from browser.demo import ZOE, Demo, Visitor
from support import ROOT, wait_for

Visit = Callable[..., Visitor]

AXE = ROOT / "tests/node_modules/axe-core/axe.min.js"
SCREENS: dict[str, dict[str, Any]] = {
    "desktop": {"viewport": {"width": 1280, "height": 800}},
    "phone": {"viewport": {"width": 320, "height": 640}},
    "dark": {"viewport": {"width": 390, "height": 844}, "color_scheme": "dark"},
}


@pytest.mark.parametrize("javascript", [True, False], ids=["script", "no-script"])
def test_discovery_and_the_wayf_by_keyboard(demo: Demo, visit: Visit, javascript: bool) -> None:
    visitor = visit(demo, java_script_enabled=javascript)
    page = visitor.page
    page.goto(demo.front)
    press(page, "Arriver sans être connu")

    visitor.sees("Où avez-vous un compte")
    page.wait_for_load_state()
    expect(page.get_by_role("searchbox")).to_have_count(int(javascript))
    if javascript:
        tab_to(page, "#filter")
        page.keyboard.type("porti")
        expect(page.get_by_role("button")).to_have_text(["Portique"])
    press(page, "Portique")

    visitor.sees("Quel est votre établissement")
    page.wait_for_load_state()
    tab_to(page, "#q")
    page.keyboard.type("PLOUVEREL")
    if not javascript:
        page.keyboard.press("Enter")
    press(page, "Collège des Glénan")

    for button in [ZOE] if javascript else ["Continuer", ZOE, "Continuer", "Continuer"]:
        press(page, button)
    assert visitor.received("transports")["PRE"] == ["Zoé"]


def test_a_school_typed_before_the_script_has_come_is_found(visitor: Visitor) -> None:
    held: list[Route] = []
    visitor.page.route(lambda url: "search.js" in url, lambda route: held.append(route))
    visitor.start("wayf")
    field = visitor.page.get_by_role("searchbox")
    field.fill("college")
    # Playwright delivers routes only while it is being called.
    wait_for(lambda: field.is_visible() and held, "the script was asked for")
    held[0].continue_()
    expect(visitor.page.locator("#results a")).to_have_count(3)


@pytest.mark.parametrize("screen", SCREENS)
def test_every_page_is_accessible_and_fits(demo: Demo, visit: Visit, screen: str) -> None:
    assert AXE.is_file(), "axe-core is not installed: run scripts/test"
    visitor = visit(demo, **SCREENS[screen])
    findings = [f"{name}: {it}" for name in pages(visitor) for it in audit(visitor.page)]
    assert findings == []


def test_the_audit_finds_faults(visitor: Visitor) -> None:
    visitor.page.set_content(f"<pre>{'wide' * 200}</pre><button></button>")
    assert {"overflow", "button-name"} <= {it.split()[0] for it in audit(visitor.page)}


def test_english_follows_from_site_to_site(visitor: Visitor) -> None:
    visitor.page.goto(visitor.demo.front)
    visitor.page.get_by_role("link", name="English").click()
    try:
        visitor.sees("One sign-in")
        visitor.start("expired")
        visitor.sees("Who are you?")
        visitor.choose(ZOE)
        visitor.is_refused("licence_expired")
        expect(visitor.page.locator("html")).to_have_attribute("lang", "en")
    finally:
        visitor.page.goto(f"{visitor.demo.front}?lang=fr")


def pages(visitor: Visitor) -> Iterator[str]:
    """Stops on each kind of page, and names it."""
    page, demo = visitor.page, visitor.demo
    page.goto(demo.front)
    yield "front"
    page.goto(demo.appliance)
    yield "home"
    visitor.start("discovery")
    visitor.sees("Où avez-vous un compte")
    yield "discovery"
    visitor.start("guichet")
    visitor.sees("Qui êtes-vous")
    yield "profile"
    visitor.start("wayf")
    page.get_by_role("searchbox").fill("college")
    expect(page.locator("#results a")).to_have_count(3)
    yield "wayf"
    visitor.choose("Glénan")
    visitor.is_at("ent-abers", "signed-out")
    yield "people"
    visitor.choose(ZOE)
    visitor.is_at("maths")
    yield "publisher"
    visitor.finds("signed-in", "ent-abers")
    yield "mediacentre"
    visitor.choose("Dico")
    visitor.is_refused("licence_expired")
    yield "error"
    visitor.start("portal")
    visitor.sees("Vos services")
    yield "portal"
    visitor.choose("Caisse des bourses")
    visitor.is_at("bourses")
    yield "member"
    visitor.start("logout")
    visitor.sees("Votre session est terminée")
    yield "logged-out"
    visitor.finds("signed-out", "maths")
    yield "no-session"
    page.goto(f"{demo.site('atlas')}callback")
    visitor.is_at("atlas", "refused")
    yield "partner-error"
    page.goto(demo.printed("Console"))
    yield "console-sign-in"
    page.locator("#secret").fill(demo.printed("password"))
    with page.expect_navigation():
        page.keyboard.press("Enter")
    paths = [link.get_attribute("href") for link in page.locator("header nav a").all()]
    assert "/sessions" in paths
    for path in paths:
        page.goto(urljoin(page.url, path))
        yield f"console{path}".replace("/", "-")


def audit(page: Page) -> list[str]:
    page.wait_for_load_state()
    page.evaluate(AXE.read_text())
    # Preloading would fetch the style again, which the content policy forbids.
    violations = page.evaluate("axe.run({ preload: false })")["violations"]
    findings = [
        f"{violation['id']} at {node['target']}"
        for violation in violations
        if violation["impact"] in ("serious", "critical")
        for node in violation["nodes"]
    ]
    spare = "document.documentElement.clientWidth - document.documentElement.scrollWidth"
    return findings + (["overflow"] if page.evaluate(spare) < 0 else [])


def tab_to(page: Page, selector: str) -> None:
    target = page.locator(selector)
    expect(target).to_be_visible()
    for _ in range(50):
        if target.and_(page.locator(":focus")).count():
            return
        page.keyboard.press("Tab")
    pytest.fail(f"Tab never reaches {selector}")


def press(page: Page, name: str) -> None:
    tab_to(page, f'main :is(a, button):has-text("{name}")')
    with page.expect_navigation():
        page.keyboard.press("Enter")
