"""What the rest of the package must know of compilation, without importing numba."""

from __future__ import annotations

import sys
import threading
import time

from numpy.linalg import LinAlgError

from .threads import started

#: After this many seconds of compilation, a notice on the terminal explains the wait.
_NOTICE_SECONDS = 1.0


class NotCompiled(LinAlgError):
    """A kernel cannot run. Like a failed factorisation, it leaves the model to other methods."""


class Notice:
    """Says once, at a terminal, that kernels are being compiled, when that has taken a second.

    A method needs several kernels, so their times are added up.
    """

    def __init__(self) -> None:
        self._seconds_left, self._is_given = _NOTICE_SECONDS, False
        self._began: float | None = None
        self._stopped = threading.Event()

    def start(self) -> None:
        """Start the clock, unless it is running."""
        if self._began is None:
            self._began, self._stopped = time.perf_counter(), threading.Event()
            if not self._is_given and sys.stderr is not None and sys.stderr.isatty():
                started(self._give_unless, self._stopped)

    def stop(self) -> None:
        """Stop the clock, if it is running."""
        if self._began is not None:
            self._stopped.set()
            self._seconds_left -= time.perf_counter() - self._began
            self._began = None

    def _give_unless(self, stopped: threading.Event) -> None:
        if not stopped.wait(max(self._seconds_left, 0)):
            self._is_given = True
            print("matrixeq: compiling kernels for their first use...", file=sys.stderr, flush=True)
