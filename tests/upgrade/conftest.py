"""Each test runs for every released binary, on the embedded stores and on the shared ones."""

import filecmp
import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

pytest.register_assert_rewrite("upgrade.installation")

from support import ROOT, Appliance, binary  # noqa: E402
from support.stores import store_settings  # noqa: E402
from upgrade.installation import Installation  # noqa: E402


def released_commits() -> list[str]:
    lines = Path(__file__).with_name("releases.txt").read_text().splitlines()
    commits = [line.split()[0] for line in lines if line.strip() and not line.startswith("#")]
    assert commits, "releases.txt names no commit"
    return commits


@pytest.fixture(scope="session", params=released_commits(), ids=lambda commit: commit[:7])
def released_binary(request: pytest.FixtureRequest) -> Path:
    folder = Path(os.environ.get("RELEASED_BINARIES") or ROOT / "target/releases")
    path: Path = folder.resolve() / request.param / "portique"
    assert path.is_file(), f"{path} is missing: run scripts/test-upgrade"
    assert not filecmp.cmp(path, binary(), shallow=False), (
        f"the binary under test is a copy of {path}, so no upgrade would be tested"
    )
    return path


@pytest.fixture(params=["embedded", "shared"])
def stores(request: pytest.FixtureRequest) -> str:
    """The shared stores are Redis and PostgreSQL."""
    return str(request.param)


@pytest.fixture
def installation(
    request: pytest.FixtureRequest, released_binary: Path, stores: str, tmp_path: Path
) -> Iterator[Installation]:
    """Made by the released binary, and not started."""
    settings = ""
    if stores == "shared":
        settings = store_settings(*map(request.getfixturevalue, ("redis", "postgres")))
    with ExitStack() as stack:
        appliance = stack.enter_context(Appliance(tmp_path / "appliance", program=released_binary))
        appliance.configure(settings)
        yield Installation(tmp_path, appliance, stack)


@pytest.fixture
def site(installation: Installation) -> Installation:
    """The released binary is serving."""
    installation.appliance.start()
    return installation
