"""Real Redis and PostgreSQL servers, which take only TLS and a password."""

import os
import secrets
import shutil
import signal
import subprocess
from pathlib import Path

from support.keys import KeyPair, openssl, write_rsa_key
from support.process import Process, free_port, require


class Store:
    command: list[str | Path]
    url: str
    ready: str
    """What its log says each time that it has started."""

    def __init__(self, directory: Path, keys: KeyPair) -> None:
        directory.mkdir()
        self.dir, self.keys = directory, keys
        self.port, self.password = free_port(), secrets.token_hex(16)
        self._starts = 0

    def start(self) -> None:
        self._starts += 1
        self.process = Process(self.command, self.dir / "log", cwd=self.dir)
        self.process.wait_until(
            lambda: self.process.log.count(self.ready) == self._starts, "the store was ready"
        )

    def stop(self, how: signal.Signals = signal.SIGINT) -> None:
        self.process.signal(how)
        self.process.wait()


class Redis(Store):
    """Set up as docs/cluster.md says. Without the rights of `default`, a restart loses writes."""

    ready = "Ready to accept connections"

    def __init__(self, directory: Path, keys: KeyPair) -> None:
        super().__init__(directory, keys)
        (directory / "redis.conf").write_text(f"""
            bind 127.0.0.1
            port 0
            tls-port {self.port}
            tls-cert-file {keys.certificate}
            tls-key-file {keys.key}
            tls-auth-clients no
            user default off ~portique:* +@all
            user portique on >{self.password} ~portique:* +@all -@dangerous +info
            appendonly yes
            appendfsync always
            maxmemory-policy noeviction
        """)
        self.command = [require("redis-server"), directory / "redis.conf"]
        self.url = f"rediss://portique:{self.password}@127.0.0.1:{self.port}/0"

    def size(self) -> int:
        """The number of keys."""
        client = [require("redis-cli"), "--tls", "--cacert", str(self.keys.certificate)]
        return int(
            subprocess.check_output([*client, "--no-auth-warning", "-u", self.url, "dbsize"])
        )


class Postgres(Store):
    """Its folder's parents must be open to the `postgres` user, as root may not run it."""

    ready = "ready to accept connections"

    def __init__(self, directory: Path, keys: KeyPair) -> None:
        super().__init__(directory, keys)
        shutil.copy(keys.key, directory / "key")
        shutil.copy(keys.certificate, directory / "certificate")
        (directory / "password").write_text(self.password)
        (directory / "hba").write_text("hostssl all all 127.0.0.1/32 scram-sha-256")
        user = []
        if os.geteuid() == 0:
            subprocess.run(["chown", "-R", "postgres", directory], check=True)
            user = [require("setpriv"), "--reuid=postgres", "--regid=postgres", "--clear-groups"]
        versions = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
        assert versions, "PostgreSQL is not installed: run scripts/test"
        create = ["-D", "data", "-U", "portique", "--pwfile=password", "--no-sync", "--no-locale"]
        subprocess.run(
            [*user, versions[-1] / "initdb", *create],
            cwd=directory,
            check=True,
            capture_output=True,
        )
        (directory / "data/postgresql.conf").write_text(f"""
            listen_addresses = '127.0.0.1'
            port = {self.port}
            unix_socket_directories = ''
            hba_file = '{directory}/hba'
            ssl = on
            ssl_cert_file = '{directory}/certificate'
            ssl_key_file = '{directory}/key'
        """)
        self.command = [*user, versions[-1] / "postgres", "-D", "data"]
        address = f"127.0.0.1:{self.port}/postgres?sslmode=verify-full"
        self.url = f"postgres://portique:{self.password}@{address}"


def store_settings(redis: Redis, postgres: Postgres) -> str:
    """The section of portique.toml that puts an appliance on these two stores."""
    return f"""
        [store]
        sessions = "{redis.url}"
        directory = "{postgres.url}"
        authority = "{redis.keys.certificate}"
    """


def loopback_keys(directory: Path) -> KeyPair:
    keys = KeyPair(directory / "store.key", directory / "store.pem")
    write_rsa_key(keys.key)
    openssl(
        *("req", "-x509", "-key", keys.key, "-subj", "/CN=store"),
        *("-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"),
        *("-out", keys.certificate),
    )
    return keys
