"""`portique demo`, and somebody who visits it in Chromium."""

import re
from pathlib import Path
from typing import Any

from playwright.sync_api import BrowserContext, ConsoleMessage, Response, expect

from support import Process, binary, portique

ZOE = "Zoé Le Goff"


class Demo(Process):
    """Starts the demo and waits for it. `settings` are variables, named without `PORTIQUE_`."""

    def __init__(self, folder: Path, *arguments: str | Path, **settings: str) -> None:
        log = folder / "demo.log"
        log.unlink(missing_ok=True)
        # Otherwise a machine that stalls for two seconds would list a partner as unconfirmed.
        settings.setdefault("LOGOUT__PATIENCE", "1m")
        environment = {f"PORTIQUE_{name}": value for name, value in settings.items()}
        super().__init__([binary(), "demo", *arguments], log, env=environment)
        try:
            self.wait_until(lambda: "Ctrl-C" in self.log, "the demo was ready")
        except AssertionError:
            self.kill()
            raise
        self.front = self.printed("Open")
        self.appliance = self.printed("Appliance")
        self.dir = Path(self.printed("Folder"))

    def printed(self, label: str) -> str:
        found = re.search(rf"{label} +(\S+)", self.log)
        assert found, self.log
        return found[1]

    def site(self, partner: str) -> str:
        return self.front.replace("localhost", f"{partner}.localhost")

    def run(self, *arguments: str) -> str:
        return portique("--dir", self.dir, *arguments).stdout


class Visitor:
    """One cookie jar, with one tab."""

    def __init__(self, demo: Demo, context: BrowserContext) -> None:
        self.demo = demo
        self.context = context
        self.page = context.new_page()
        self._errors: list[ConsoleMessage] = []
        self._refusals: set[str] = set()
        self._exceptions: list[str] = []
        self.page.on("console", lambda message: self._note_message(message))
        self.page.on("response", lambda response: self._note_response(response))
        self.page.on("pageerror", lambda error: self._exceptions.append(str(error)))

    @property
    def errors(self) -> list[str]:
        """Script and content-policy errors. The HTTP status of a refusal page does not count."""
        return self._exceptions + [
            f"{error.location['url']}: {error.text}"
            for error in self._errors
            if not (error.location["url"] in self._refusals and "status of 40" in error.text)
        ]

    def start(self, journey: str) -> None:
        self.page.goto(self.demo.front)
        self.page.locator(f"[data-journey={journey}]").click()

    def choose(self, name: str) -> None:
        self.page.locator("main :is(a, button)", has_text=name).click()

    def sign_in(self, person: str = ZOE) -> None:
        self.start("ent")
        self.choose(person)
        self.is_at("ent-abers")

    def is_at(self, partner: str, state: str = "signed-in") -> None:
        main = self.page.locator(f"main[data-partner={partner}][data-state={state}]")
        expect(main).to_be_visible()

    def is_refused(self, code: str) -> None:
        expect(self.page.locator("main")).to_have_attribute("data-code", code)

    def sees(self, heading: str) -> None:
        expect(self.page.locator("h1")).to_contain_text(heading)

    def finds(self, state: str, *partners: str) -> None:
        """Asks each partner itself, with the cookie that it gave."""
        for partner in partners:
            self.page.goto(self.demo.site(partner))
            self.is_at(partner, state)

    def received(self, partner: str) -> dict[str, list[str]]:
        self.is_at(partner)
        self.page.wait_for_load_state()
        return {
            str(row.get_attribute("data-name")): row.locator("td code").all_inner_texts()
            for row in self.page.locator("tr[data-name]").all()
        }

    def logout_results(self, which: str) -> set[str]:
        """The services that the last page of a logout lists as `confirmed` or `unconfirmed`."""
        self.sees("Votre session est terminée")
        self.page.wait_for_load_state()
        return set(self.page.locator(f"#{which} li").all_inner_texts())

    def cookies(self, name: str) -> list[Any]:
        return [cookie for cookie in self.context.cookies() if cookie["name"] == name]

    def _note_message(self, message: ConsoleMessage) -> None:
        if message.type == "error":
            self._errors.append(message)

    def _note_response(self, response: Response) -> None:
        if response.request.is_navigation_request() and response.status in (400, 401, 403):
            self._refusals.add(response.url)
