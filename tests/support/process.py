"""Child processes, ports and waiting."""

import contextlib
import os
import random
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self, TypeVar

T = TypeVar("T")

PATIENCE = 60.0
"""The timeout of every wait, in seconds. It is long, since only a failing test reaches it."""

PORT_BLOCKS = range(12_000, 32_000, 100)
"""These ports are below the ephemeral range, so the system gives none of them to another socket."""


class Process:
    """A server in its own process group, with both outputs in a file."""

    def __init__(
        self,
        command: Sequence[str | Path],
        log: Path,
        *,
        env: Mapping[str, str] | None = None,
        cwd: Path | None = None,
    ) -> None:
        self._log = log
        with log.open("ab") as output:
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={**os.environ, **(env or {})},
                cwd=cwd,
                start_new_session=True,
            )
        self.pid = self._child.pid

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        # pytest shows this only when the test has failed.
        print(f"--- {self._log}\n{self.log}")

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    def wait_until(self, condition: Callable[[], T | None], what: str) -> T:
        """Fails at once, with the log, if the process ends first."""

        def attempt() -> T | None:
            assert self.running, f"the process ended before {what}:\n{self.log}"
            return condition()

        return wait_for(attempt, what)

    def wait_for_port(self, port: int) -> None:
        self.wait_until(lambda: is_listening(port), f"port {port} opened")

    def signal(self, number: signal.Signals) -> None:
        self._child.send_signal(number)

    def wait(self) -> int:
        return self._child.wait(PATIENCE)

    def stop(self) -> int:
        """Sends SIGTERM, and returns the exit status."""
        self._child.terminate()
        try:
            return self.wait()
        finally:
            self.kill()

    def kill(self) -> None:
        if self.running:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self._child.wait()


def require(program: str) -> str:
    """The path of a peer's program. A missing one fails the test and never skips it."""
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")
    assert path, f"{program} is not installed: run scripts/test"
    return path


def free_port() -> int:
    """A port that no other test gets, in this process or another, even while nothing listens."""
    for port in _ports:
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is free")


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition: Callable[[], T | None], what: str) -> T:
    """The first true value that `condition` gives."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)
    return value


def _own_ports() -> Iterator[int]:
    """A block belongs to the process that listens on its first port, as long as that lives."""
    with contextlib.ExitStack() as claims:
        for first in random.sample(PORT_BLOCKS, len(PORT_BLOCKS)):
            try:
                claims.enter_context(socket.create_server(("127.0.0.1", first)))
            except OSError:
                continue
            yield from range(first + 1, first + PORT_BLOCKS.step)


_ports = _own_ports()
