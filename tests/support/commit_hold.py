"""Keeps an import from committing, so that a test can act while it is still running."""

import fcntl
import signal
from typing import Self

from support.appliance import Appliance


class CommitHold:
    """The embedded directory commits by way of a draft manifest, and this takes a lease on it.

    Linux keeps whoever would write a leased file waiting, for 45 seconds at most: see fcntl(2).
    """

    def __init__(self, appliance: Appliance) -> None:
        draft = appliance.dir / "data/directory/manifest.draft"
        draft.touch()
        self._draft = draft.open("rb")
        # The holder is told of a writer by a signal, and the usual one would end this process.
        fcntl.fcntl(self._draft, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(self._draft, fcntl.F_SETLEASE, fcntl.F_RDLCK)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def is_reached(self) -> bool:
        """Whether an import has stored everything, and waits to commit."""
        return fcntl.fcntl(self._draft, fcntl.F_GETLEASE) == fcntl.F_UNLCK

    def release(self) -> None:
        self._draft.close()
