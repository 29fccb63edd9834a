"""Seeded restarts, in this process or on an executor, with the same results either way."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, TimeoutError
from itertools import islice
from typing import TypeVar

from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.threads import blas_threads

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
    """
    if executor is None:
        for job in jobs:
            clock.check()
            yield work(job)
        return
    waiting = iter(jobs)
    running: deque[Future[Outcome]] = deque()
    ahead = ahead or _width(executor) + 1
    try:
        while True:
            clock.check()
            for job in islice(waiting, ahead - len(running)):
                running.append(executor.submit(_single_threaded, work, job))
            if not running:
                return
            left = clock.share()
            try:
                yield running.popleft().result(None if left is None else left + _GRACE)
            except TimeoutError:
                raise OutOfTime from None
    finally:
        for future in running:
            future.cancel()


def _width(executor: Executor) -> int:
    """How many jobs keep the executor busy; the protocol has no public way to ask."""
    return getattr(executor, "_max_workers", None) or 4 * (os.cpu_count() or 1)


def _single_threaded(work: Callable[[Job], Outcome], job: Job) -> Outcome:
    with blas_threads(1):
        return work(job)
