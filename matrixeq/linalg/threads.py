"""Running independent decompositions side by side, without oversubscribing BLAS."""

from __future__ import annotations

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Below this order a decomposition is over before a second thread has paid for itself.
_WORTH_A_THREAD = 100

#: The orders at which SciPy's LAPACK uses several threads, but finishes too soon to gain by them.
_ONE_THREAD_ORDERS = range(80, 1000)


class _SharedLimit:
    """The state of this package's limit on BLAS threads, which applies to the whole process."""

    def __init__(self) -> None:
        #: Held for as long as the number is changed.
        self.changing = threading.Lock()
        #: threadpoolctl's record of the change, by which a forked child undoes it.
        self.limiter: Any = None
        #: How many threads are inside `one_blas_thread`, and what the last to leave must undo.
        self.holders, self.undo = 0, ExitStack()
        self.counting = threading.Lock()


_shared = _SharedLimit()


def _reset_after_fork() -> None:
    """A child inherits the locks and the limit, but not the threads that would release them."""
    global _shared
    limiter, _shared = _shared.limiter, _SharedLimit()
    if limiter is not None:
        _in_temporary_thread(limiter.restore_original_limits)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


def started(function: Callable[..., Any], *arguments: Any) -> threading.Thread | None:
    """A daemon thread that runs the function, or None if the system will start no more."""
    thread = threading.Thread(target=function, args=arguments, name="matrixeq", daemon=True)
    try:
        thread.start()
    except RuntimeError:
        return None
    return thread


def in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Iterator[Result]:
    """function(item) for each item in order. Closing the iterator cancels what has not begun.

    A ThreadPoolExecutor would refuse the work once the main thread has ended.
    """
    futures: deque[Future[Result]] = deque(Future() for _ in items)
    waiting = deque(zip(items, futures, strict=True))

    def work() -> None:
        with suppress(IndexError):  # Nothing is left.
            while True:
                item, future = waiting.popleft()
                try:
                    future.set_result(function(item))
                except BaseException as error:
                    future.set_exception(error)

    threads = list(filter(None, (started(work) for _ in range(min(workers, len(items))))))
    try:
        if not threads:
            yield from map(function, items)
        while threads and futures:
            yield futures.popleft().result()
    finally:
        waiting.clear()
        for thread in threads:
            thread.join()


def side_by_side(
    function: Callable[[Item], Result], items: Sequence[Item], order: int
) -> list[Result]:
    """function(item) for each item, sharing out the BLAS threads if the matrices are large.

    The QR and QZ iterations hardly speed up with more threads, but two of them run at once.
    """
    if len(items) > 1 and order >= _WORTH_A_THREAD:
        with _shared_blas(len(items)) as workers:
            if workers > 1:
                quiet = np.errstate(all="ignore")(function)
                return list(in_threads(quiet, items, workers))
    return list(map(function, items))


@contextmanager
def serial_blas(order: int = _ONE_THREAD_ORDERS.start) -> Iterator[None]:
    """Limit BLAS to one thread during a SciPy decomposition of moderate order.

    numpy and SciPy each have their own BLAS, whose threads spin for about 0.1 s after a call. If
    the two sets of threads outnumber the cores, a solve that alternates between the libraries takes
    several times as long.
    """
    with _shared_blas(sys.maxsize) if order in _ONE_THREAD_ORDERS else nullcontext():
        yield


def blas_threads() -> int:
    """How many threads BLAS may use at present."""
    # Some of cvxpy's solvers bring a BLAS of their own that has no threads, and is not ours.
    threaded = [info for info in _blas().info() if info.get("threading_layer") != "disabled"]
    return min((info["num_threads"] for info in threaded), default=1)


def available_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_blas_thread(is_worker_process: bool = False) -> Iterator[None]:
    """Keep BLAS to one thread, from when the first thread enters until the last one leaves.

    No limit is set while other threads are busy, unless this is one of our worker processes.
    """
    shared = _shared
    with shared.counting:
        holds = shared.holders > 0 or ((is_worker_process or _is_alone()) and _begin_hold(shared))
        shared.holders += holds
    try:
        # In MKL and OpenMP, each thread has its own limit.
        with _blas().limit(limits=1) if holds else nullcontext():
            yield
    finally:
        with shared.counting:
            shared.holders -= holds
            if holds and not shared.holders:
                shared.undo.close()


def _begin_hold(shared: _SharedLimit) -> bool:
    """Set the limit to one thread, unless a decomposition has changed it already."""
    if not shared.changing.acquire(blocking=False):
        return False
    with ExitStack() as undo:
        undo.callback(shared.changing.release)
        undo.callback(setattr, shared, "limiter", None)
        shared.limiter = _in_temporary_thread(lambda: _blas().limit(limits=1))
        undo.callback(_in_temporary_thread, shared.limiter.restore_original_limits)
        shared.undo = undo.pop_all()
    return True


def _is_alone() -> bool:
    """Whether no other thread is likely to set a BLAS limit of its own while ours is in force.

    It would take ours for the original, and restore it for good. Daemon threads, such as a
    notebook's, do not count, and neither do those of a pool that has no work.
    """
    return all(
        thread.daemon or thread is threading.current_thread() or _is_idle(thread)
        for thread in threading.enumerate()
    )


def _is_idle(thread: threading.Thread) -> bool:
    """Whether a thread has ended, manages a process pool, or waits for work in a thread pool."""
    if not thread.is_alive() or type(thread).__module__ == "concurrent.futures.process":
        return True
    frame = sys._current_frames().get(thread.ident or 0)
    return frame is None or (
        (frame.f_globals.get("__name__"), frame.f_code.co_name)
        == ("concurrent.futures.thread", "_worker")
    )


def _in_temporary_thread(function: Callable[[], Result]) -> Result:
    """Run a function in a thread that ends at once.

    threadpoolctl lets no other thread change OpenBLAS's limit while the thread that set it lives.
    """
    (result,) = in_threads(lambda _: function(), [None], 1)
    return result


@contextmanager
def _shared_blas(most: int) -> Iterator[int]:
    """Divide the BLAS threads among up to `most` workers, and give the number of those."""
    shared = _shared
    if not (_is_alone() and shared.changing.acquire(blocking=False)):
        yield 1
        return
    try:
        threads = blas_threads()
        workers = min(most, threads)
        with _blas().limit(limits=threads // workers) as shared.limiter:
            yield workers
    finally:
        shared.limiter = None
        shared.changing.release()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
