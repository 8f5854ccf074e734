"""A partner's TLS authority and our revocations, through the commands of a running server."""

from pathlib import Path

from support import Appliance


def test_a_partners_tls_authority_serves_only_its_hosts(tmp_path: Path) -> None:
    with (
        Appliance(tmp_path / "us") as us,
        Appliance(tmp_path / "them", scheme="https") as them,
    ):
        us.start()
        them.start()
        metadata = f"{them.url}/idp/metadata"
        assert "TLS failed" in us.run("partner", "add", metadata, status=1).stderr
        us.join(metadata, "--tls-authority", str(them.dir / "certs/authority.crt"))
        us.run("metadata", "refresh")
        us.run("partner", "probe")
        assert us.json("check")["faults"] == []

        # Their certificate also names localhost, for which their authority is not trusted.
        us.write_policy(
            "other",
            f"""[[platform]]
            id = "other"
            protocol = "saml"
            entity_id = "{them.url}/sp/metadata"
            metadata = "https://localhost:{them.port}/sp/metadata"
            """,
        )
        us.reload()
        assert "TLS failed" in us.run("metadata", "refresh", "other", status=1).stdout


def test_a_revocation_reaches_a_running_server(tmp_path: Path) -> None:
    with Appliance(tmp_path / "us") as us, Appliance(tmp_path / "them") as them:
        us.start()
        them.start()
        metadata = f"{them.url}/sp/metadata"
        us.join(metadata)
        issued = us.json("certs", "issue", metadata, "--usage", "signing", "--out", tmp_path)
        pair = them.dir / "certs/signing.next.pem"
        pair.touch(mode=0o600)
        pair.write_text(
            "".join(Path(issued[f]).read_text() for f in ("key_file", "certificate_file"))
        )
        them.run("certs", "rotate", "switch")
        them.run("certs", "rotate", "retire")
        us.run("metadata", "refresh")

        us.run("certs", "revoke", issued["serial"])
        for command in [("metadata", "refresh"), ("partner", "probe")]:
            assert "revoked by our authority" in us.run(*command, status=1).stdout
