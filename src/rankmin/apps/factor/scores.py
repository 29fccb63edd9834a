"""Factor scores: the regression of the factors on the variables that a row has."""

import numpy as np
import pandas as pd

from rankmin.errors import InputError

_SINGULAR = 1e-8


def standardized(
    rows: np.ndarray, means: np.ndarray | None, deviations: np.ndarray | None
) -> np.ndarray:
    """The rows in standard deviations from the means: the given ones, or else their own."""
    if means is None or deviations is None:
        if len(rows) < 2:
            raise InputError(
                "a covariance holds no means, so scores need several rows to find them"
            )
        table = pd.DataFrame(rows)
        means, deviations = table.mean().to_numpy(), table.std().to_numpy()
    return (rows - means) / np.where(deviations > 0, deviations, np.nan)


def regression_scores(
    z: np.ndarray, structure: np.ndarray, sample: np.ndarray, fitted: np.ndarray
) -> np.ndarray:
    """The scores of standardized rows, where NaN is a gap.

    The regression uses the sample's covariance, or the fitted one where that is singular.
    """
    varies = sample.diagonal() > 0
    spread, z = np.sqrt(sample.diagonal()[varies]), z[:, varies]
    for covariance in (sample, fitted):
        values, axes = np.linalg.eigh(covariance[varies][:, varies] / np.outer(spread, spread))
        if values.min(initial=1.0) > _SINGULAR:
            break
    precision = axes / np.maximum(values, _SINGULAR) @ axes.T
    unknown, z = np.isnan(z), np.nan_to_num(z)
    # With the gaps at their conditional means, the full regression is that on the known variables.
    for row in np.flatnonzero(unknown.any(axis=1)):
        gaps = np.flatnonzero(unknown[row])
        z[row, gaps] = -np.linalg.solve(precision[np.ix_(gaps, gaps)], precision[gaps] @ z[row])
    return z @ (precision @ (structure[varies] / spread[:, None]))
