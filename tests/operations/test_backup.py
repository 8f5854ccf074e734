"""backup and restore."""

import contextlib
import gzip
import io
import shutil
import tarfile
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support import Appliance, Browser, free_port, portique
from support.console import Console
from support.publishers import MATHS, CasPlatform
from support.stores import Postgres

EXPLAIN = ["explain", "--user", "Z0/elv-1", "--school", "9990001A", "--resource", MATHS]


@pytest.fixture
def archive(appliance: Appliance, console: Console, tmp_path: Path) -> Path:
    """A backup taken with no server running, of an appliance that has partners and a console."""
    appliance.run("backup", tmp_path / "backup.tar.gz")
    return tmp_path / "backup.tar.gz"


def move(appliance: Appliance, archive: Path, target: Path) -> str:
    """Restores elsewhere, and removes the original."""
    shutil.rmtree(appliance.dir)
    appliance.dir = target
    return appliance.run("restore", archive).stdout


def refusal(archive: Path, target: Path) -> str:
    done = portique("--dir", target / "nested", "restore", archive, status=1)
    assert not target.exists()
    return done.stderr


def rewritten(archive: Path, entry: tarfile.TarInfo, content: bytes = b"") -> Path:
    """A copy in which this entry replaces the one of the same name, or is added at the end."""
    copy = archive.with_name("rewritten.tar.gz")
    entry.size = len(content)
    with tarfile.open(archive) as old, tarfile.open(copy, "w:gz") as new:
        entries = {member.name: (member, old.extractfile(member)) for member in old}
        entries[entry.name] = (entry, io.BytesIO(content))
        for member, file in entries.values():
            new.addfile(member, file)
    return copy


def flipped(whole: bytes, at: int) -> bytes:
    """Changes the first byte, from `at` on, that makes a difference to the unpacked content."""
    content = whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]
    with contextlib.suppress(gzip.BadGzipFile, EOFError, zlib.error):
        # A changed back-reference may still point at zeros, and so unpack to the same bytes.
        if gzip.decompress(content) == gzip.decompress(whole):
            return flipped(whole, at + 1)
    return content


@pytest.mark.usefixtures("console")
def test_a_backup_under_sign_ons_carries_on_elsewhere(
    appliance: Appliance, cas: CasPlatform, browser: Browser, tmp_path: Path
) -> None:
    appliance.start()
    done = threading.Event()
    ido = cas.sign_on(browser)["IDO"]

    def keep_signing_on() -> int:
        count = 0
        while not done.is_set():
            assert cas.sign_on(browser)["IDO"] == ido
            count += 1
        return count

    archives = [tmp_path / f"{number}.tar.gz" for number in range(5)]
    with ThreadPoolExecutor() as pool:
        load = pool.submit(keep_signing_on)
        try:
            for archive in archives:
                assert appliance.json("backup", archive)["warnings"] == []
        finally:
            done.set()
        assert load.result() > 0
    assert not list(appliance.dir.glob("data/.backup*"))
    appliance.stop()

    for archive in archives:
        assert archive.stat().st_mode & 0o777 == 0o600
        said = move(appliance, archive, tmp_path / f"from-{archive.name}")
        assert "Live sessions were not carried" in said
        assert "warning" not in said
        assert appliance.json("trace", "verify")["events"] >= 2
    assert (appliance.dir / "certs/secret").stat().st_mode & 0o777 == 0o600
    appliance.start()
    assert appliance.json("sessions", "list") == []
    assert cas.sign_on(Browser())["IDO"] == ido
    appliance.stop()
    appliance.run("trace", "verify")


def test_an_embedded_install_moves_onto_postgresql_and_back(
    appliance: Appliance,
    cas: CasPlatform,
    archive: Path,
    postgres: Postgres,
    tmp_path: Path,
    monkeypatch: pytest.MonkeyPatch,
) -> None:
    before = appliance.json(*EXPLAIN)
    monkeypatch.setenv("PORTIQUE_STORE__DIRECTORY", postgres.url)
    monkeypatch.setenv("PORTIQUE_STORE__AUTHORITY", str(postgres.keys.certificate))
    assert "came from the environment" in move(appliance, archive, tmp_path / "node")
    appliance.start()
    assert [cas.sign_on(Browser())["IDO"]] == before["attributes"]["IDO"]
    assert "$PORTIQUE_STORE__DIRECTORY" in appliance.run("backup", tmp_path / "second").stdout
    appliance.stop()

    assert "already has data" in refusal(archive, tmp_path / "again")
    portique("--dir", tmp_path / "again", "restore", archive, "--replace-directory")

    monkeypatch.undo()
    assert appliance.json(*EXPLAIN, status=1)["code"] == "unknown_person"
    move(appliance, tmp_path / "second", tmp_path / "embedded")
    assert appliance.json(*EXPLAIN) == before


