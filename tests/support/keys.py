"""Throwaway keys and certificates."""

import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from support.process import require


@dataclass(frozen=True)
class KeyPair:
    key: Path
    certificate: Path

    @classmethod
    def self_signed(cls, directory: Path, name: str) -> Self:
        directory.mkdir(parents=True, exist_ok=True)
        pair = cls(directory / f"{name}.key", directory / f"{name}.pem")
        write_rsa_key(pair.key)
        openssl(
            *("req", "-x509", "-key", pair.key, "-days", "365"),
            *("-subj", f"/CN={name}", "-out", pair.certificate),
        )
        return pair


def write_rsa_key(path: Path) -> None:
    """Several times quicker than the openssl command of Debian 12."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    path.touch(mode=0o600)
    path.write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))


def openssl(*arguments: str | Path) -> str:
    done = subprocess.run([require("openssl"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, f"openssl {arguments}:\n{done.stdout}{done.stderr}"
    return done.stdout
