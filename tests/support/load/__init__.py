"""Load for the fault tests: a data set, mock publishers, clients and a consistency checker."""

import os
from typing import TypeVar

T = TypeVar("T")

SEED = int(os.environ.get("FAULTS_SEED", "1"))
"""Decides what each pupil does and when each fault comes, though not how threads interleave."""


def sized(short: T, long: T) -> T:
    """Chooses a value for the short form of the tests, which CI runs, or for the long one."""
    return long if os.environ.get("FAULTS_FORM") == "long" else short
