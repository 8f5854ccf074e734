"""The real binary, driven as an administrator drives it."""

import base64
import json
import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self
from urllib.parse import urlencode

import requests

from support.process import PATIENCE, Process, free_port

ROOT = Path(__file__).resolve().parents[2]
SAMPLE = ROOT / "src/demo/sample"

TEST_SETTINGS = """
[lifetimes]
ticket = "5m"
[logout]
patience = "1m"
[metadata]
timeout = "50s"
saml.refresh_at = []
oidc.refresh_at = []
"""
"""Long timeouts keep a slow machine from failing a test, and show that a replay is refused as a
replay and not because it is late. No metadata refresh is scheduled. To change these sections, give
`start` an environment."""


class Appliance:
    """A folder made by `portique init`, and the server that may be running in it."""

    live: ClassVar[list["Appliance"]] = []
    """The appliances inside a `with` block. A failed test shows their logs."""

    def __init__(
        self,
        directory: Path,
        host: str = "127.0.0.1",
        scheme: str = "http",
        *,
        program: Path | None = None,
        copy_of: "Appliance | None" = None,
        init: Sequence[str] = (),
    ) -> None:
        """A copy has the same keys, which take most of the time of `init`, on another port."""
        self.dir = directory
        self.program = program or binary()
        """The binary that the next command or start uses."""
        self.port = free_port()
        self.url = f"{scheme}://{host}:{self.port}"
        self._server: Process | None = None
        if copy_of:
            settings = shutil.copytree(copy_of.dir, directory) / "portique.toml"
            settings.write_text(settings.read_text().replace(f":{copy_of.port}", f":{self.port}"))
        else:
            options = ["--url", self.url, "--key-size", "2048", *init]
            portique("init", directory, *options, program=self.program)
            self.configure(TEST_SETTINGS)

    def __enter__(self) -> Self:
        self.live.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        self.live.remove(self)
        if self._server:
            self._server.stop()

    @property
    def server(self) -> Process:
        assert self._server, "the appliance has not been started"
        return self._server

    @property
    def log(self) -> str:
        return self._server.log if self._server else ""

    def configure(self, toml: str) -> None:
        """Appends whole sections to the settings, which are read at the next start."""
        with (self.dir / "portique.toml").open("a") as settings:
            settings.write(f"\n{toml}\n")

    def join(self, metadata: str, *options: str) -> None:
        self.run("partner", "add", metadata, *options)

    def accept_invitation(self, other: "Appliance", *options: str) -> str:
        """Runs the command that the other's `partner invite` prints."""
        _, *command = other.run("partner", "invite").stdout.splitlines()[-1].split()
        return self.run(*command, *options).stdout

    def write_policy(self, name: str, toml: str) -> Path:
        path = self.dir / "policies" / f"{name}.toml"
        path.write_text(toml)
        return path

    def import_sample(self) -> None:
        self.run("import", SAMPLE / "export", *sorted(SAMPLE.glob("*.csv")))

    def command(self, *arguments: str | Path) -> list[str | Path]:
        return [self.program, "--dir", self.dir, *arguments]

    def run(
        self, *arguments: str | Path, status: int | None = 0
    ) -> subprocess.CompletedProcess[str]:
        return portique("--dir", self.dir, *arguments, status=status, program=self.program)

    def json(self, *arguments: str | Path, status: int | None = 0) -> Any:
        return json.loads(self.run(*arguments, "--json", status=status).stdout)

    def start(self, env: Mapping[str, str] | None = None) -> Self:
        self._server = Process(self.command("serve"), self.dir / "serve.log", env=env)
        self._server.wait_until(self.is_ready, "/readyz said yes")
        return self

    def is_ready(self) -> bool:
        authority = str(self.dir / "certs/authority.crt") if self.url.startswith("https") else True
        try:
            return requests.get(f"{self.url}/readyz", timeout=PATIENCE, verify=authority).ok
        except requests.ConnectionError:
            return False

    def reload(self) -> None:
        """Returns once the new policies are in force."""
        self.run("reload")

    def stop(self) -> None:
        assert self.server.stop() == 0, self.log

    def kill(self) -> None:
        self.server.kill()

    def link(self, resource: str, school: str | None = "9990001A", **more: str) -> str:
        """The link that an ENT shows for a resource."""
        query = {"idRessource": resource, **more}
        if school:
            query["idEtab"] = base64.b64encode(school.encode()).decode()
        return f"{self.url}/domaineGar?{urlencode(query)}"


def binary() -> Path:
    path = Path(os.environ.get("BINARY_UNDER_TEST") or ROOT / "target/debug/portique").resolve()
    assert path.is_file(), f"{path} is missing: run cargo build, or set BINARY_UNDER_TEST"
    return path


def portique(
    *arguments: str | Path, status: int | None = 0, program: Path | None = None
) -> subprocess.CompletedProcess[str]:
    """Runs a command to its end, and requires this exit status unless it is None."""
    command = [program or binary(), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert status in (None, done.returncode), (
        f"{arguments} exited with {done.returncode}:\n{done.stdout}{done.stderr}"
    )
    return done
