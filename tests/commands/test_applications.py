"""`application add`, `list` and `remove`, and the printed settings in real proxies."""

import json
from pathlib import Path

import pytest

from support import Appliance, Browser, KeyPair, OidcEnt, Reply, Server, free_port, proxies

FORGED = {"X-GAR-AUTH-USERID": "forged", "X_GAR_AUTH_PAGM": "forged"}


# The sphere of browser/test_joining.py has nginx over HTTPS.
@pytest.mark.parametrize(("proxy", "scheme"), [("nginx", "http"), ("caddy", "https")])
def test_the_printed_settings_protect_the_application_as_they_are(
    tmp_path: Path, proxy: str, scheme: str
) -> None:
    site = f"{scheme}://app.fund.localhost:{free_port()}"
    options = ["--application-domain", "fund.localhost"]
    with (
        Appliance(tmp_path / "our folder", "sso.fund.localhost", scheme, init=options) as appliance,
        OidcEnt(tmp_path, appliance),
        Server() as application,
    ):
        appliance.import_sample()
        # The proxy borrows the appliance's certificate, so that the browser trusts one authority.
        appliance.run("certs", "renew", "public", "--host", "app.fund.localhost")
        keys = KeyPair(appliance.dir / "certs/tls.key", appliance.dir / "certs/tls.crt")
        appliance.start()
        url, rights = f"{site}/dossier", ["--require-pagm", "LIRE", "--pagm", "LIRE"]
        printed = appliance.run("application", "add", url, "--attributes", "NOM", *rights).stdout
        assert "warning" not in printed
        application.routes["/dossier"] = lambda request: Reply(json.dumps(request.headers))
        start = proxies.printed_nginx if proxy == "nginx" else proxies.printed_caddy
        with start(tmp_path, site, printed, application, keys if scheme == "https" else None):
            browser = Browser()
            browser.session.trust_env = False
            browser.session.verify = str(appliance.dir / "certs/authority.crt")
            assert browser.step("GET", url, headers=FORGED).is_redirect
            assert not application.requests
            browser.get(f"{appliance.url}/portal")
            told = browser.get(url).json()
            assert (told["x-gar-auth-pagm"], told["x-gar-auth-attributes"]) == (
                "LIRE",
                "NOM=LE%20GOFF",
            )
            assert browser.get(url, headers=FORGED).json() == told

            appliance.run("application", "remove", url)
            assert browser.get(url).status_code == 403


def test_applications_are_listed_and_removed_and_faults_are_named(appliance: Appliance) -> None:
    url = "https://app.example.org"
    added = appliance.json("application", "add", url)
    assert "application_domain" in added["warnings"][0]
    for refused, cause in [
        (f"{url}/", "already used"),
        ("http://app.example.org", "not loopback"),
        (f"{url}/?a=b", "has a query"),
        ("https://a$b;c.example", "not a host"),
        (appliance.url, "own address"),
    ]:
        assert cause in appliance.run("application", "add", refused, status=1).stderr

    kept = '# Ours.\n\n[[platform]]\nid = "a"\nprotocol = "cas"\n'
    strict = f'\n[[application]]\naudience = "urn:strict"\nurl = "{url}/direction"\n'
    by_hand = appliance.write_policy("by-hand", kept + strict)
    by_hand.chmod(0o600)
    listed = appliance.json("application", "list")
    assert [it["audience"] for it in listed] == [url, "urn:strict"]
    assert listed[0]["nginx"] == added["nginx"]

    assert f"whoever may use {url}/" in appliance.run("application", "remove", "urn:strict").stdout
    assert (by_hand.read_text(), by_hand.stat().st_mode & 0o777) == (kept, 0o600)
    appliance.run("application", "remove", f"{url}/")
    assert not Path(added["policy"]).exists()
    assert "not one of our" in appliance.run("application", "remove", url, status=1).stderr
