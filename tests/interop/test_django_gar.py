"""django-gar, as published on PyPI, from the creation of its school to the deletion.

It calls one of the real GAR's addresses whatever its settings say. So the whole scenario, with the
appliance, runs in a network namespace that has only loopback. Never import django-gar here.
"""

import os
import subprocess
import sys
from pathlib import Path

from interop.django_publisher.isolation import isolated
from support import ROOT
from support.process import PATIENCE


def test_django_gar_subscribes_signs_a_pupil_on_and_unsubscribes(tmp_path: Path) -> None:
    scenario = [sys.executable, "-m", "interop.django_publisher.scenario", str(tmp_path)]
    done = subprocess.run(
        isolated(scenario, tmp_path),
        env={**os.environ, "PYTHONPATH": str(ROOT / "tests"), "no_proxy": "*"},
        capture_output=True,
        text=True,
        timeout=3 * PATIENCE,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.splitlines() == [
        "isolated",
        "created",
        "counted",
        "changed",
        "signed on",
        "logged out",
        "deleted",
    ]
