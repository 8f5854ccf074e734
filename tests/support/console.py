"""An HTTP client for the administrator's console."""

from typing import Any

import requests

from support.appliance import Appliance
from support.process import PATIENCE, free_port


class Console:
    """Turns the console on in the settings, so it must be made before the appliance starts."""

    def __init__(self, appliance: Appliance) -> None:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.secret = (appliance.dir / "certs/console.secret").read_text().strip()
        appliance.configure(
            f"""
            [console]
            listen = "127.0.0.1:{self.port}"
            access_secret_file = "certs/console.secret"
            """
        )

    def request(self, method: str, path: str, **options: Any) -> requests.Response:
        """Sends no credentials except those in `options`."""
        return requests.request(
            method, self.url + path, allow_redirects=False, timeout=PATIENCE, **options
        )

    def get(self, path: str) -> requests.Response:
        """Sends the secret as a bearer token."""
        return self.request("GET", path, headers={"Authorization": f"Bearer {self.secret}"})
