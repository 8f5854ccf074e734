"""What holds for every command: exit statuses, --json, pipes and paths."""

import os
import subprocess
from pathlib import Path

import pytest

from support import SAMPLE, Appliance, portique
from support.publishers import MATHS

EXPLAIN = ("explain", "--user", "Z0/elv-1", "--school", "9990001A", "--resource", MATHS)
REPORTS = [
    ("check",),
    EXPLAIN,
    ("import", "--dry-run", SAMPLE / "export"),
    ("partner", "list"),
    ("metadata", "refresh"),
    ("certs", "list"),
    ("sessions", "list"),
    ("trace", "search"),
    ("trace", "verify"),
]


def test_each_report_comes_as_text_and_as_json(running_or_stopped: Appliance) -> None:
    for command in REPORTS:
        assert isinstance(running_or_stopped.json(*command), dict | list), command
        text = running_or_stopped.run(*command)
        assert (text.stdout + text.stderr).strip(), command
        assert not text.stdout.startswith(("{", "[")), command


def test_a_closed_pipe_ends_each_command_quietly(running_or_stopped: Appliance) -> None:
    for command in [*REPORTS, ("completions", "bash"), ("--help",)]:
        reader, writer = os.pipe()
        os.close(reader)
        with os.fdopen(writer) as closed:
            done = subprocess.run(
                running_or_stopped.command(*command), stdout=closed, stderr=subprocess.PIPE
            )
        assert done.returncode == 0, (command, done.stderr)
        assert b"pipe" not in done.stderr.lower(), command


def test_a_refusal_exits_with_1_and_names_its_cause(running_or_stopped: Appliance) -> None:
    for command, cause in [
        (("import", running_or_stopped.dir / "absent.csv"), "absent.csv"),
        (("metadata", "refresh", "nobody"), "nobody"),
        (("sessions", "end", "0000"), "no such session"),
        (("certs", "issue", "nobody"), "nobody"),
        (("certs", "revoke", "nobody"), "nobody"),
        (("certs", "rotate", "retire"), "publish"),
        (("partner", "add", running_or_stopped.dir / "absent.xml"), "No such file"),
    ]:
        done = running_or_stopped.run(*command, "--json", status=1)
        assert cause in done.stderr, command
        assert done.stdout == "", command


@pytest.mark.parametrize(
    "command",
    [
        "",
        "nonsense",
        "import",
        "sessions end",
        "check --nonsense",
        "explain --user no-project --school 9990001A --resource x",
        "init somewhere",
        "init somewhere --url https://sso.example.org --key-size 1024",
    ],
)
def test_wrong_usage_exits_with_2(command: str) -> None:
    assert "--help" in portique(*command.split(), status=2).stderr


def test_a_directory_that_is_no_appliance_is_left_empty(tmp_path: Path) -> None:
    for command in [*REPORTS, ("serve",)]:
        done = portique("--dir", tmp_path, *command, status=1)
        assert "portique.toml" in done.stdout + done.stderr, command
    assert not list(tmp_path.iterdir())


def test_init_never_overwrites(appliance: Appliance) -> None:
    secret = (appliance.dir / "certs/secret").read_bytes()
    assert "exists" in portique("init", appliance.dir, "--url", appliance.url, status=1).stderr
    assert (appliance.dir / "certs/secret").read_bytes() == secret


def test_a_path_too_long_for_a_socket_works(tmp_path: Path) -> None:
    with Appliance(tmp_path / ("académie de " * 15) / ("x" * 200)) as appliance:
        appliance.start().import_sample()
        appliance.reload()
        assert "reloaded" in appliance.log
        appliance.stop()
        again = appliance.json("import", SAMPLE / "export")["people"]
        assert again["added"] == 0 < again["unchanged"]
