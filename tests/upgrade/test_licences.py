"""The subscriptions and assignments of a released binary, in its store and in its backup."""

import shutil
from pathlib import Path

import pytest

from support import SAMPLE, binary, error_code, portique
from support.distributor import DISTRIBUTOR, Distributor
from support.publishers import ATLAS
from upgrade.installation import SAML_USER, Installation


@pytest.mark.parametrize("source", ["store", "backup"])
def test_licences_open_whole_and_can_be_changed(
    installation: Installation, stores: str, source: str, tmp_path: Path
) -> None:
    site, appliance, archive = installation, installation.appliance, tmp_path / "backup.tar.gz"
    if source == "backup":
        appliance.run("backup", archive)
        shutil.rmtree(appliance.dir)
        options = ["--replace-directory"] if stores == "shared" else []
        portique("--dir", appliance.dir, "restore", archive, *options)
    appliance.program = binary()

    names = [it["idAbonnement"] for it in appliance.json("subscriptions", "list")]
    assert names == ["anglais", "atlas", "dico", "histoire", "labo", "maths"]
    in_one_school = appliance.json("subscriptions", "list", "--school", "9990003C")
    assert [it["idAbonnement"] for it in in_one_school] == ["maths"]
    shown = appliance.json("subscriptions", "show", "atlas")
    assert (shown["finValidite"][:19], shown["assigned"]) == (
        "2099-08-15T23:59:59",
        {"9990001A": 2},
    )
    # The same files change nothing only if every field and every holder was kept.
    files = [SAMPLE / "subscriptions.csv", SAMPLE / "assignments.csv"]
    again = appliance.json("import", *files)
    for kind in ("subscriptions", "assignments"):
        assert [again[kind][it] for it in ("added", "changed", "removed")] == [0, 0, 0]

    # A release knows no distributor, so an import gives the subscription to one.
    client = Distributor(tmp_path, appliance).client_of(appliance)
    policy = appliance.dir / "policies/assigned.toml"
    policy.write_text(f'{policy.read_text()}\ndistributors = ["{DISTRIBUTOR}"]\n')
    header, _, atlas, *_ = files[0].read_text().splitlines()
    (tmp_path / "sold.csv").write_text(f"{header},idDistributeurCom\n{atlas},{DISTRIBUTOR}\n")
    appliance.start().run("import", tmp_path / "sold.csv")
    counts = client.send("GET", "decompteaffectations?idAbonnement=atlas").text
    assert counts.splitlines()[1:] == [f"9990001A;atlas;null;{ATLAS};1;1;0;0"]
    assert [client.change("atlas", count, ATLAS) for count in (1, 3)] == [400, 200]

    site.restart(crash=True)
    assert client.licences() == {"atlas": 3}
    assert site.open(site.new_user(SAML_USER), ATLAS).text == "signed on"
    assert appliance.json("subscriptions", "remove", "atlas")["assignments"] == 2
    site.restart(crash=True)
    assert client.licences() == {}
    assert error_code(site.open(site.new_user(SAML_USER), ATLAS)) == "not_assigned"
