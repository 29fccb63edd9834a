"""The number of nonzeros by the error on held-out rows.

The best subset predicts best where the signal is strong, and the lasso where it is weak (Hastie,
Tibshirani and Tibshirani, 2020). So each count gets several estimators, and is judged by its best.
"""

from collections.abc import Iterator
from itertools import chain, islice, repeat

import numpy as np

from rankmin.apps.common.run import Run
from rankmin.apps.common.validation import Score, Validation, choose_rank, folds
from rankmin.apps.sparse.lasso import lasso_path
from rankmin.apps.sparse.model import Equations, Support, centred
from rankmin.core.clock import Clock
from rankmin.errors import InputError

_FOLDS, _FEWEST_ROWS, _PATIENCE, _MOST_NONZEROS = 10, 6, 20, 400
_RELAXATIONS = (0.0, 0.5, 1.0)  # from the lasso's weights to those of least squares
_MOST_EXCHANGES, _MOST_EXCESS = 5, 0.03


def validated(
    A: np.ndarray, b: np.ndarray, intercept: bool, run: Run
) -> tuple[Validation, np.ndarray]:
    """The choice, and that estimator's x on all the rows, which an intercept has centred."""
    if len(b) < _FEWEST_ROWS:
        raise InputError(f"validate needs {_FEWEST_ROWS} rows or more, and there are {len(b)}")
    best: dict[int, int] = {}
    choice = choose_rank([_path(A, b, intercept, run, best)], run, _PATIENCE, (0.0, _MOST_EXCESS))
    # The last fit is short beside the folds' fits, and an answer needs it.
    estimates = run.last_fit(lambda: next(islice(_estimates(A, b, Clock()), choice.rank, None)))
    return choice, estimates[:, best.get(choice.rank, 0)]


def _path(
    A: np.ndarray, b: np.ndarray, intercept: bool, run: Run, best: dict[int, int]
) -> Iterator[Score]:
    """Also records in `best` which estimator won at each count."""
    masks = folds(len(b), _FOLDS, np.random.default_rng(run.seed))
    splits = [_misses(A, b, held, intercept, run.clock) for held in masks]
    rows, variance = min(int((~held).sum()) for held in masks), np.mean(np.abs(b) ** 2) or 1.0
    spare = 2 if intercept else 1
    for count in range(min(A.shape[1], rows - spare, _MOST_NONZEROS) + 1):
        kept, held = map(np.concatenate, zip(*map(next, splits), strict=True))
        best[count] = winner = int(held.mean(axis=0).argmin())
        error = float(np.sqrt(kept[:, winner].mean() / variance))
        yield Score(count, error, held[:, winner] / variance)
        if held[:, winner].mean() < 1e-24 * variance:
            return


def _misses(
    A: np.ndarray, b: np.ndarray, held: np.ndarray, intercept: bool, clock: Clock
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each estimator's squared errors on the kept rows and on the held ones, count by count."""
    kept = (centred(data[~held]) if intercept else data[~held] for data in (A, b))
    for x in _estimates(next(kept), next(kept), clock):
        used = x.any(axis=1)
        misses = A[:, used] @ x[used] - b[:, None]
        squares = np.abs(misses - misses[~held].mean(axis=0) if intercept else misses) ** 2
        yield squares[~held], squares[held]


def _estimates(A: np.ndarray, b: np.ndarray, clock: Clock) -> Iterator[np.ndarray]:
    """For 0, 1, 2, ... nonzeros: the best subset's x, then the relaxed lassos', as columns."""
    lengths = np.linalg.norm(A, axis=0)
    units = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    equations, real = Equations(A * units, b), not np.iscomplexobj(A)
    support = Support(equations, [], 1e-13 * float(np.linalg.norm(b)))
    x = np.zeros((len(units), 1 + len(_RELAXATIONS) if real else 1), A.dtype)
    for count, step in enumerate(chain(lasso_path(equations, clock) if real else (), repeat(None))):
        yield x * units[:, None]
        support.improve(count + 1, _MOST_EXCHANGES, clock)
        x[:, 0] = 0
        x[support.columns, 0] = support.weights[:, -1]
        if step is not None:
            active, shrunk, plain = step
            x[:, 1:] = 0
            x[active, 1:] = shrunk[:, None] + np.outer(plain - shrunk, _RELAXATIONS)