def test_named_files_are_carried_or_warned_of(appliance: Appliance, tmp_path: Path) -> None:
    (appliance.dir / "private").mkdir()
    (appliance.dir / "private/console").write_text("an invented console secret")
    (appliance.dir / "private/unrelated").write_text("not named")
    (tmp_path / "outside").write_text("an invented mail password")
    (tmp_path / "linked.css").write_text("body { color: teal }")
    (appliance.dir / "discovery/style.css").symlink_to(tmp_path / "linked.css")
    appliance.configure(
        f"""
        [console]
        access_secret_file = "./private/console"
        [mail]
        server = "smtps://127.0.0.1:{free_port()}"
        user = "portique"
        password_secret_file = "{tmp_path}/outside"
        """
    )
    (warning,) = appliance.json("backup", tmp_path / "backup")["warnings"]
    assert f"{tmp_path}/outside, outside the directory" in warning
    (tmp_path / "outside").unlink()
    (tmp_path / "linked.css").unlink()
    assert "`password_secret_file`" in move(appliance, tmp_path / "backup", tmp_path / "new")
    assert [file.name for file in (appliance.dir / "private").iterdir()] == ["console"]
    assert "teal" in (appliance.dir / "discovery/style.css").read_text()


def test_nothing_is_overwritten(appliance: Appliance, archive: Path, tmp_path: Path) -> None:
    content = archive.read_bytes()
    assert "never overwrites" in appliance.run("backup", archive, status=1).stderr
    assert archive.read_bytes() == content
    assert "never overwrites" in appliance.run("restore", archive, status=1).stderr

    target = tmp_path / "prepared"
    (target / "certs").mkdir(parents=True)
    (target / "certs/secret").write_text("precious")
    assert "certs exists" in portique("--dir", target, "restore", archive, status=1).stderr
    assert sorted(target.rglob("*")) == [target / "certs", target / "certs/secret"]
    (target / "certs/secret").unlink()
    portique("--dir", target, "restore", archive)


def test_damage_is_refused(archive: Path, tmp_path: Path) -> None:
    whole, copy = archive.read_bytes(), tmp_path / "copy"
    places = [*range(200, len(whole), len(whole) // 12), len(whole) - 6, len(whole) - 1]
    for at in places:
        for content in [whole[:at], flipped(whole, at)]:
            copy.write_bytes(content)
            assert "is damaged" in refusal(copy, tmp_path / "target"), at
    for content in [b"", b"url = 'https://sso.example.org'\n"]:
        copy.write_bytes(content)
        assert "not a backup" in refusal(copy, tmp_path / "target")
    copy = rewritten(
        archive, tarfile.TarInfo("data/directory.dump"), b"portique directory\n\1\0\0\0"
    )
    assert "damaged" in refusal(copy, tmp_path / "target")


def test_unsafe_entries_and_later_formats_are_refused(archive: Path, tmp_path: Path) -> None:
    target = tmp_path / "target"
    for name in ["../../../escaped", f"{tmp_path}/escaped"]:
        assert "unsafe path" in refusal(rewritten(archive, tarfile.TarInfo(name)), target)
    for kind in [tarfile.SYMTYPE, tarfile.LNKTYPE]:
        link = tarfile.TarInfo("policies/link")
        link.type, link.linkname = kind, str(tmp_path)
        assert "neither a file nor a folder" in refusal(rewritten(archive, link), target)
    assert not (tmp_path / "escaped").exists()
    later = rewritten(archive, tarfile.TarInfo("portique-backup.json"), b'{"version": 2}')
    assert "backup format 2 is later" in refusal(later, target)
