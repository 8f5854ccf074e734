"""Two nodes behind nginx."""

import re
import shutil
from pathlib import Path

from support import Appliance, Process, free_port
from support.proxies import start_nginx
from support.stores import Postgres, Redis, store_settings


class Node(Appliance):
    """A copy of an appliance, without its data, that listens on a port of its own."""

    def __init__(self, directory: Path, original: Appliance) -> None:
        self.dir = shutil.copytree(original.dir, directory, ignore=shutil.ignore_patterns("data"))
        self.program = original.program
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._server = None
        settings = self.dir / "portique.toml"
        listen = f'listen = "127.0.0.1:{self.port}"'
        settings.write_text(re.sub(r"(?m)^listen = .*", listen, settings.read_text(), count=1))


class Cluster:
    """nginx listens on the address of the original appliance. The nodes are not started."""

    def __init__(self, directory: Path, original: Appliance) -> None:
        self.port = original.port
        self.nodes = [Node(directory / name, original) for name in ("first", "second")]
        self.ports = [node.port for node in self.nodes]
        self.nginx = _load_balancer(directory, self.port, self.ports)

    def configure(self, toml: str) -> None:
        for node in self.nodes:
            node.configure(toml)

    def share(self, redis: Redis, postgres: Postgres) -> None:
        self.configure(store_settings(redis, postgres))

    def start(self, env: dict[str, str] | None = None) -> None:
        for node in self.nodes:
            node.start(env)

    def mails(self) -> int:
        return sum(len(list(node.dir.glob("data/mail/*"))) for node in self.nodes)


def _load_balancer(directory: Path, port: int, nodes: list[int]) -> Process:
    site = f"""
        keepalive_requests 1000000;
        upstream portique {{
            {" ".join(f"server 127.0.0.1:{node} max_fails=0;" for node in nodes)}
            keepalive 32;
            keepalive_timeout 5s;
        }}
        server {{
            listen 127.0.0.1:{port};
            location / {{
                proxy_pass http://portique;
                proxy_http_version 1.1;
                proxy_set_header Connection "";
                add_header X-Nodes $upstream_addr always;
                add_header X-Sent $upstream_bytes_sent always;
            }}
        }}
    """
    # A fault test causes thousands of errors, which would hide the rest of a failure's report.
    return start_nginx(directory, port, site, error_log="nginx.errors")
