"""Throwaway keys, made by openssl."""

import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from support.process import require


@dataclass(frozen=True)
class KeyPair:
    key: Path
    certificate: Path

    @classmethod
    def self_signed(cls, directory: Path, name: str) -> Self:
        directory.mkdir(parents=True, exist_ok=True)
        pair = cls(directory / f"{name}.key", directory / f"{name}.pem")
        openssl(
            *("req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "365"),
            *("-subj", f"/CN={name}", "-keyout", pair.key, "-out", pair.certificate),
        )
        return pair


def openssl(*arguments: str | Path) -> str:
    done = subprocess.run([require("openssl"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, f"openssl {arguments}:\n{done.stdout}{done.stderr}"
    return done.stdout
