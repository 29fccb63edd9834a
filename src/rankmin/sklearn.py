"""`complete`, `factor` and `sparse` as estimators of scikit-learn. Each validates its rank."""

from numbers import Integral
from typing import Any, Self

import numpy as np

from rankmin.apps.complete import complete
from rankmin.apps.factor import factor
from rankmin.apps.sparse import sparse
from rankmin.errors import InputError
from rankmin.extras import require

require("sklearn", "rankmin.sklearn")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    OneToOneFeatureMixin,
    RegressorMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["BestSubsetRegression", "FactorModel", "LowRankImputer"]


class _Estimator(BaseEstimator):
    """What the three share: their options, the check of their data, and the solve."""

    _GAPS, _FEWEST_ROWS = True, 2
    rank: int | None
    tol: float | None
    time_limit: float | None
    random_state: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._GAPS
        return tags

    def _checked(self, *data: Any, fitting: bool, **rules: Any) -> Any:
        if not fitting:
            check_is_fitted(self)
        rules |= {"dtype": float, "ensure_all_finite": "allow-nan" if self._GAPS else True}
        fewest = self._FEWEST_ROWS if fitting else 1
        return validate_data(self, *data, reset=fitting, ensure_min_samples=fewest, **rules)

    def _solve(self, application: Any, *data: Any, **options: Any) -> None:
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        options |= {"rank": self.rank, "tol": self.tol, "seed": int(seed)}
        options["validate"] = self.rank is None and self.tol is None
        if self.time_limit is not None:
            options["time_limit"] = self.time_limit
        answer = application(*data, **options)
        if not answer.status.verified:
            raise InputError(f"no model was found ({answer.status}); raise tol or time_limit")
        self.answer_, self.rank_ = answer, answer.size


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, _Estimator):
    """Fills NaN from a completion of least rank. Known values stay as they are.

    Args:
        rank: A rank to fit, in place of the validated one.
        tol: Or the relative error within which to find the least rank.
        lower: A number below which no value is filled.
        upper: The same from above.
        time_limit: Seconds for the fit, in place of the usual limit.
        random_state: The seed.

    Attributes:
        rank_: The fitted rank.
        answer_: What `rankmin.complete` returned.
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        tol: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        time_limit: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.rank, self.tol, self.lower, self.upper = rank, tol, lower, upper
        self.time_limit, self.random_state = time_limit, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        self._solve(complete, self._checked(X, fitting=True), lower=self.lower, upper=self.upper)
        self.row_law_ = self.answer_.row_law
        return self

    def transform(self, X: Any) -> np.ndarray:
        rows = self._checked(X, fitting=False)
        return self.row_law_.filled(rows)


class FactorModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Estimator):
    """Turns rows into the scores of the fewest common factors. NaN is allowed.

    Args:
        rank: A number of factors to fit, in place of the validated one.
        tol: Or the relative error within which to find the fewest.
        rotation: `varimax`, `oblimin` or `none`.
        standardize: Fit the correlations, so that no column's unit decides the rotation.
        time_limit: Seconds for the fit, in place of the usual limit.
        random_state: The seed.

    Attributes:
        rank_: The number of factors, which is 0 if the columns share nothing.
        components_: The loadings, with one row per factor.
        noise_variance_: The uniquenesses.
        answer_: What `rankmin.factor` returned.
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        tol: float | None = None,
        rotation: str = "varimax",
        standardize: bool = False,
        time_limit: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.rank, self.tol, self.rotation, self.standardize = rank, tol, rotation, standardize
        self.time_limit, self.random_state = time_limit, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        options = {"rotation": self.rotation, "standardize": self.standardize}
        self._solve(factor, self._checked(X, fitting=True), observations=True, **options)
        self.components_, self.noise_variance_ = self.answer_.loadings.T, self.answer_.uniquenesses
        self._n_features_out = self.rank_
        return self

    def transform(self, X: Any) -> np.ndarray:
        rows = self._checked(X, fitting=False)
        return self.answer_.scores(rows)


class BestSubsetRegression(RegressorMixin, _Estimator):
    """A linear regression on the fewest columns.

    Args:
        rank: A number of columns to use, in place of the validated one.
        tol: Or the relative error within which to find the fewest.
        fit_intercept: Add a free constant.
        time_limit: Seconds for the fit, in place of the usual limit.
        random_state: The seed.

    Attributes:
        rank_: The number of columns in use.
        coef_: One weight per column, exactly zero for the others.
        intercept_: The constant.
        support_: Whether each column is in use.
        answer_: What `rankmin.sparse` returned.
    """

    _GAPS = False

    def __init__(
        self,
        rank: int | None = None,
        *,
        tol: float | None = None,
        fit_intercept: bool = True,
        time_limit: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.rank, self.tol, self.fit_intercept = rank, tol, fit_intercept
        self.time_limit, self.random_state = time_limit, random_state

    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._checked(X, y, fitting=True, y_numeric=True)
        self._solve(sparse, X, y, intercept=self.fit_intercept)
        self.coef_, self.intercept_ = self.answer_.x, self.answer_.intercept or 0.0
        self.support_ = self.coef_ != 0
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self._checked(X, fitting=False) @ self.coef_ + self.intercept_
