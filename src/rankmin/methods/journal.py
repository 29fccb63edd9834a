"""The clock, the history and the progress display of one search."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.failures import Failure, as_failure
from rankmin.errors import FailedTryWarning

GAP_REACHED = "reached the gap"
SHARE_USED_UP = "a stage used up its share of the time limit"
# A search that persists for hours keeps only its records, and one in so many other steps.
_FULL_HISTORY, _THINNING = 5000, 100


@dataclass(frozen=True)
class Step:
    """One line of a solve's history.

    Attributes:
        seconds: Time since the search began.
        stage: The method, or the part of `auto`, that took the step.
        rank: The total rank reached or tried.
        residual: How far the point is from that rank and the constraints, in scaled units.
        verified: Whether the point passed the check.
        merit: The quantity that the method itself minimizes, if it has one.
        singular_values: Those of each term, in the user's units.
    """

    seconds: float
    stage: str
    rank: int
    residual: float
    verified: bool = False
    merit: float | None = None
    singular_values: tuple[np.ndarray, ...] = field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        outcome = "verified" if self.verified else f"residual {self.residual:.1e}"
        return f"{self.seconds:8.2f} s  {self.stage:<24} rank {self.rank:<5} {outcome}"


@dataclass(frozen=True)
class StageRecord:
    """One turn of a stage of the plan.

    Attributes:
        name: As `Problem.explain` shows it.
        seconds: Wall time, with that of any stages that ran within it.
        work: The nominal seconds of its local searches.
        improved: Whether it found a better point.
        bounded: Whether it raised a bound.
    """

    name: str
    seconds: float
    work: float
    improved: bool
    bounded: bool


Progress = bool | Callable[[Step], None]


class Journal:
    """Records steps against one clock, and turns a time limit or Ctrl-C into a stop reason."""

    def __init__(self, time_limit: float | None = None, progress: Progress = False) -> None:
        self.clock = Clock(time_limit)
        self.progress = progress
        self.history: list[Step] = []
        self.stages: list[StageRecord] = []
        self.stop_reason = ""
        self.cut_short = self.share_used_up = False
        self.wanted_gap: float | None = None
        self._steps, self._lowest = 0, (np.inf, np.inf)

    def reached(self, gap: float | None) -> bool:
        """Whether a relative gap is as small as the caller asked."""
        return gap is not None and self.wanted_gap is not None and gap <= self.wanted_gap

    def record(
        self,
        stage: str,
        rank: int,
        residual: float,
        verified: bool = False,
        merit: float | None = None,
        singular_values: tuple[np.ndarray, ...] = (),
    ) -> None:
        self._steps += 1
        standing = (int(rank), np.inf if merit is None else merit) if verified else self._lowest
        is_record = bool(np.less(standing, self._lowest).any())
        self._lowest = tuple(np.minimum(standing, self._lowest))
        if self._steps > _FULL_HISTORY and self._steps % _THINNING and not is_record:
            return
        seconds = self.clock.elapsed
        step = Step(seconds, stage, int(rank), float(residual), verified, merit, singular_values)
        self.history.append(step)
        if callable(self.progress):
            self.progress(step)
        elif self.progress:
            print(step, file=sys.stderr, flush=True)

    def record_failure(self, stage: str, failure: Failure, rank: int = 0) -> None:
        self.record(f"{stage} failed", rank, np.inf)
        warnings.warn(f"{stage} failed: {failure.cause}", FailedTryWarning, stacklevel=2)

    @contextmanager
    def attempt(self, stage: str, rank: int = 0) -> Iterator[None]:
        """A numerical breakdown leaves the block, and goes into the history."""
        try:
            yield
        except Exception as error:
            self.record_failure(stage, as_failure(error), rank)

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Leave the block early, and keep what it found: at the time limit, on Ctrl-C, or after a
        breakdown that no single try absorbed."""
        try:
            with self.attempt("search"):
                yield
        except OutOfTime:
            self.cut("time limit")
        except KeyboardInterrupt:
            self.cut("interrupted")

    def cut(self, reason: str) -> None:
        """End the search. Ctrl-C stops the clock too, and stays the reason whatever follows."""
        if reason == "interrupted":
            self.clock.stop()
        self.stop_reason, self.cut_short = "interrupted" if self.clock.stopped else reason, True
