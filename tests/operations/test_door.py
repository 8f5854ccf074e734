"""Who gets into the operator's listener."""

from urllib.parse import urlsplit

import pytest
import requests

from operations.scene import Scene
from support import Browser
from support.process import PATIENCE

PAGES = ["/", "/partners", "/trace", "/explain", "/sessions", "/metrics"]


def sign_in(scene: Scene, **fields: str) -> requests.Response:
    return scene.call("POST", "/sign-in", data={"secret": scene.secret, **fields})


def test_every_page_and_action_needs_the_secret(scene: Scene, browser: Browser) -> None:
    scene.appliance.start()
    for path in PAGES:
        assert scene.call("GET", path).status_code == 401
        assert scene.call("GET", path, cookies={"PORTIQUE_CONSOLE": "x"}).status_code == 401
        assert scene.call("GET", path, auth=("", "wrong")).status_code == 401
        assert scene.call("GET", path, auth=("", scene.secret)).status_code == 200
        assert "default-src 'none'" in scene.get(path).headers["content-security-policy"]
    for path in ["/partners", "/sessions"]:
        assert scene.call("POST", path).status_code == 401
    assert browser.get(f"{scene.appliance.url}/metrics").status_code == 404
    assert scene.secret not in scene.appliance.log


def test_guessing_is_stopped_and_a_signed_in_browser_is_not(scene: Scene) -> None:
    scene.appliance.start()
    cookies = sign_in(scene).cookies
    # Enough for two allowances, since a minute may turn meanwhile.
    assert {sign_in(scene, secret=f"guess-{n}").status_code for n in range(21)} == {401, 429}
    assert scene.call("GET", "/", cookies=cookies).status_code == 200


def test_actions_come_from_our_own_pages_only(scene: Scene, browser: Browser) -> None:
    scene.appliance.start()
    scene.sign_on(browser)
    (session,) = scene.appliance.json("sessions", "list")
    entered = sign_in(scene)
    assert "HttpOnly; SameSite=Strict" in entered.headers["set-cookie"]

    def end(method: str, headers: dict[str, str]) -> int:
        path = f"/sessions?id={session['id']}"
        return scene.call(method, path, cookies=entered.cookies, headers=headers).status_code

    assert end("POST", {}) == 403
    assert end("POST", {"Origin": "null"}) == 403
    assert end("POST", {"Origin": scene.publisher.url}) == 403
    assert end("POST", {"Sec-Fetch-Site": "same-site"}) == 403
    assert end("GET", {}) == 200
    assert scene.appliance.json("sessions", "list")
    assert end("POST", {"Origin": scene.console}) == 200
    assert not scene.appliance.json("sessions", "list")

    scene.call("POST", "/sign-out", cookies=entered.cookies, headers={"Origin": scene.console})
    assert end("GET", {}) == 401


def test_a_foreign_name_or_return_address_is_refused(scene: Scene) -> None:
    scene.appliance.start()
    for host, status in [("rebound.example", 403), ("localhost:1234", 200), ("[::1]", 200)]:
        answer = scene.call("GET", "/", auth=("", scene.secret), headers={"Host": host})
        assert answer.status_code == status
    for away in ["//other.example", "/\\other.example", "/\t/other.example", "https://o.example"]:
        assert sign_in(scene, next=away).headers["location"] == "/"
    assert sign_in(scene, next="/trace?user=x").headers["location"] == "/trace?user=x"


def test_off_loopback_it_speaks_tls_only(scene: Scene) -> None:
    port = urlsplit(scene.console).port
    scene.appliance.start({"PORTIQUE_CONSOLE__LISTEN": f"0.0.0.0:{port}"})
    with pytest.raises(requests.ConnectionError):
        scene.get("/")
    entered = requests.post(
        f"https://127.0.0.1:{port}/sign-in",
        data={"secret": scene.secret},
        verify=str(scene.appliance.dir / "certs/authority.crt"),
        allow_redirects=False,
        timeout=PATIENCE,
    )
    assert entered.headers["set-cookie"].startswith("__Host-")
    assert entered.headers["set-cookie"].endswith("; Secure")
