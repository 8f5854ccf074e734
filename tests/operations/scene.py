"""An appliance with its console on, an ENT, and a CAS publisher."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qs, urlsplit

import requests
from cas import CASClientV3

from support import Appliance, Browser, Ent, Reply, Server, free_port
from support.process import PATIENCE

MATHS, LABO, DICO = (f"ark:/99999/{name}" for name in ("maths", "labo", "dico"))


@dataclass
class Scene:
    appliance: Appliance
    ent: Ent
    publisher: Server

    def __post_init__(self) -> None:
        self.console = f"http://127.0.0.1:{free_port()}"
        self.secret = (self.appliance.dir / "certs/console.secret").read_text().strip()
        self.appliance.configure(
            f"""
            [console]
            listen = "{urlsplit(self.console).netloc}"
            access_secret_file = "certs/console.secret"
            """
        )
        self.publisher.routes["/logout"] = lambda _: Reply()
        platform = f"""
            [[platform]]
            id = "nord"
            name = "Éditions du Nord"
            protocol = "cas"
            logout_url = "{self.publisher.url}/logout"
            """
        resources = [
            f"""
            [[resource]]
            id = "{resource}"
            title = "Invented resource"
            platform = "nord"
            url = "{self.service(resource)}"
            attributes = ["IDO", "UAI", "PRO"]
            attributes_approved = true
            """
            for resource in (MATHS, LABO, DICO)
        ]
        self.appliance.write_policy("nord", "".join([platform, *resources]))

    def service(self, resource: str) -> str:
        return f"{self.publisher.url}/{resource.rpartition('/')[2]}"

    def enter(self, browser: Browser, resource: str) -> requests.Response:
        return browser.get(self.appliance.link(resource), stop_at=self.publisher.url)

    def sign_on(self, browser: Browser, resource: str = MATHS) -> dict[str, str]:
        """The attributes that python-cas receives."""
        self.enter(browser, resource)
        client = CASClientV3(
            server_url=f"{self.appliance.url}/cas/", service_url=self.service(resource)
        )
        back = browser.step("GET", client.get_login_url()).headers["location"]
        user, attributes, _ = client.verify_ticket(parse_qs(urlsplit(back).query)["ticket"][0])
        assert user
        return dict(attributes)

    def call(self, method: str, path: str, **options: Any) -> requests.Response:
        """A request to the console, with no credentials but those given."""
        return requests.request(
            method, self.console + path, allow_redirects=False, timeout=PATIENCE, **options
        )

    def get(self, path: str) -> requests.Response:
        return self.call("GET", path, headers={"Authorization": f"Bearer {self.secret}"})
