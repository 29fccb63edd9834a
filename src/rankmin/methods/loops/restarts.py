"""Seeded restarts, in this process or on an executor, with the same results either way."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, TimeoutError
from functools import partial
from itertools import islice
from typing import TypeVar

from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.threads import blas_threads
from rankmin.errors import FailedTryWarning

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

# A worker stops itself at the time limit; this is how long its reply may then take.
_GRACE = 0.5


class Backlog(deque[Job]):
    """Jobs for `in_order` that the caller adds to as the outcomes which they need arrive."""

    def __iter__(self) -> Iterator[Job]:
        return self

    def __next__(self) -> Job:
        if not self:
            raise StopIteration
        return self.popleft()


def in_order(
    work: Callable[[Job], Outcome],
    jobs: Iterable[Job],
    clock: Clock,
    executor: Executor | None = None,
    ahead: int | None = None,
) -> Iterator[Outcome]:
    """Yield `work(job)` in the jobs' order. A caller that stops early cancels the rest.

    An executor runs ahead of the caller, so a job must not depend on earlier outcomes. By default
    it is given only enough jobs to be busy, since the rest may never be needed.
    A job that the executor loses for good is done in this process.
    """
    if executor is None:
        for job in jobs:
            clock.check()
            yield work(job)
        return
    waiting = iter(jobs)
    running: deque[tuple[Job, Future[Outcome]]] = deque()
    ahead = ahead or _width(executor) + 1
    try:
        while True:
            clock.check()
            for job in islice(waiting, ahead - len(running)):
                running.append((job, _submitted(executor, work, job)))
            if not running:
                return
            left = clock.share()
            job, future = running.popleft()
            try:
                outcome = future.result(None if left is None else left + _GRACE)
            except TimeoutError:
                raise OutOfTime from None
            except Exception as error:
                if not _is_loss(error):
                    raise
                message = "the workers are lost, so the search goes on in this process"
                warnings.warn(message, FailedTryWarning, stacklevel=1)
                outcome = _single_threaded(work, job)
            yield outcome
    finally:
        for _, future in running:
            future.cancel()


def _submitted(executor: Executor, work: Callable[[Job], Outcome], job: Job) -> Future[Outcome]:
    try:
        # Dask would run an argument that is a tuple with a callable first, as a task of its own.
        return executor.submit(partial(_single_threaded, work, job))
    except Exception as error:
        refused: Future[Outcome] = Future()
        refused.set_exception(error)
        return refused


def _is_loss(error: Exception) -> bool:
    """Whether the executor failed, and not the job. Dask is optional, so its errors go by name."""
    of_dask = type(error).__name__ in ("KilledWorker", "ClosedClientError", "CommClosedError")
    return of_dask or isinstance(error, BrokenExecutor | CancelledError)


def _width(executor: Executor) -> int:
    """How many jobs keep the executor busy; the protocol has no public way to ask."""
    return getattr(executor, "_max_workers", None) or 4 * (os.cpu_count() or 1)


def _single_threaded(work: Callable[[Job], Outcome], job: Job) -> Outcome:
    with blas_threads(1):
        return work(job)
