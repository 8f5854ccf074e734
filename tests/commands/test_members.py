"""Two Portiques that have joined each other: mutual TLS, changes of keys, and removal."""

import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

from support import Appliance, Browser, OidcIdp, free_port, portique, require
from support.oidc_idp import CLIENT_ID

APPLICATION = "http://app.fund.localhost"


@dataclass
class Members:
    """The town has people, and the fund has an application. Both are running."""

    town: Appliance
    fund: Appliance

    def join(self) -> None:
        self.town.accept_invitation(self.fund, "--pagm", "LIRE")
        self.fund.accept_invitation(self.town)

    def sign_on(self) -> None:
        link = f"{self.town.url}/idp/transfer?service={APPLICATION}"
        Browser().get(link, stop_at=APPLICATION)
        assert self.sessions() == (1, 1)

    def sessions(self) -> tuple[int, int]:
        return len(self.town.json("sessions", "list")), len(self.fund.json("sessions", "list"))


def member(directory: Path, name: str) -> Appliance:
    options = ["--name", name, "--backchannel", f"127.0.0.1:{free_port()}"]
    options += ["--application-domain", f"{name}.localhost"]
    return Appliance(directory / name, f"sso.{name}.localhost", init=options)


def own_fingerprint(appliance: Appliance, file: str) -> str:
    (found,) = (it for it in appliance.json("certs", "list")["own"] if it["file"] == file)
    return str(found["fingerprint"])


def policy_files(appliance: Appliance) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in (appliance.dir / "policies").iterdir()}


@pytest.fixture
def members(tmp_path: Path) -> Iterator[Members]:
    with (
        member(tmp_path, "town") as town,
        member(tmp_path, "fund") as fund,
        OidcIdp(tmp_path, "tanguy") as provider,
    ):
        secret = tmp_path / "client.secret"
        secret.write_text("issued by the provider")
        client = ["--client-id", CLIENT_ID, "--client-secret-file", str(secret)]
        town.join(provider.url, "--as", "organism", "--id", "staff", *client)
        fund.run("application", "add", APPLICATION, "--require-pagm", "LIRE")
        yield Members(town.start(), fund.start())


def test_a_failed_join_names_its_cause_and_changes_nothing(members: Members) -> None:
    town, fund = members.town, members.fund
    before, right = policy_files(town), own_fingerprint(fund, "authority.crt")
    for url, options, cause in [
        (fund.url, ["--fingerprint", "0" * 64], "does not have this fingerprint"),
        (fund.url, ["--fingerprint", right[:-1]], "not a SHA-256 fingerprint"),
        (fund.url, [], "give --fingerprint"),
        (f"{fund.url}/sp/metadata", ["--fingerprint", right], "has a path"),
        (f"http://127.0.0.1:{free_port()}", ["--fingerprint", right], "cannot be reached"),
        (town.url, ["--fingerprint", own_fingerprint(town, "authority.crt")], "this appliance"),
    ]:
        assert cause in town.run("partner", "add", url, *options, status=1).stderr
    (fund.dir / "certs/authority.key").unlink()
    fund.reload()
    assert "503" in town.run("partner", "add", fund.url, "--fingerprint", right, status=1).stderr
    assert "authority.key" in fund.run("partner", "invite", status=1).stderr
    assert policy_files(town) == before


def test_metadata_comes_over_mutual_tls_once_both_have_joined(members: Members) -> None:
    town, fund = members.town, members.fund
    town.accept_invitation(fund)
    assert "FAILED  mutual tls" in town.run("partner", "probe", status=1).stdout
    fallbacks = town.log.count("no metadata over mutual TLS")
    assert fallbacks > 0

    fund.accept_invitation(town)
    town.run("partner", "probe")
    fallbacks = town.log.count("no metadata over mutual TLS")
    town.run("metadata", "refresh")
    assert town.log.count("no metadata over mutual TLS") == fallbacks

    fund.run("certs", "revoke", own_fingerprint(fund, "backchannel.crt"))
    assert "revocation list" in town.run("partner", "update", "fund").stdout
    assert "Revoked" in town.run("partner", "probe", status=1).stdout


