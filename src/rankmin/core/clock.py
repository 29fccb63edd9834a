"""The time limit that every loop consults."""

import math
import time
from numbers import Real

from rankmin.errors import InputError

_LATENESS = 0.5  # seconds


class OutOfTime(Exception):
    """Unwinds a search to the loop that holds the best verified point."""


class Clock:
    """Seconds used and left. In another process it carries on from where it was pickled."""

    def __init__(self, limit: float | None = None) -> None:
        if limit is not None and not (isinstance(limit, Real) and limit >= 0):
            raise InputError(f"time_limit must be a number of seconds, 0 or more, not {limit!r}")
        self.limit = math.inf if limit is None else float(limit)
        self._start = time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def left(self) -> float:
        return max(self.limit - self.elapsed, 0.0)

    def share(self, fraction: float = 1.0) -> float | None:
        """A part of the time left, as the `time_limit` of an inner solve."""
        return None if self.limit == math.inf else fraction * self.left

    def extend(self, seconds: float) -> None:
        self.limit += seconds

    def leave(self, seconds: float) -> None:
        """Move the limit, if need be, so that this much time is left."""
        self.limit = max(self.limit, self.elapsed + seconds)

    def expect(self, seconds: float) -> None:
        """Stop now, and not after a step this long that cannot be cut short."""
        self.check()
        if seconds > self.left + _LATENESS:
            raise OutOfTime

    def check(self) -> None:
        if self.elapsed >= self.limit:
            raise OutOfTime

    def __getstate__(self) -> tuple[float, float, float]:
        # Wall time counts the wait in a worker's queue; performance counters do not travel.
        return self.limit, self.elapsed, time.time()

    def __setstate__(self, state: tuple[float, float, float]) -> None:
        self.limit, elapsed, sent = state
        self._start = time.perf_counter() - elapsed - max(time.time() - sent, 0.0)
