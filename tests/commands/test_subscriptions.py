"""`subscriptions list`, `show` and `remove`, and the authors that the trace gives to changes."""

from pathlib import Path

import pytest

from support import Appliance
from support.distributor import DISTRIBUTOR, Distributor
from support.publishers import ATLAS, MATHS


@pytest.fixture(params=["running", "stopped"])
def site(request: pytest.FixtureRequest, appliance: Appliance) -> Appliance:
    """The sample, with no partner: these commands need none."""
    return appliance.start() if request.param == "running" else appliance


def listed(appliance: Appliance, *filters: str) -> list[str]:
    return [it["idAbonnement"] for it in appliance.json("subscriptions", "list", *filters)]


def traced(appliance: Appliance) -> list[str]:
    """Stops the server, if there is one, so that its last events are written."""
    if appliance.is_ready():
        appliance.stop()
    newest_first = appliance.json("trace", "search", "--kind", "subscription")
    return [it["detail"] for it in reversed(newest_first)]


def test_subscriptions_are_listed_shown_and_removed(site: Appliance) -> None:
    assert listed(site) == ["atlas", "dico", "labo", "maths"]
    assert listed(site, "--school", "9990002b") == ["maths"]
    assert listed(site, "--school", "9990001A", "--resource", ATLAS) == ["atlas"]
    assert listed(site, "--school", "9990002B", "--resource", ATLAS) == []
    line = site.run("subscriptions", "list", "--resource", MATHS).stdout
    assert line == f"maths  {MATHS}  ETABL  2020-09-01 to 2099-08-15  4 schools\n"
    assert site.run("subscriptions", "list", "--school", "9999999Z").stdout == "No subscription.\n"

    shown = site.json("subscriptions", "show", "atlas")
    assert (shown["idRessource"], shown["nbLicenceGlobale"]) == (ATLAS, "2")
    assert (shown["uaiEtab"], shown["assigned"]) == (["9990001A"], {"9990001A": 2})
    assert "2 in 9990001A" in site.run("subscriptions", "show", "atlas").stdout

    assert site.json("subscriptions", "remove", "atlas") == {"removed": "atlas", "assignments": 2}
    assert "Removed dico." in site.run("subscriptions", "remove", "dico").stdout
    for verb in ("show", "remove"):
        refused = site.run("subscriptions", verb, "atlas", status=1)
        assert (refused.stdout, 'the id "atlas"' in refused.stderr) == ("", True)
        site.run("subscriptions", verb, status=2)
    assert listed(site) == ["labo", "maths"]
    assert [it for it in traced(site) if "import" not in it] == [
        "the administrator deleted the subscription atlas",
        "the administrator deleted the subscription dico",
    ]


def test_an_import_traces_what_it_changes_and_nothing_else(site: Appliance, tmp_path: Path) -> None:
    file = tmp_path / "subscriptions.csv"
    terms = "9990001A,2020-09-01,2099-08-15,INDIV,5,ELEVE|ENSEIGNANT"
    file.write_text(
        "idAbonnement,idRessource,uaiEtab,debutValidite,finValidite,typeAffectation,"
        f"nbLicenceGlobale,publicCible\natlas,{ATLAS},{terms}\nextra,{ATLAS},{terms}\n"
    )
    site.run("import", file, "--dry-run")
    site.run("import", file)
    site.run("import", file)

    assert [it.removeprefix("the administrator's import ") for it in traced(site)] == [
        *(f"created the subscription {it}" for it in ("atlas", "dico", "labo", "maths")),
        "in all: subscriptions created 4, changed 0; assignments added 2, ended 0",
        "changed the subscription atlas",
        "created the subscription extra",
        "in all: subscriptions created 1, changed 1; assignments added 0, ended 0",
    ]


def test_the_commands_and_the_service_see_the_same_subscriptions(
    appliance: Appliance, tmp_path: Path
) -> None:
    client = Distributor(tmp_path, appliance).client_of(appliance)
    appliance.start()
    assert [client.create("sold", 10), client.change("sold", 20)] == [201, 200]
    shown = appliance.json("subscriptions", "show", "sold")
    assert (shown["idDistributeurCom"], shown["nbLicenceGlobale"]) == (DISTRIBUTOR, "20")
    appliance.run("subscriptions", "remove", "sold")
    assert client.change("sold", 30) == 404

    assert [it for it in traced(appliance) if "import" not in it] == [
        f"the distributor {DISTRIBUTOR} created the subscription sold",
        f"the distributor {DISTRIBUTOR} changed the subscription sold",
        "the administrator deleted the subscription sold",
    ]


def test_a_licence_is_taken_back_and_assigned(site: Appliance) -> None:
    atlas = ("--subscription", "atlas", "--school", "9990001A")
    refused = site.run("assignments", "add", *atlas, "--person", "elv-2", status=1)
    assert "missing: 1" in refused.stderr
    assert site.json("assignments", "remove", *atlas, "--person", "elv-1") == {"removed": 1}
    assert site.json("assignments", "add", *atlas, "--person", "elv-2") == {"added": 1}
    assert site.json("assignments", "list", *atlas) == ["elv-2", "ens-1"]
