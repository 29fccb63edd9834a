"""The time limit that every loop consults."""

import math
import time
from numbers import Real

from rankmin.errors import InputError

_LATENESS = 0.5  # seconds


class OutOfTime(Exception):
    """Unwinds a search to the loop that holds the best verified point."""


class Clock:
    """Seconds used and left. In another process it carries on from where it was pickled.

    Attributes:
        left_out: The optional steps for which there was no time.
        stopped: Whether Ctrl-C has taken the time that was left.
    """

    def __init__(self, limit: float | None = None) -> None:
        if limit is not None and not (isinstance(limit, Real) and limit >= 0):
            raise InputError(f"time_limit must be a number of seconds, 0 or more, not {limit!r}")
        self.limit = math.inf if limit is None else float(limit)
        self._start = time.perf_counter()
        self.left_out: list[str] = []
        self.stopped = False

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

    def stop(self) -> None:
        """Leave no time, so that what follows Ctrl-C is as brief as what follows the limit."""
        self.limit, self.stopped = min(self.limit, self.elapsed), True

    def overtime(self) -> "Clock":
        """The clock of a proof or a finishing touch, which may end a little after the limit."""
        return Clock(self.left + _LATENESS)

    def affords(self, seconds: float) -> bool:
        """Whether a step this long would end in time. A quick one always does."""
        return seconds <= self.left + _LATENESS

    def allows(self, extra: str, seconds: float) -> bool:
        """As `affords`, for an optional step. One that is refused is noted by this name."""
        if not (affordable := self.affords(seconds)):
            self.leave_out(extra)
        return affordable

    def leave_out(self, extra: str) -> None:
        if extra not in self.left_out:
            self.left_out.append(extra)

    def require(self, seconds: float) -> None:
        """Stop now, and not after a step this long that cannot be cut short."""
        if not self.affords(seconds):
            raise OutOfTime

    def expect(self, seconds: float) -> None:
        """As `require`, and past the limit not even a quick step begins."""
        self.check()
        self.require(seconds)

    def check(self) -> None:
        if self.elapsed >= self.limit:
            raise OutOfTime

    def __getstate__(self) -> tuple[float, float, float]:
        # Wall time counts the wait in a worker's queue; performance counters do not travel.
        return self.limit, self.elapsed, time.time()

    def __setstate__(self, state: tuple[float, float, float]) -> None:
        self.limit, elapsed, sent = state
        self.left_out, self.stopped = [], False
        self._start = time.perf_counter() - elapsed - max(time.time() - sent, 0.0)
