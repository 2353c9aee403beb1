"""SciPy's SuperLU factors, made so that their memory is freed whichever thread drops them.

SciPy frees that memory only in the thread that allocated it, and otherwise loses it for good.
"""

from __future__ import annotations

import atexit
import os
import threading
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

from scipy.sparse.linalg import splu

from .dense import Array
from .threads import started

#: Factors that the main thread made and another dropped. It frees them before it makes more.
_left_to_main: list[Any] = []

#: The threads that have made factors and wait to be told, by a queue, whether to free them.
_waiting: dict[threading.Thread, SimpleQueue[bool]] = {}


class SparseFactors:
    """``splu(M, **options)``.

    A thread other than the main one may end before the factors are dropped. Called from such a
    thread, this starts a helper thread that makes the factors, and sleeps until it can free them.
    """

    def __init__(self, M: Any, **options: Any) -> None:
        self._held: list[Any] = []
        self._dropped: SimpleQueue[bool] | None = None
        if threading.current_thread() is threading.main_thread():
            _left_to_main.clear()
        else:
            made: Future[None] = Future()
            self._dropped = SimpleQueue()  # Unlike an Event, it is safe to use in __del__.
            if started(_make_and_free, [M], options, self._held, made, self._dropped):
                made.result()
        if not self._held:
            self._held.append(splu(M, **options))

    @property
    def nnz(self) -> int:
        """The entries in both factors."""
        return self._held[0].nnz

    def solve(self, F: Array, trans: str = "N") -> Array:
        """The solution for each column of F; with the adjoint if `trans` is "H"."""
        return self._held[0].solve(F, trans)

    def __del__(self) -> None:
        if self._dropped is not None:
            self._dropped.put(True)
        elif threading is not None and threading.get_ident() != threading.main_thread().ident:
            _left_to_main.append(self._held)


def _make_and_free(
    matrix: list[Any], options: Any, held: list[Any], made: Future[None], dropped: SimpleQueue[bool]
) -> None:
    """The matrix comes in a list, so that the sleeping thread does not keep it alive."""
    _waiting[threading.current_thread()] = dropped
    try:
        held.append(splu(matrix.pop(), **options))
        made.set_result(None)
        if dropped.get():
            held.clear()
    except BaseException as error:
        made.set_exception(error)
    finally:
        del _waiting[threading.current_thread()]


def _end_waiting_threads() -> None:
    """End the helper threads. Their factors stay usable, but can no longer be freed.

    An exit or a fork discards other threads. If one owns factors, SciPy then leaves a stray
    TypeError in the thread that remains.
    """
    for thread, dropped in _waiting.copy().items():
        dropped.put(False)
        thread.join()


atexit.register(_end_waiting_threads)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_end_waiting_threads)
