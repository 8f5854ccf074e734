"""`import` and `explain`."""

import os
import shutil
from pathlib import Path

import pytest

from support import SAMPLE, Appliance, Browser, Ent, Process, wait_for
from support.commit_hold import CommitHold
from support.publishers import ATLAS, MATHS, CasPlatform

PUPILS = "Z0_GAR-ENT_Complet_20260901_230000_2D_Eleve_0000.xml"


def next_export(directory: Path, newcomers: int = 0) -> Path:
    """The sample, where elv-1 has another name."""
    export = shutil.copytree(SAMPLE / "export", directory / "next")
    lines = (export / PUPILS).read_text().replace("LE GOFF", "KERVELLA").splitlines(keepends=True)
    first = next(number for number, line in enumerate(lines) if "<men:GAREleve>" in line)
    lines[first:first] = (lines[first].replace("elv-1", f"new-{n}") for n in range(newcomers))
    (export / PUPILS).write_text("".join(lines))
    return export


def start_import(appliance: Appliance, export: Path) -> Process:
    return Process(appliance.command("import", export), export.with_name("import.log"))


def explain(appliance: Appliance, person: str, resource: str = MATHS) -> dict:
    asked = ("--user", f"Z0/{person}", "--school", "9990001A", "--resource", resource)
    return appliance.json("explain", *asked, status=None)


def surname(appliance: Appliance) -> str:
    (name,) = explain(appliance, "elv-1")["attributes"]["NOM"]
    return name


def test_a_dry_run_shows_what_the_import_then_does(
    running_or_stopped: Appliance, tmp_path: Path
) -> None:
    export = next_export(tmp_path, newcomers=2)
    planned = running_or_stopped.json("import", "--dry-run", export)["people"]
    assert (planned["added"], planned["changed"], planned["removed"]) == (2, 1, 0)
    assert surname(running_or_stopped) == "LE GOFF"
    assert running_or_stopped.json("import", export)["people"] == planned
    assert surname(running_or_stopped) == "KERVELLA"


def test_a_truncated_file_changes_nothing(running_or_stopped: Appliance, tmp_path: Path) -> None:
    export = next_export(tmp_path)
    os.truncate(export / PUPILS, (export / PUPILS).stat().st_size - 100)
    assert PUPILS in running_or_stopped.run("import", export, status=1).stderr
    assert surname(running_or_stopped) == "LE GOFF"


def test_sign_ons_go_on_during_an_import_and_then_see_it(
    appliance: Appliance, ent: Ent, cas: CasPlatform, browser: Browser, tmp_path: Path
) -> None:
    export = next_export(tmp_path, newcomers=5_000)
    browser.get(appliance.start().link(MATHS))

    def released_name() -> str:
        assert browser.get(cas.url).text == "signed on"
        return cas.attributes["NOM"]

    names = []
    with CommitHold(appliance) as hold, start_import(appliance, export) as importing:
        while importing.running and not hold.is_reached():
            assert released_name() == "LE GOFF"
        assert released_name() == "LE GOFF"
        hold.release()
        while importing.running:
            names.append(released_name())
        assert importing.wait() == 0
    assert names == sorted(names, reverse=True), "the old name came back"
    assert released_name() == "KERVELLA"


@pytest.mark.parametrize("serving", [True, False], ids=["running", "stopped"])
def test_an_import_killed_midway_leaves_the_old_data(
    appliance: Appliance, cas: CasPlatform, tmp_path: Path, serving: bool
) -> None:
    export = next_export(tmp_path, newcomers=20_000)
    if serving:
        appliance.start()
    store = appliance.dir / "data"
    before = set(store.glob("directory/*.table"))
    with CommitHold(appliance), start_import(appliance, export) as importing:
        wait_for(lambda: set(store.glob("directory/*.table")) - before, "the import began to store")
        (appliance.server if serving else importing).kill()
        assert importing.wait() != 0, "it had finished"

    assert surname(appliance) == "LE GOFF"
    assert not explain(appliance, "new-0")["allowed"]
    assert appliance.start().json("import", export)["people"]["added"] == 20_000
    assert surname(appliance) == "KERVELLA"


def test_explain_says_what_a_sign_on_then_releases(
    appliance: Appliance, ent: Ent, cas: CasPlatform, browser: Browser
) -> None:
    explained = explain(appliance, "elv-1")
    assert explained["allowed"]
    assert explain(appliance.start(), "elv-1") == explained
    browser.get(appliance.link(MATHS))
    released = {name: [it] if isinstance(it, str) else it for name, it in cas.attributes.items()}
    assert explained["attributes"] == released


def test_explain_gives_the_reason_for_a_refusal(appliance: Appliance) -> None:
    with CasPlatform(appliance, ATLAS):
        assert explain(appliance, "elv-1", ATLAS)["allowed"]
        refusals = [
            explain(appliance, "elv-2", ATLAS),
            explain(appliance, "nobody", ATLAS),
            explain(appliance, "elv-1", "ark:/99999/absent"),
        ]
    assert not any(refusal["allowed"] or refusal["attributes"] for refusal in refusals)
    assert len({refusal["reason"] for refusal in refusals}) == 3
