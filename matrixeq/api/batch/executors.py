"""Sending chunks of a batch to a dask.distributed Client or a concurrent.futures executor."""

from __future__ import annotations

import math
import sys
import uuid
from collections import deque
from collections.abc import Generator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from importlib.util import find_spec
from typing import Any

from ...errors import MethodError, ModelError
from ...linalg.threads import available_cores, one_blas_thread
from .job import Job
from .member_results import Results
from .members import Members
from .pickled_value import PickledValue

#: Several chunks for each worker balance the load, and little is redone if one is lost.
_CHUNKS_A_WORKER = 8

#: A job that pickles to fewer bytes is sent with every chunk. That is quicker than waiting for a
#: worker to ask for it.
_SMALL_JOB = 2**16

#: In a worker process: the job that it was last sent, under its token.
_received: dict[str, PickledValue] = {}

Finished = Generator[tuple[slice, Results], None, None]


def finished_chunks(executor: Any, job: Job, members: Members) -> Finished:
    """Each chunk's slice with its results, as they arrive. Closing this cancels the rest."""
    distributed = sys.modules.get("distributed")
    if distributed is not None and isinstance(executor, distributed.Client):
        return _on_cluster(executor, job, members)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise ModelError(
            "executor= takes a dask.distributed Client or a concurrent.futures executor, not "
            f"{executor!r}. Pass Client(cluster) or ProcessPoolExecutor(), or leave it out."
        )
    return (_on_threads if isinstance(executor, ThreadPoolExecutor) else _on_pool)(
        executor, job, members
    )


def _solve_chunk(job: PickledValue, members: PickledValue) -> Results:
    """A worker's task. The workers already use all cores, so each limits BLAS to one thread."""
    with one_blas_thread(is_worker_process=job.size > 0):
        return job.value().run(members.value())


def _parts(job: Job, members: Members, workers: int) -> list[slice]:
    return members.parts(
        max(math.ceil(len(members) / (_CHUNKS_A_WORKER * workers)), job.run_length)
    )


def _lost(job: Job, part: slice, cause: BaseException) -> Results:
    """The outcomes of a chunk that the executor gave up on. Those of the others are kept."""
    results = job.results(part.stop - part.start)
    error = MethodError(
        f"The worker that held this member died ({type(cause).__name__}: {cause}). "
        "Solve it again, with more memory for each worker if that ran out."
    )
    results.errors = dict.fromkeys(range(part.stop - part.start), error)
    return results


def _on_cluster(client: Any, job: Job, members: Members) -> Finished:
    import dask
    from distributed import KilledWorker, as_completed

    _require_matrixeq(client)
    parts = _parts(job, members, sum(client.nthreads().values()) or available_cores())
    # Scattered data is lost with its worker. The scheduler keeps a task's arguments, so it can run
    # any task again.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
        chunks = [PickledValue.of(members.take(part), client) for part in parts]
        shared = client.submit(_shared_job, PickledValue.of(job, client), pure=False)
        futures = client.map(_solve_chunk, [shared] * len(parts), chunks, pure=False)
    places = dict(zip(futures, parts, strict=True))
    try:
        for future in as_completed(futures, loop=client.loop):
            try:
                yield places[future], future.result()
            except KilledWorker as error:
                yield places[future], _lost(job, places[future], error)
            future.release()
            del places[future]
    finally:
        client.cancel([shared, *places])


def _require_matrixeq(client: Any) -> None:
    """Raise unless every worker has matrixeq. The probe is a lambda, which runs without it."""
    found = client.run(lambda: find_spec("matrixeq") is not None, on_error="ignore")
    if lacking := [address for address, is_there in found.items() if not is_there]:
        raise MethodError(
            f"matrixeq is not installed on {len(lacking)} of the cluster's workers, such as "
            f"{lacking[0]}. Install the same version there as here."
        )


def _shared_job(job: PickledValue) -> PickledValue:
    return job


def _on_threads(executor: Any, job: Job, members: Members) -> Finished:
    # The limit is set before the pool's threads are busy, since `one_blas_thread` cannot set it
    # afterwards.
    with one_blas_thread():
        yield from _on_pool(executor, job, members)


def _on_pool(executor: Any, job: Job, members: Members) -> Finished:
    """A pool cannot broadcast, so each worker caches the job, and returns None if it lacks it."""
    workers = getattr(executor, "_max_workers", None) or available_cores()
    token, pickled_job = uuid.uuid4().hex, PickledValue.of(job, executor)
    is_cheap = pickled_job.size < _SMALL_JOB
    parts = _parts(job, members, workers)
    waiting = deque((part, is_cheap or k < workers) for k, part in enumerate(parts))
    running: dict[Future[Results | None], slice] = {}
    try:
        while waiting or running:
            while waiting and len(running) < 2 * workers:
                part, sends_job = waiting.popleft()
                task = (
                    token,
                    pickled_job if sends_job else None,
                    PickledValue.of(members.take(part), executor),
                )
                try:
                    running[executor.submit(_solve_by_token, *task)] = part
                except BrokenExecutor as error:
                    if part is parts[0]:
                        raise
                    yield part, _lost(job, part, error)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                part = running.pop(future)
                if isinstance(failure := future.exception(), BrokenExecutor):
                    yield part, _lost(job, part, failure)
                elif (results := future.result()) is None:
                    waiting.appendleft((part, True))
                else:
                    yield part, results
    finally:
        for future in running:
            future.cancel()


def _solve_by_token(token: str, job: PickledValue | None, members: PickledValue) -> Results | None:
    if (job := _received.get(token, job)) is None:
        return None
    if job.size and token not in _received:
        _received.clear()
        _received[token] = job
    return _solve_chunk(job, members)
