"""Real proxies on the files of deploy/proxies, with only addresses and TLS changed, or on the
settings that `application add` prints."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from support import ROOT, Appliance, KeyPair, Process, Server, require


@contextmanager
def nginx(directory: Path, url: str, appliance: Appliance, application: Server) -> Iterator[None]:
    site = _shipped("nginx.conf", url, appliance, application)
    site = _replace(site, "listen 443 ssl", f"listen 127.0.0.1:{_port(url)}")
    site = re.sub(r"(?m)^ *ssl_certificate.*$", "", site)
    with start_nginx(directory, _port(url), site):
        yield


def start_nginx(directory: Path, port: int, site: str, error_log: str = "stderr") -> Process:
    """`site` goes in the `http` block, and must listen on `port`."""
    kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    settings = directory / "nginx.conf"
    settings.write_text(f"""
        daemon off;
        master_process off;
        pid nginx.pid;
        events {{ worker_connections 1000; }}
        http {{
            access_log off;
            {" ".join(f"{kind}_temp_path {kind};" for kind in kinds)}
            {site}
        }}
    """)
    command = [require("nginx"), "-e", error_log, "-p", str(directory), "-c", str(settings)]
    process = Process(command, directory / "nginx.log")
    try:
        process.wait_for_port(port)
    except AssertionError:
        process.kill()
        raise
    return process


@contextmanager
def caddy(directory: Path, url: str, appliance: Appliance, application: Server) -> Iterator[None]:
    with start_caddy(directory, _port(url), _shipped("Caddyfile", url, appliance, application)):
        yield


@contextmanager
def start_caddy(directory: Path, port: int, site: str) -> Iterator[None]:
    settings = directory / "Caddyfile"
    options = "{\n\tadmin off\n\tauto_https off\n\tdefault_bind 127.0.0.1\n}\n"
    settings.write_text(options + site)
    command = [require("caddy"), "run", "--config", str(settings), "--adapter", "caddyfile"]
    home = dict.fromkeys(["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"], str(directory))
    with Process(command, directory / "caddy.log", env=home) as process:
        process.wait_for_port(port)
        yield


@contextmanager
def printed_nginx(
    directory: Path, url: str, printed: str, application: Server, keys: KeyPair | None = None
) -> Iterator[None]:
    """nginx on the settings that `application add` printed, unchanged. With keys, it ends TLS."""
    settings = printed[printed.index("# nginx:") : printed.index("# Caddy:")]
    upstream = _example(settings, application)
    tls = ""
    if keys:
        tls = f'ssl; ssl_certificate "{keys.certificate}"; ssl_certificate_key "{keys.key}"'
    site = f"{upstream}\nserver {{ listen 127.0.0.1:{_port(url)} {tls};\n{settings}}}"
    with start_nginx(directory, _port(url), site):
        yield


@contextmanager
def printed_caddy(
    directory: Path, url: str, printed: str, application: Server, keys: KeyPair | None = None
) -> Iterator[None]:
    """Caddy on the settings that `application add` printed, unchanged."""
    settings = printed[printed.index("# Caddy:") : printed.rindex("\n}\n") + 3]
    tls = f'tls "{keys.certificate}" "{keys.key}"' if keys else ""
    site = f"{url} {{\n{tls}\n{_example(settings, application)}\n{settings}}}\n"
    with start_caddy(directory, _port(url), site):
        yield


def _example(settings: str, application: Server) -> str:
    """The line that the settings' comment asks for."""
    (line,) = re.findall(r"(?m)^# {5}(.*)$", settings)
    return _replace(line, "127.0.0.1:3000", f"127.0.0.1:{application.port}")


STARTERS = {"nginx": nginx, "caddy": caddy}


def _shipped(name: str, url: str, appliance: Appliance, application: Server) -> str:
    text = (ROOT / "deploy/proxies" / name).read_text()
    text = _replace(text, "127.0.0.1:3000", "APPLICATION")
    text = _replace(text, "127.0.0.1:8443", f"127.0.0.1:{appliance.port}")
    text = _replace(text, "APPLICATION", f"127.0.0.1:{application.port}")
    return _replace(text, "https://app.example.org", url)


def _replace(text: str, old: str, new: str) -> str:
    assert old in text, f"the shipped file no longer holds {old}"
    return text.replace(old, new)


def _port(url: str) -> int:
    return int(url.rpartition(":")[2])
