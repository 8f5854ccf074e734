"""The console in Chromium. Screenshots are left in each test's temporary folder."""

from collections.abc import Iterator
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe  # type: ignore[import-untyped]
from playwright.sync_api import Page, expect, sync_playwright

from support import Appliance, Browser, Ent, require
from support.console import Console
from support.publishers import DICO, LABO, MATHS, CasPlatform

MARKUP = '<b id="injected">"Sud" & fils</b>'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def page() -> Iterator[Page]:
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=require("chromium"), args=QUIET)
        yield chromium.new_page()
        chromium.close()


def sign_in(page: Page, console: Console, path: str = "/") -> None:
    page.goto(console.url + path)
    page.get_by_label("Secret").fill(console.secret)
    page.get_by_role("button", name="Sign in").click()
    expect(page).to_have_url(console.url + path)


def add_partners(appliance: Appliance, cas: CasPlatform, platforms: int) -> None:
    """Adds platforms that have no traffic, and a member whose metadata is missing."""
    names = [MARKUP, *(f"Invented publisher {number}" for number in range(1, platforms))]
    tables = [
        f"[[platform]]\nid = 'p{number}'\nname = '{name}'\nprotocol = 'cas'\n"
        for number, name in enumerate(names)
    ]
    member = f"""
        [[operator]]
        entity_id = "urn:interops:999000001:idp:invented"
        name = "Invented pension fund"
        roles = ["authentication"]
        metadata = "{cas.url}/missing"
        """
    appliance.write_policy("more", "".join([*tables, member]))


def inspect(page: Page, shots: Path, name: str) -> None:
    for width, scheme in [(1280, "light"), (360, "dark")]:
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme="dark" if scheme == "dark" else "light")
        page.screenshot(path=shots / f"{name}-{width}.png", full_page=True, caret="initial")
        results = Axe().run(page, options={"preload": False})
        assert not results.violations_count, f"{name}, {width}: {results.generate_report()}"
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name
    expect(page.locator("#injected")).to_have_count(0)


def test_every_page_is_accessible_and_fits(
    appliance: Appliance,
    console: Console,
    cas: CasPlatform,
    browser: Browser,
    page: Page,
    tmp_path: Path,
) -> None:
    add_partners(appliance, cas, 5)
    appliance.start()
    for resource in [MATHS, MATHS, MATHS, LABO]:
        cas.sign_on(browser, resource)
    browser.get(appliance.link(DICO))
    browser.get(appliance.link(MARKUP))
    loaded: list[str] = []
    logged: list[str] = []
    page.on("request", lambda request: loaded.append(request.url))
    page.on("console", lambda message: logged.append(message.text))
    page.goto(console.url)
    inspect(page, tmp_path, "sign-in")
    sign_in(page, console)
    explain = "/explain?user=Z0/elv-1&school=9990001A&resource="
    for name, path in {
        "overview": "/",
        "partners": "/partners",
        "trace": "/trace?user=elv-1",
        "no-trace": f"/trace?request_id={MARKUP}",
        "allowed": explain + MATHS,
        "refused": explain + DICO,
        "sessions": "/sessions",
        "subscriptions": "/subscriptions",
        "subscription": "/subscriptions?id=atlas",
        "missing": "/missing",
    }.items():
        page.goto(console.url + path)
        inspect(page, tmp_path, name)
    assert all(url.startswith(console.url) for url in loaded)
    assert not [message for message in logged if "Content Security Policy" in message]


def test_a_large_sphere_names_those_that_matter(
    appliance: Appliance,
    console: Console,
    cas: CasPlatform,
    browser: Browser,
    page: Page,
    tmp_path: Path,
) -> None:
    add_partners(appliance, cas, 400)
    appliance.start()
    cas.sign_on(browser)
    sign_in(page, console)
    inspect(page, tmp_path, "large")
    expect(page.locator(".sphere .node, .sphere .dot")).to_have_count(403)
    expect(page.locator(".node.good .label")).to_have_text(["Z0", "Éditions du Nord"])
    expect(page.locator(".node.bad .label")).to_have_text(["Invented pension fund"])


def test_an_operator_finds_why_and_acts(
    appliance: Appliance, console: Console, ent: Ent, cas: CasPlatform, browser: Browser, page: Page
) -> None:
    appliance.start()
    cas.sign_on(browser)
    traced = browser.get(appliance.link(DICO)).headers["x-request-id"]
    only_logged = browser.get(f"{appliance.url}/domaineGar").headers["x-request-id"]

    sign_in(page, console, f"/trace?request_id={only_logged}")
    expect(page.locator(".notice.warning")).to_contain_text("missing_resource")
    page.get_by_label("Request id").fill(f" {traced} ")
    page.get_by_role("button", name="Search").click()
    expect(page.locator(".events > li")).to_contain_text(["licence_expired"])
    page.get_by_text("More filters").click()
    page.get_by_label("To", exact=True).fill("2020-01-01T08:00")
    page.get_by_role("button", name="Search").click()
    expect(page.get_by_text("No traced event matches")).to_be_visible()

    page.get_by_role("link", name="Explain").click()
    for label, value in {"Person": "Z0/elv-1", "School": "9990001a", "Resource": MATHS}.items():
        page.get_by_label(label).fill(value)
    page.get_by_role("button", name="Explain").click()
    expect(page.get_by_role("row", name="IDO")).to_contain_text(cas.sign_on(browser)["IDO"])

    page.get_by_role("link", name="Partners").click()
    fetches = len(ent.requests)
    page.get_by_role("button", name="Refresh Z0").click()
    expect(page.get_by_role("status")).to_have_text("Refreshed the metadata of 1 partner.")
    assert len(ent.requests) == fetches + 1

    page.get_by_role("link", name="Sessions").click()
    page.get_by_role("button", name="End the session of Z0/elv-1").click()
    expect(page.get_by_role("status")).to_contain_text("Confirmed by")
    assert cas.received("/logout")
    assert not appliance.json("sessions", "list")

    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Secret")).to_be_visible()
