"""The number of factors by the likelihood of held-out rows."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rankmin.apps.common.run import Run
from rankmin.apps.common.validation import Score, Validation, choose_rank, folds, rising_ranks
from rankmin.apps.factor.covariance import Covariance, pairwise_correlations
from rankmin.apps.factor.likelihood import judge, most_likely
from rankmin.apps.factor.model import FactorStructure
from rankmin.core.clock import Clock
from rankmin.core.durations import eigh_seconds
from rankmin.errors import InputError

_PRODUCTS_SECONDS = 2e-10  # nominal, for each row and each pair of variables
_FOLDS, _FEWEST_ROWS, MOST_SIMULATED_VALUES = 10, 10, 5_000_000
_MOST_VARIABLES_FOR_ALL_FOLDS = 150


def validated(
    given: Covariance, samples: int | None, run: Run
) -> tuple[Validation, FactorStructure]:
    """The choice, and the most likely model of all the data with so many factors."""
    rng, spread = np.random.default_rng(run.seed), np.sqrt(given.matrix.diagonal())
    varying = spread > 0
    S = given.matrix[np.ix_(varying, varying)] / np.outer(spread[varying], spread[varying])
    if given.rows is None and samples is None:
        raise InputError(
            "validate needs raw data (--observations), or the number of observations behind the "
            "covariance (--samples N)"
        )
    if (count := samples or given.observations or 0) < _FEWEST_ROWS or not varying.any():
        raise InputError(f"validate needs {_FEWEST_ROWS} observations or more, which must vary")
    rows = _with_covariance(S, count, rng) if given.rows is None else given.rows[:, varying]
    rows = rows[~np.isnan(rows).all(axis=1)]
    rows = (rows - np.nanmean(rows, axis=0)) / np.nanstd(rows, axis=0)
    parts = _FOLDS if len(S) <= _MOST_VARIABLES_FOR_ALL_FOLDS else _FOLDS // 2
    paths = [_path(rows[~held], rows[held], run.clock) for held in folds(len(rows), parts, rng)]
    choice, model = choose_rank(paths, run, patience=2), None
    # The last fit is short beside the folds' fits, and an answer needs it.
    S = run.last_fit(partial(_semidefinite, S))
    for rank in sorted({choice.rank // 2, choice.rank}):
        model = run.last_fit(partial(most_likely, S, rank, model, Clock()))
    assert model is not None
    loadings, uniquenesses = np.zeros((len(spread), choice.rank)), np.zeros(len(spread))
    loadings[varying], uniquenesses[varying] = model.loadings, model.uniquenesses
    return choice, FactorStructure(spread[:, None] * loadings, spread**2 * uniquenesses)


def _path(kept: np.ndarray, held: np.ndarray, clock: Clock) -> Iterator[Score]:
    variables = kept.shape[1]
    clock.require(eigh_seconds(variables) + _PRODUCTS_SECONDS * kept.size * variables)
    S, model = _semidefinite(pairwise_correlations(kept)), None
    known = ~np.isnan(kept)
    mean = np.nan_to_num(kept).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    kept, held = kept[:2000] - mean, held - mean
    # More factors than this have more parameters than there are correlations (Ledermann, 1937).
    most = int((2 * len(S) + 1 - np.sqrt(8 * len(S) + 1)) / 2 + 1e-9)
    for rank in rising_ranks(min(max(most, len(S) > 1), len(kept) - 2)):
        model = most_likely(S, rank, model, clock)
        yield Score(rank, float(np.sqrt(judge(model, kept)[0].mean())), *judge(model, held))


def _semidefinite(S: np.ndarray) -> np.ndarray:
    """Correlations from different rows need not fit together."""
    values, vectors = np.linalg.eigh(S)
    return S if values[0] >= 0 else (vectors * np.maximum(values, 0)) @ vectors.T


def _with_covariance(S: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Random rows with exactly this sample covariance. Given it, Gaussian data are distributed
    just so, and the rows can stand in for them (Dharamshi and others, 2025)."""
    count = min(count, max(MOST_SIMULATED_VALUES // len(S), 2 * len(S)))
    values, vectors = np.linalg.eigh(S)
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, -(count - 1) :]
    noise = rng.standard_normal((count, root.shape[1]))
    left, _, right = np.linalg.svd(noise - noise.mean(axis=0), full_matrices=False)
    return left @ right @ root.T
