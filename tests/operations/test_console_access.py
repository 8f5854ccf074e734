"""Authentication and request checks on the administrator's console."""

import pytest
import requests

from support import Appliance, Browser
from support.console import Console
from support.process import PATIENCE
from support.publishers import CasPlatform

PAGES = ["/", "/partners", "/trace", "/explain", "/sessions", "/subscriptions", "/metrics"]


def sign_in(console: Console, **fields: str) -> requests.Response:
    return console.request("POST", "/sign-in", data={"secret": console.secret, **fields})


def test_every_page_and_action_needs_the_secret(
    appliance: Appliance, console: Console, browser: Browser
) -> None:
    appliance.start()
    for path in PAGES:
        assert console.request("GET", path).status_code == 401
        assert console.request("GET", path, cookies={"PORTIQUE_CONSOLE": "x"}).status_code == 401
        assert console.request("GET", path, auth=("", "wrong")).status_code == 401
        assert console.request("GET", path, auth=("", console.secret)).status_code == 200
        assert "default-src 'none'" in console.get(path).headers["content-security-policy"]
    for path in ["/partners", "/sessions"]:
        assert console.request("POST", path).status_code == 401
    assert browser.get(f"{appliance.url}/metrics").status_code == 404
    assert console.secret not in appliance.log


def test_guessing_is_stopped_and_a_signed_in_browser_is_not(
    appliance: Appliance, console: Console
) -> None:
    appliance.start()
    cookies = sign_in(console).cookies
    # Send more than twice the limit, because a new minute may start during the test.
    assert {sign_in(console, secret=f"guess-{n}").status_code for n in range(21)} == {401, 429}
    assert console.request("GET", "/", cookies=cookies).status_code == 200


def test_actions_come_from_our_own_pages_only(
    appliance: Appliance, console: Console, cas: CasPlatform, browser: Browser
) -> None:
    appliance.start()
    cas.sign_on(browser)
    (session,) = appliance.json("sessions", "list")
    entered = sign_in(console)
    assert "HttpOnly; SameSite=Strict" in entered.headers["set-cookie"]

    def end(method: str, headers: dict[str, str]) -> int:
        path = f"/sessions?id={session['id']}"
        return console.request(method, path, cookies=entered.cookies, headers=headers).status_code

    assert end("POST", {}) == 403
    assert end("POST", {"Origin": "null"}) == 403
    assert end("POST", {"Origin": cas.url}) == 403
    assert end("POST", {"Sec-Fetch-Site": "same-site"}) == 403
    assert end("GET", {}) == 200
    assert appliance.json("sessions", "list")
    assert end("POST", {"Origin": console.url}) == 200
    assert not appliance.json("sessions", "list")

    console.request("POST", "/sign-out", cookies=entered.cookies, headers={"Origin": console.url})
    assert end("GET", {}) == 401


def test_a_foreign_name_or_return_address_is_refused(
    appliance: Appliance, console: Console
) -> None:
    appliance.start()
    for host, status in [("rebound.example", 403), ("localhost:1234", 200), ("[::1]", 200)]:
        answer = console.request("GET", "/", auth=("", console.secret), headers={"Host": host})
        assert answer.status_code == status
    for away in ["//other.example", "/\\other.example", "/\t/other.example", "https://o.example"]:
        assert sign_in(console, next=away).headers["location"] == "/"
    assert sign_in(console, next="/trace?user=x").headers["location"] == "/trace?user=x"


def test_off_loopback_it_speaks_tls_only(appliance: Appliance, console: Console) -> None:
    port = console.port
    appliance.start({"PORTIQUE_CONSOLE__LISTEN": f"0.0.0.0:{port}"})
    with pytest.raises(requests.ConnectionError):
        console.get("/")
    entered = requests.post(
        f"https://127.0.0.1:{port}/sign-in",
        data={"secret": console.secret},
        verify=str(appliance.dir / "certs/authority.crt"),
        allow_redirects=False,
        timeout=PATIENCE,
    )
    assert entered.headers["set-cookie"].startswith("__Host-")
    assert entered.headers["set-cookie"].endswith("; Secure")
