"""What the fault scenarios share: a district, its partners, a load and the ledger of both."""

import os
from typing import TypeVar

T = TypeVar("T")

SEED = int(os.environ.get("FAULTS_SEED", "1"))
"""Decides what each pupil does and when each fault comes, though not how threads interleave."""


def sized(short: T, long: T) -> T:
    return long if os.environ.get("FAULTS_FORM") == "long" else short
