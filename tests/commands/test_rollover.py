"""`certs rotate` as docs/certificates.md prescribes, while pupils keep signing on."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from support import Appliance, Browser, Ent, wait_for
from support.publishers import ATLAS, MATHS, OidcPlatform, SamlPlatform


class Traffic:
    """Whole sign-ons without a pause, each in a new browser. The first failure is raised."""

    def __init__(self, pool: ThreadPoolExecutor, over: threading.Event, link: str) -> None:
        self.done = 0
        self.run = pool.submit(self._repeat, over, link)

    def wait_for_a_whole_sign_on(self) -> None:
        """Waits until those under way have ended, and one more has run from start to end."""
        goal = self.done + 2
        wait_for(lambda: self.done >= goal or self.run.done(), "two more sign-ons")
        if self.run.done():
            self.run.result()

    def _repeat(self, over: threading.Event, link: str) -> None:
        while not over.is_set():
            assert Browser().get(link).text == "signed on"
            self.done += 1


def test_no_sign_on_is_lost(tmp_path: Path, appliance: Appliance, ent: Ent) -> None:
    ent.encrypt = True
    over = threading.Event()
    with (
        SamlPlatform(tmp_path, appliance, MATHS) as saml,
        OidcPlatform(appliance, ATLAS) as oidc,
        ThreadPoolExecutor() as pool,
    ):
        appliance.start()
        streams = [Traffic(pool, over, appliance.link(resource)) for resource in (MATHS, ATLAS)]

        def observe() -> tuple[str, int, str]:
            """The key that signs, how many are published, and the id that publishers rely on."""
            for stream in streams:
                stream.wait_for_a_whole_sign_on()
            signer = oidc.verify(oidc.last.client.token["id_token"]).header["kid"]
            published = Browser().get(oidc.configuration["jwks_uri"]).json()["keys"]
            return signer, len(published), saml.attributes["IDO"][0]

        try:
            seen = [observe()]
            for step in ("publish", "switch", "retire"):
                appliance.run("certs", "rotate", step)
                # Partners go on with their old copy for a while, and then fetch ours.
                seen.append(observe())
                for partner in (ent, saml, oidc):
                    partner.refresh_metadata()
                assert observe() == seen[-1]
        finally:
            over.set()
        for stream in streams:
            stream.run.result()

    (old, _, pupil), (new, _, _) = seen[0], seen[-1]
    assert old != new
    assert seen == [(old, 1, pupil), (old, 2, pupil), (new, 2, pupil), (new, 1, pupil)]
    appliance.run("trace", "verify")


def test_a_partner_that_missed_the_new_key_does_fail(
    tmp_path: Path, appliance: Appliance, ent: Ent, browser: Browser
) -> None:
    with SamlPlatform(tmp_path, appliance) as saml:
        assert browser.get(appliance.start().link(MATHS)).text == "signed on"
        appliance.run("certs", "rotate", "publish")
        appliance.run("certs", "rotate", "switch")
        assert "SignatureError" in browser.get(saml.url).text