def test_a_new_signing_key_is_followed_only_under_the_confirmed_authority(
    members: Members, tmp_path: Path
) -> None:
    town, fund = members.town, members.fund
    members.join()
    signed = tmp_path / "metadata.xml"
    signed.write_bytes(Browser().get(f"{town.url}/sphere/member/metadata").content)
    authority = ["--pubkey-cert-pem", str(town.dir / "certs/authority.crt")]
    ids = ["--id-attr:ID", "urn:oasis:names:tc:SAML:2.0:metadata:EntitiesDescriptor"]
    keys = ["--enabled-key-data", "rsa"]
    subprocess.run([require("xmlsec1"), "--verify", *authority, *ids, *keys, signed], check=True)

    for _ in range(3):
        town.run("certs", "rotate")
    fund.run("metadata", "refresh")
    members.sign_on()

    town.stop()
    portique("init", tmp_path / "new", "--url", town.url, "--key-size", "2048")
    (town.dir / "certs").rename(tmp_path / "former-certs")
    (tmp_path / "new/certs").rename(town.dir / "certs")
    (town.dir / "data").rename(tmp_path / "former-data")
    town.start()
    assert "signature" in fund.run("metadata", "refresh", status=1).stdout.lower()
    assert "--fingerprint" in fund.run("partner", "update", town.url, status=1).stderr
    fund.run("partner", "update", town.url, "--fingerprint", own_fingerprint(town, "authority.crt"))
    fund.run("metadata", "refresh")


def test_conventions_written_by_hand_use_the_published_back_channel(members: Members) -> None:
    town, fund = members.town, members.fund
    for us, them, role, path in [
        (town, fund, "service", "sp"),
        (fund, town, "authentication", "idp"),
    ]:
        service = f"""
            [[operator.service]]
            audience = "{APPLICATION}"
            url = "{APPLICATION}"
            pagm = {{ LIRE = ["*"] }}
        """
        us.write_policy(
            "member",
            f"""
            [[operator]]
            entity_id = "{them.url}/{path}/metadata"
            metadata = "{them.url}/{path}/metadata"
            name = "{them.dir.name}"
            roles = ["{role}"]
            require_mtls = true
            client_certificates = ["{own_fingerprint(them, "client.crt")}"]
            tls_authority = "{them.dir}/certs/authority.crt"
            tls_hosts = ["sso.{them.dir.name}.localhost"]
            {service if us is town else "allow_unsolicited = true"}
            """,
        )
        us.reload()
    assert "accepts our client certificate" in town.run("partner", "probe").stdout
    members.sign_on()
    (ended,) = town.json("sessions", "end", "--user", "staff/tanguy")
    assert (ended["confirmed"], members.sessions()) == (["fund"], (0, 0))


@pytest.mark.parametrize("server", ["running", "stopped"])
def test_removing_a_member_ends_its_sessions_and_leaves_no_file(
    members: Members, server: str
) -> None:
    town, fund = members.town, members.fund
    before = policy_files(town), policy_files(fund)
    members.join()
    members.sign_on()
    if server == "stopped":
        town.stop()
    removed = town.json("partner", "remove", fund.url)
    assert removed["sessions"] == {"ended": 0, "notices": 1, "confirmed": True}
    assert members.sessions() == (1, 0)

    town.run("sessions", "end", "--user", "staff/tanguy")
    if server == "stopped":
        town.start()
    town.accept_invitation(fund, "--pagm", "LIRE")
    members.sign_on()
    if server == "stopped":
        fund.stop()
    assert fund.json("partner", "remove", f"{town.url}/idp/metadata")["sessions"]["ended"] == 1
    assert members.sessions() == (1, 0)
    assert policy_files(fund) == before[1]

    assert not town.json("partner", "remove", "fund")["sessions"]["confirmed"]
    assert policy_files(town) == before[0]
    town.run("partner", "remove", "staff")
    assert members.sessions() == (0, 0)
    assert not (town.dir / "policies/staff.secret").exists()
