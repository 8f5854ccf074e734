"""curl on the back channel, with certificates from `certs issue` and from openssl.

Each faulty certificate differs from a served one in that one fault (Interops §3.2.1).
"""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from support import Appliance, Ent, KeyPair, free_port, require
from support.keys import openssl
from support.publishers import MATHS, CasPlatform


@dataclass
class Backchannel:
    appliance: Appliance
    port: int
    directory: Path

    @property
    def authority(self) -> KeyPair:
        certs = self.appliance.dir / "certs"
        return KeyPair(certs / "authority.key", certs / "authority.crt")

    def issue(self, partner: str, *options: str | Path) -> tuple[KeyPair, str]:
        """The pair, and its serial number."""
        issued = self.appliance.json("certs", "issue", partner, "--out", self.directory, *options)
        key = issued["key_file"] or self.directory / "own.key"
        return KeyPair(Path(key), Path(issued["certificate_file"])), issued["serial"]

    def request(self) -> Path:
        key, request = self.directory / "own.key", self.directory / "own.csr"
        new_key = ("-newkey", "rsa:2048", "-nodes", "-keyout", key)
        openssl("req", *new_key, "-subj", "/CN=ENT", "-out", request)
        return request

    def sign(self, authority: KeyPair, *, days: int = 1, usage: str = "clientAuth") -> KeyPair:
        """What `certs issue Z0` would give, made by openssl."""
        extensions, certificate = self.directory / "extensions", self.directory / "own.crt"
        extensions.write_text(
            f"subjectAltName=URI:provider:Z0\nkeyUsage=digitalSignature\nextendedKeyUsage={usage}"
        )
        openssl(
            *("x509", "-req", "-in", self.request(), "-days", str(days), "-set_serial", "1"),
            *("-CA", authority.certificate, "-CAkey", authority.key),
            *("-extfile", extensions, "-out", certificate),
        )
        return KeyPair(self.directory / "own.key", certificate)

    def call(self, client: KeyPair | None) -> str:
        """Asks for a pupil's resources. "served", an HTTP status, or "no TLS"."""
        command = [require("curl"), "--silent", "--compressed", "--write-out", "\n%{http_code}"]
        command += ["--cacert", self.authority.certificate]
        command += ["--cert", client.certificate, "--key", client.key] if client else []
        url = f"https://127.0.0.1:{self.port}/ressources/Z0/9990001A/elv-1"
        done = subprocess.run([*command, url], capture_output=True, text=True)
        if done.returncode:
            # The handshake failed, or the alert that follows it under TLS 1.3 was met.
            assert done.returncode in (16, 35, 55, 56), "curl failed for a reason of its own"
            return "no TLS"
        body, status = done.stdout.rsplit("\n", 1)
        if status != "200":
            return status
        (resource,) = json.loads(body)["listeRessources"]["ressource"]
        assert resource["idRessource"] == MATHS
        return "served"


@pytest.fixture
def back(tmp_path: Path, appliance: Appliance, ent: Ent, cas: CasPlatform) -> Backchannel:
    port = free_port()
    appliance.configure(f'[backchannel]\nlisten = "127.0.0.1:{port}"')
    return Backchannel(appliance.start(), port, tmp_path)


def test_a_certificate_serves_until_it_is_revoked(back: Backchannel) -> None:
    client, serial = back.issue("Z0")
    assert back.call(client) == "served"
    back.appliance.run("certs", "revoke", serial)
    assert back.call(client) == "no TLS"


def test_a_partner_may_keep_its_key(back: Backchannel) -> None:
    client, _ = back.issue("Z0", "--csr", back.request())
    assert back.call(client) == "served"


def test_a_partner_acts_only_as_itself(back: Backchannel) -> None:
    publisher, _ = back.issue("cas")
    assert back.call(publisher) == "403"


def test_each_fault_alone_is_refused(back: Backchannel) -> None:
    with Appliance(back.directory / "other") as other:
        foreign = Backchannel(other, 0, back.directory).authority
    assert back.call(back.sign(back.authority)) == "served"
    assert back.call(back.sign(back.authority, days=-1)) == "no TLS"
    assert back.call(back.sign(back.authority, usage="serverAuth")) == "no TLS"
    assert back.call(back.sign(foreign)) == "no TLS"
    assert back.call(back.issue("Z0", "--usage", "signing")[0]) == "no TLS"
    assert back.call(None) == "no TLS"
