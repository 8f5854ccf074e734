"""A network with only loopback, in which the GAR's host name stands for 127.0.0.1."""

import socket
import subprocess
from pathlib import Path

from support import require

GAR_HOST = "abonnement.gar.education.fr"
"""django-gar lists subscriptions there before each change, and has no setting for it."""


def isolated(command: list[str], directory: Path) -> list[str]:
    """The command that runs this one in new namespaces, or fails without running it."""
    hosts = directory / "hosts"
    hosts.write_text(f"127.0.0.1 localhost {GAR_HOST}\n")
    # With its own process ids, nothing that the command started outlives it.
    unshare = [require("unshare"), "--net", "--mount", "--pid", "--fork", "--kill-child"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        unshare += ["--user", "--map-root-user"]
    # The sockets of the machine's name services are in /run, and would reach past the namespace.
    prepare = """
        "$1" link set lo up
        mount --bind "$2" /etc/hosts
        mount -t tmpfs tmpfs /run
        shift 2
        exec "$@"
    """
    return [*unshare, "sh", "-euc", prepare, "sh", require("ip"), str(hosts), *command]


def require_isolation() -> None:
    """It does not use `assert`, which an option of Python turns off."""
    interfaces = [name for _, name in socket.if_nameindex()]
    if interfaces != ["lo"]:
        raise SystemExit(f"this network has more than loopback: {interfaces}")
    addresses = {address[0] for *_, address in socket.getaddrinfo(GAR_HOST, 443)}
    if addresses != {"127.0.0.1"}:
        raise SystemExit(f"{GAR_HOST} is not the appliance: {addresses}")
