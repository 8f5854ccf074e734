"""Fixtures for every suite."""

import os
import socket
import tempfile
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import pytest

pytest.register_assert_rewrite("support")

from support import Appliance, Browser, Ent, KeyPair  # noqa: E402
from support.publishers import CasPlatform  # noqa: E402
from support.stores import Postgres, Redis, loopback_keys  # noqa: E402

# That suite needs the released binaries, so it runs only when named, as scripts/test-upgrade does.
collect_ignore = ["upgrade"]


@pytest.fixture(scope="session")
def blank_appliance(tmp_path_factory: pytest.TempPathFactory) -> Appliance:
    """As `init` left it. It is only there to be copied."""
    return Appliance(tmp_path_factory.mktemp("blank") / "appliance")


@pytest.fixture
def appliance(tmp_path: Path, blank_appliance: Appliance) -> Iterator[Appliance]:
    """An appliance with the sample imported. It is not started."""
    with Appliance(tmp_path / "appliance", copy_of=blank_appliance) as appliance:
        appliance.import_sample()
        yield appliance


@pytest.fixture
def ent(tmp_path: Path, appliance: Appliance) -> Iterator[Ent]:
    with Ent(tmp_path, appliance) as ent:
        yield ent


@pytest.fixture
def cas(appliance: Appliance) -> Iterator[CasPlatform]:
    with CasPlatform(appliance) as platform:
        yield platform


@pytest.fixture
def browser() -> Browser:
    return Browser()


@pytest.fixture
def store_keys(tmp_path: Path) -> KeyPair:
    return loopback_keys(tmp_path)


@pytest.fixture
def redis(tmp_path: Path, store_keys: KeyPair) -> Iterator[Redis]:
    redis = Redis(tmp_path / "redis", store_keys)
    redis.start()
    yield redis
    redis.process.kill()


@pytest.fixture
def postgres(store_keys: KeyPair) -> Iterator[Postgres]:
    """An empty database. Not under `tmp_path`, which the `postgres` user cannot enter."""
    with tempfile.TemporaryDirectory() as directory:
        Path(directory).chmod(0o711)
        postgres = Postgres(Path(directory, "postgres"), store_keys)
        postgres.start()
        yield postgres
        postgres.stop()


@pytest.fixture(scope="session", autouse=True)
def _loopback() -> Iterator[None]:
    """No proxy, no settings from outside, and *.localhost resolved as browsers do (RFC 6761)."""
    resolve = socket.getaddrinfo

    def getaddrinfo(host: Any, *arguments: Any, **options: Any) -> Any:
        return resolve(
            "127.0.0.1" if str(host).endswith(".localhost") else host, *arguments, **options
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", getaddrinfo)
        patch.setenv("no_proxy", "localhost,.localhost,127.0.0.1")
        for name in [name for name in os.environ if name.startswith("PORTIQUE_")]:
            patch.delenv(name)
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport() -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """A failure comes with the end of each live appliance's log."""
    report = yield
    if report.failed:
        for appliance in Appliance.live:
            report.sections.append((f"log of {appliance.url}", appliance.log[-4000:]))
    return report
