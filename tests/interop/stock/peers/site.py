"""A stock server's address, folder and processes."""

import os
import pwd
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from string import Template
from typing import Self

import requests

from support import Appliance, Process, free_port, require, wait_for
from support.process import PATIENCE

FILES = Path(__file__).resolve().parents[1] / "files"
APACHE_MODULES = Path("/usr/lib/apache2/modules")


class Site:
    """Runs inside a `with` block. A host name of its own keeps its cookies apart."""

    def __init__(self, appliance: Appliance, host: str) -> None:
        self.appliance = appliance
        self.port = free_port()
        self.url = f"http://{host}:{self.port}"
        self.variables = {"SITE": self.url, "PORT": str(self.port), "PORTIQUE": appliance.url}
        """What its configuration files may name."""

    def __enter__(self) -> Self:
        with ExitStack() as self._stack:
            # This is outside pytest's folder, which `nobody` cannot enter.
            self.dir = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
            self.variables["DIR"] = str(self.dir)
            self.start()
            self.join()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self) -> None:
        raise NotImplementedError

    def policy(self) -> str:
        raise NotImplementedError

    def join(self) -> None:
        """Puts its policy in force."""
        path = self.appliance.write_policy(f"site-{self.port}", self.policy())
        self._stack.callback(path.unlink, missing_ok=True)
        self.appliance.reload()

    def render(self, template: str) -> Path:
        """For software that does not read variables from its environment."""
        path = self.dir / Path(template).name
        path.write_text(Template((FILES / template).read_text()).safe_substitute(self.variables))
        return path

    def fetch_metadata(self, path: str) -> None:
        metadata = requests.get(self.appliance.url + path, timeout=PATIENCE)
        metadata.raise_for_status()
        (self.dir / "portique.xml").write_bytes(metadata.content)

    def run(self, program: str, *arguments: str | Path) -> Process:
        """Never as root, which Apache refuses."""
        command = [require(program), *arguments]
        log = self.dir / f"{Path(program).name}.log"
        log.touch()
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            for path in [self.dir, *self.dir.iterdir()]:
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
            ids = [f"--reuid={nobody.pw_uid}", f"--regid={nobody.pw_gid}", "--clear-groups"]
            command = [require("setpriv"), *ids, *command]
        return self._stack.enter_context(Process(command, log, env=self.variables))

    def run_apache(self, configuration: str) -> None:
        php = next(APACHE_MODULES.glob("libphp*.so"), None)
        assert php, "libapache2-mod-php is not installed: run scripts/test"
        self.variables |= {"MODULES": str(APACHE_MODULES), "PHP_MODULE": str(php)}
        shutil.copytree(FILES / "apache", self.dir, dirs_exist_ok=True)
        files = ["-f", "httpd.conf", "-c", f"Include {configuration}.conf"]
        self.run("apache2", "-DFOREGROUND", "-d", self.dir, *files).wait_for_port(self.port)

    def run_node(self, script: str) -> Process:
        """A script of `files/`, on the Node that its package brings, if it brings one."""
        modules = (FILES / script).with_name("node_modules")
        assert modules.is_dir(), f"what {script} needs is not installed: run scripts/test"
        node = shutil.which("node", path=modules / ".bin") or require("node")
        log = self.dir / "node.log"
        server = Process([node, FILES / script], log, env=self.variables, cwd=self.dir)
        self._stack.enter_context(server).wait_for_port(self.port)
        return server

    def wait_for_request(self, line: str) -> None:
        """Apache logs method, path and status, once it has answered."""
        log = self.dir / "access.log"
        wait_for(lambda: line in log.read_text().splitlines(), f"Apache logged {line}")
