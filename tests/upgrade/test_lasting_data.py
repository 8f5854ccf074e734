"""The directory, opaque ids, cached metadata, traces and backups of a released binary."""

import json
import shutil
from pathlib import Path
from typing import Any

from support import SAMPLE, Appliance, Reply
from support.publishers import ATLAS, LABO, MATHS
from upgrade.installation import OIDC_USER, SAML_USER, Installation


def decisions(appliance: Appliance) -> dict[tuple[str, ...], Any]:
    """What `explain` says of each person of the sample, for each kind of subscription."""
    found = {}
    for case in json.loads((SAMPLE / "expected.json").read_text()):
        user, school = f"{case['project']}/{case['person']}", case["uai"]
        for resource in (MATHS, ATLAS, LABO):
            asked = ("--user", user, "--school", school, "--resource", resource)
            said = appliance.json("explain", *asked, status=None)
            fields = ("allowed", "code", "attributes", "activity")
            found[user, school, resource] = {field: said[field] for field in fields}
    assert {decision["allowed"] for decision in found.values()} == {True, False}
    return found


def renamed_export(directory: Path) -> Path:
    """The sample's export, in which one pupil has another name."""
    export = shutil.copytree(SAMPLE / "export", directory / "renamed")
    for file in export.iterdir():
        file.write_text(file.read_text().replace("LE GOFF", "KERVELLA"))
    return export


def events(appliance: Appliance) -> list[Any]:
    return [json.loads(line) for line in appliance.run("trace", "export").stdout.splitlines()]


def test_the_directory_gives_the_same_decisions_and_takes_an_import(
    site: Installation, tmp_path: Path
) -> None:
    site.log_in(SAML_USER)
    # A stop writes the access counters.
    site.restart()
    before = decisions(site.appliance)
    assert before[SAML_USER, "9990001A", MATHS]["activity"]
    site.upgrade()

    assert decisions(site.appliance) == before
    people = site.appliance.json("import", renamed_export(tmp_path))["people"]
    assert (people["added"], people["changed"], people["removed"]) == (0, 1, 0)
    site.restart()
    assert site.open(site.log_in(SAML_USER), ATLAS).text == "signed on"
    assert site.assigned.attributes["NOM"] == "KERVELLA"


def test_a_new_login_gives_the_same_opaque_ids(site: Installation) -> None:
    before = [site.sign_on_everywhere(site.log_in(name)) for name in (SAML_USER, OIDC_USER)]
    ids = [[it["CAS user"], it["sub"], it["cas"]["IDO"], *it["saml"]["IDO"]] for it in before]
    assert not set(ids[0]) & set(ids[1])
    site.upgrade()
    assert [site.sign_on_everywhere(site.log_in(it)) for it in (SAML_USER, OIDC_USER)] == before


def test_cached_metadata_serves_while_partners_do_not_publish_it(site: Installation) -> None:
    site.stop_and_replace_binary()
    for partner in (site.saml_ent, site.saml, site.member, site.soap_member):
        partner.routes["/metadata"] = lambda _: Reply(status=503)
    for path in ("/.well-known/openid-configuration", "/jwks"):
        site.oidc_ent.routes[path] = lambda _: Reply(status=503)
    site.appliance.start()

    outcomes = site.appliance.json("metadata", "refresh", status=1)
    assert ["503" in outcome["error"] for outcome in outcomes] == [True] * 5
    assert site.sign_on_everywhere(site.log_in(SAML_USER))["saml"]["PRE"] == ["Zoé"]
    assert site.sign_on_everywhere(site.log_in(OIDC_USER))["saml"]["PRE"] == ["Noé"]


def test_the_trace_verifies_and_is_searched_across_the_upgrade(site: Installation) -> None:
    appliance = site.appliance
    site.full_session(OIDC_USER).browser.get(f"{appliance.url}/logout")
    user = site.full_session(SAML_USER)
    site.restart()
    old_events = events(appliance)
    kinds = {"authentication", "release", "vi_issued", "logout", "logout_notice"}
    assert {event["kind"] for event in old_events} >= kinds
    site.upgrade()

    user.browser.get(f"{appliance.url}/logout")
    appliance.stop()
    all_events = events(appliance)
    assert all_events[: len(old_events)] == old_events
    assert appliance.json("trace", "verify")["events"] == len(all_events) > len(old_events)
    found = appliance.json("trace", "search", "--user", SAML_USER)
    assert len(found) == sum(event.get("user") == SAML_USER for event in all_events)
    assert {event["kind"] for event in found} >= kinds

    # The new binary really checks the old files.
    old_file = next(
        file
        for file in sorted(appliance.dir.glob("data/traces/trace-*"))
        if OIDC_USER in file.read_text()
    )
    old_file.write_text(old_file.read_text().replace(OIDC_USER, SAML_USER, 1))
    done = appliance.run("trace", "verify", status=1)
    assert old_file.name in done.stdout + done.stderr


def test_an_old_backup_is_restored(site: Installation, stores: str, tmp_path: Path) -> None:
    appliance, archive = site.appliance, tmp_path / "backup.tar.gz"
    released = site.sign_on_everywhere(site.log_in(SAML_USER))
    site.restart()
    before, old_events = decisions(appliance), events(appliance)
    appliance.run("backup", archive)
    # PostgreSQL outlives the files. This change shows whether the restore replaces its content.
    appliance.run("import", renamed_export(tmp_path))
    site.stop_and_replace_binary()

    shutil.rmtree(appliance.dir)
    appliance.run("restore", archive, *(["--replace-directory"] if stores == "shared" else []))
    assert decisions(appliance) == before
    assert events(appliance) == old_events
    appliance.start()
    assert site.sign_on_everywhere(site.log_in(SAML_USER)) == released
    appliance.stop()
    assert appliance.json("trace", "verify")["events"] > len(old_events)
