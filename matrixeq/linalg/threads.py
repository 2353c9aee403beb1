"""Running independent decompositions side by side, without oversubscribing BLAS."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Below this order a decomposition is over before a second thread has paid for itself.
_WORTH_A_THREAD = 100

#: The orders at which SciPy's LAPACK starts threads, but is done before they have paid for that.
_STALLING = range(80, 1000)

#: The number of BLAS threads belongs to the whole process, so only one caller may change it.
_changing = threading.Lock()

#: The limit that the threads inside `one_blas_thread` hold together, and those threads.
_held = ExitStack()
_holders: list[int] = []
_holding = threading.Lock()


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
                with ThreadPoolExecutor(workers) as pool:
                    return list(pool.map(quiet, items))
    return list(map(function, items))


@contextmanager
def unstalled(order: int) -> Iterator[None]:
    """Around one of SciPy's decompositions, amid numpy's products.

    Each library has a BLAS of its own, whose threads spin for some 0.1 s after a call. Where they
    outnumber the cores, the other's wait for their turn, and a solve takes several times as long.
    """
    with _shared_blas(sys.maxsize) if order in _STALLING else nullcontext():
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
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, from when the first thread enters until the last one leaves."""
    with _holding:
        if not _holders:
            _held.enter_context(_changing)
            limit = _in_passing_thread(lambda: _blas().limit(limits=1))
            _held.callback(_in_passing_thread, limit.restore_original_limits)
        _holders.append(threading.get_ident())
    try:
        with _blas().limit(limits=1):  # In MKL and OpenMP, each thread has its own limit.
            yield
    finally:
        with _holding:
            _holders.remove(threading.get_ident())
            if not _holders:
                _held.close()


def _in_passing_thread(function: Callable[[], Result]) -> Result:
    """threadpoolctl lets nobody change OpenBLAS's limit while the thread that set it lives."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@contextmanager
def _shared_blas(most: int) -> Iterator[int]:
    """Divide the BLAS threads among up to `most` workers, and give the number of those."""
    if not _changing.acquire(blocking=False):
        yield 1
        return
    try:
        threads = blas_threads()
        workers = min(most, threads)
        with _blas().limit(limits=threads // workers):
            yield workers
    finally:
        _changing.release()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
