"""Choose the least rank that predicts held-out data within a standard error of the best.

The rule is that of Breiman, Friedman, Olshen and Stone (1984). The standard error is that of the
difference from the best rank on the same held-out data, which cancels the noise that they share.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmin.apps.common.run import Run
from rankmin.errors import InputError
from rankmin.methods.settings import checked_switch

STOP_REASON = "chosen by validation"
SUGGESTION = "validate (--validate) chooses the rank that predicts held-out data"
_SHARE_OF_TIME = 0.7  # the rest is for the fit to all the data
_CLEAR_GAIN = 0.05


@dataclass(frozen=True)
class Score:
    """How the model of one rank did on one split.

    Attributes:
        error: On the data that it was fitted to, relative to their size.
        losses: One for each held-out cell, row or stretch, in the same order at every rank. Their
            mean is the square of the error that is reported.
        merits: What ranks are compared by, if not by the losses; such as negative log-likelihoods.
    """

    rank: int
    error: float
    losses: np.ndarray
    merits: np.ndarray | None = None


@dataclass(frozen=True)
class ValidationRow:
    """One rank's error on the data that it was fitted to, and on the held-out data."""

    rank: int
    error: float
    validation_error: float


@dataclass(frozen=True)
class Validation:
    """The rank to refit on everything, and the fields that an answer reports of the choice."""

    rank: int
    rows: tuple[ValidationRow, ...]

    @property
    def error(self) -> float:
        """The chosen rank's, on the held-out data; NaN if there was no time to measure it."""
        return next((row.validation_error for row in self.rows if row.rank == self.rank), np.nan)

    @property
    def fields(self) -> dict[str, Any]:
        error = None if np.isnan(self.error) else self.error
        return {"validation": self.rows, "validation_error": error}


def wanted(validate: Any, tol: Any, rank: Any, run: Run) -> bool:
    """Check the option, which stands in place of a tolerance or a rank."""
    if not checked_switch(validate, "validate"):
        return False
    if tol is not None or rank is not None:
        raise InputError("validate chooses the rank itself; leave out tol and rank")
    if not run.automatic:
        raise InputError("validate fits its own models; leave out method")
    return True


def folds(count: int, parts: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Masks that hold out each of `count` items once."""
    places = rng.permutation(count) % parts
    return [places == part for part in range(min(parts, count))]


def rising_ranks(highest: int) -> Iterator[int]:
    """From 0, one by one at first and then in growing steps."""
    rank = 0
    while rank <= highest:
        yield rank
        rank += 1 + rank // 16


def choose_rank(
    paths: Sequence[Iterable[Score]],
    run: Run,
    patience: int = 3,
    excess: tuple[float, float] = (0.0, np.inf),
    clear: int | None = None,
) -> Validation:
    """Follow each split's models up from rank 0, until `patience` ranks in a row have not helped.

    Every path gives the same rising ranks, and the shortest one ends the climb. So does a time
    limit or Ctrl-C, after which the choice is among the ranks so far. The standard error is kept
    within `excess`, as shares of the least mean loss. A rank that is `clear` for other reasons
    gives way to a higher one only for a gain of two standard errors, and a twentieth of the loss.
    """
    rows, merits = list[ValidationRow](), list[np.ndarray]()
    with run.journal.guard():
        for scores in _in_step(paths, run):
            losses = np.concatenate([score.losses for score in scores])
            error = float(np.sqrt(np.mean([score.error**2 for score in scores])))
            if not np.isfinite(losses).all():
                break
            rows.append(ValidationRow(scores[0].rank, error, float(np.sqrt(losses.mean()))))
            merits.append(
                np.concatenate([s.losses if s.merits is None else s.merits for s in scores])
            )
            run.journal.record("validate", rows[-1].rank, error, merit=rows[-1].validation_error)
            if len(rows) - 1 - np.argmin(np.mean(merits, axis=1)) >= patience:
                break
    rank = rows[_least_near_best(np.array(merits), *excess)].rank if rows else 0
    for row, merit in zip(rows, merits, strict=True):
        if row.rank == clear and row.rank < rank:
            gains = merit - min(merits, key=np.mean)
            needed = max(2 * gains.std() / np.sqrt(len(gains)), _CLEAR_GAIN * abs(merit.mean()))
            rank = row.rank if gains.mean() <= needed else rank
    return Validation(rank, tuple(rows))


def _in_step(paths: Sequence[Iterable[Score]], run: Run) -> Iterator[tuple[Score, ...]]:
    deadline = run.clock.elapsed + _SHARE_OF_TIME * run.clock.left
    for scores in zip(*paths, strict=False):
        yield scores
        if run.clock.elapsed > deadline:
            run.journal.share_used_up = True
            return


def _least_near_best(merits: np.ndarray, least: float, most: float) -> int:
    means = merits.mean(axis=1)
    excess = merits - merits[means.argmin()]
    errors = excess.std(axis=1) / np.sqrt(max(merits.shape[1] - 1, 1))
    # Rank 0 keeps its whole standard error, or noise would pass for a weak signal.
    size = abs(means.min()) + 1e-300
    errors[1:] = np.minimum(errors[1:], most * size)
    errors = np.maximum(errors, least * size)
    # Once a fit is exact, round-off must not choose among the ranks.
    return int(np.argmax(excess.mean(axis=1) <= errors + 1e-16 * np.abs(means).max()))
