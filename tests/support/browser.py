"""A minimal browser for sign-on: cookies, redirects, and forms that post themselves."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from html.parser import HTMLParser
from typing import Any
from urllib.parse import urljoin

import requests

from support.process import PATIENCE

MAX_STEPS = 40


@dataclass
class Form:
    action: str
    method: str
    fields: dict[str, str] = field(default_factory=dict)


class Browser:
    def __init__(self) -> None:
        self.session = requests.Session()
        self.trail: list[requests.Response] = []
        """Every response so far, in order."""

    def get(self, url: str, *, stop_at: str | None = None, **options: Any) -> requests.Response:
        """Follows redirects and forms to the last page, or to the one that leads to `stop_at`."""
        return self.follow(self.step("GET", url, **options), stop_at=stop_at)

    def post(
        self, url: str, data: Mapping[str, str], *, stop_at: str | None = None
    ) -> requests.Response:
        return self.follow(self.step("POST", url, data=data), stop_at=stop_at)

    def submit(self, page: requests.Response, /, **fields: str) -> requests.Response:
        """Sends the page's first form, with these fields filled in."""
        form = forms(page)[0]
        form.fields.update(fields)
        return self.follow(self._send(form))

    def step(self, method: str, url: str, **options: Any) -> requests.Response:
        """Sends one request, and follows no redirect."""
        page = self.session.request(method, url, allow_redirects=False, timeout=PATIENCE, **options)
        self.trail.append(page)
        return page

    def follow(self, page: requests.Response, *, stop_at: str | None = None) -> requests.Response:
        for _ in range(MAX_STEPS):
            form = _next_request(page)
            if form is None or (stop_at and form.action.startswith(stop_at)):
                return page
            page = self._send(form)
        raise AssertionError(f"still redirected after {MAX_STEPS} steps, at {page.url}")

    def _send(self, form: Form) -> requests.Response:
        place = "data" if form.method == "POST" else "params"
        return self.step(form.method, form.action, **{place: form.fields})


def forms(page: requests.Response) -> list[Form]:
    reader = _FormReader(page.url)
    reader.feed(page.text)
    return reader.forms


def error_code(page: requests.Response) -> str | None:
    """The code on one of Portique's error pages."""
    found = re.search(r'data-code="([^"]+)"', page.text)
    return found[1] if found else None


def logout_results(page: requests.Response) -> dict[str, set[str]]:
    """The lists on Portique's logout page, `confirmed` and `unconfirmed`, if they are there."""
    lists = re.findall(r'<ul id="(\w+)"(.*?)</ul>', page.text, re.DOTALL)
    return {name: set(re.findall("<li>(.*?)</li>", items)) for name, items in lists}


def _next_request(page: requests.Response) -> Form | None:
    if page.is_redirect:
        return Form(urljoin(page.url, page.headers["location"]), "GET")
    if "html" not in page.headers.get("content-type", ""):
        return None
    if re.search(r"\.submit(\(\)|\.call\()", page.text):
        return next(iter(forms(page)), None)
    return None


class _FormReader(HTMLParser):
    def __init__(self, base: str) -> None:
        super().__init__()
        self.base = base
        self.forms: list[Form] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        if tag == "form":
            action = urljoin(self.base, given.get("action", ""))
            self.forms.append(Form(action, given.get("method", "GET").upper()))
        elif tag == "input" and self.forms and given.get("type") == "hidden" and "name" in given:
            self.forms[-1].fields[given["name"]] = given.get("value", "")
