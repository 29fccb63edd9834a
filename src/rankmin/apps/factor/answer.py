"""What `factor` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankmin.apps.common.answer import Answer
from rankmin.apps.common.sheets import as_sheet, by_name
from rankmin.apps.factor.scores import regression_scores, standardized
from rankmin.errors import InputError


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Factors(Answer):
    """The covariance `loadings @ factor_correlations @ loadings.T + diag(uniquenesses)`.

    Attributes:
        factors: The number of common factors.
        labels: The variables' names, or their numbers from 1.
        loadings: One row per variable, and one column per factor, the strongest first.
        factor_correlations: The identity, unless the rotation is `oblimin`.
        uniquenesses: The variance of each variable that no factor explains; never negative.
        covariance: The matrix that was fitted: the given one, or that of the observations.
        rotation: `varimax`, `oblimin`, or `none` for principal axes.
        heywood: The variables whose uniqueness is at zero.
        observations: The number of rows of raw data, if there were any.
        means: Those of the raw data.
        deviations: Their standard deviations.
    """

    KEYS = (
        "factors",
        "labels",
        "loadings",
        "factor_correlations",
        "uniquenesses",
        "covariance",
        "rotation",
        "heywood",
        "observations",
    )
    RANK = "factors"

    factors: int | None = None
    labels: tuple[Any, ...] = ()
    loadings: np.ndarray | None = None
    uniquenesses: np.ndarray | None = None
    covariance: np.ndarray
    rotation: str
    heywood: tuple[Any, ...] = ()
    observations: int | None = None
    factor_correlations: np.ndarray | None = None
    means: np.ndarray | None = None
    deviations: np.ndarray | None = None

    @property
    def structure(self) -> np.ndarray:
        """The covariance of each variable with each factor."""
        if self.loadings is None:
            raise InputError(f"there are no factors: the status is {self.status}")
        between = self.factor_correlations
        return self.loadings if between is None else self.loadings @ between

    def scores(self, data: Any) -> Any:
        """Each row's factors, by regression on its known variables (Thurstone, 1935).

        Args:
            data: One row per observation, with NaN where a value is missing. A DataFrame's columns
                are matched by name. If a covariance was fitted, these rows give the means and the
                standard deviations.

        Returns:
            One column per factor: an array, or a DataFrame with the rows' index.
        """
        structure, count = self.structure, len(self.labels)
        named = self.labels != tuple(range(1, count + 1))
        rows, _ = by_name(as_sheet(data).numbers, self.labels if named else None, count)
        fitted = structure @ np.transpose(np.asarray(self.loadings))
        fitted += np.diag(np.asarray(self.uniquenesses))
        z = standardized(rows, self.means, self.deviations)
        scores = regression_scores(z, structure, self.covariance, fitted)
        if not isinstance(data, pd.DataFrame):
            return scores
        return pd.DataFrame(scores, data.index, self._names())

    def _names(self) -> list[str]:
        return [f"factor {k + 1}" for k in range(self.factors or 0)]

    def details(self) -> list[tuple[str, str]]:
        share = np.sum(self.structure * np.asarray(self.loadings)) / (
            np.trace(self.covariance) or 1.0
        )
        source = f", from {self.observations} observations" if self.observations else ""
        between = np.abs(np.triu(np.atleast_2d(np.asarray(self.factor_correlations, float)), 1))
        most = f", factors correlated by up to {between.max():.2f}" if between.any() else ""
        return [
            ("variables", f"{len(self.labels)}{source}"),
            ("common variance", f"{share:.1%}"),
            ("rotation", self.rotation + most),
        ]

    def table(self) -> pd.DataFrame:
        """The loadings and the uniqueness of each variable."""
        index = pd.Index(self.labels, name="variable", tupleize_cols=False)
        return pd.DataFrame(self.loadings, index, self._names()).assign(
            uniqueness=self.uniquenesses
        )
