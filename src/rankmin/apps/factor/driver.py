"""`factor`: from its arguments to the answer."""

from functools import partial
from typing import Any, Unpack

import numpy as np

from rankmin.apps.common.arguments import as_count, listed, tol_or_rank
from rankmin.apps.common.entry_bounds import EntryBounds
from rankmin.apps.common.matching import match
from rankmin.apps.common.run import Options, Run
from rankmin.apps.common.validation import SUGGESTION, wanted
from rankmin.apps.factor.answer import Factors
from rankmin.apps.factor.covariance import as_covariance
from rankmin.apps.factor.likelihood import LEAST_UNIQUENESS
from rankmin.apps.factor.model import FactorStructure
from rankmin.apps.factor.problem import Factoring, Priors
from rankmin.apps.factor.rotation import ROTATIONS, arranged, correlations
from rankmin.apps.factor.validation import validated
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError

_AT_ZERO = 1e-6


@blas_threads(1)
def factor(
    data: Any,
    *,
    tol: float | None = None,
    rank: int | None = None,
    observations: bool = False,
    standardize: bool = False,
    diagonal: bool = True,
    lower: Any = None,
    upper: Any = None,
    priors: Priors | None = None,
    rotation: str = "varimax",
    validate: bool = False,
    samples: int | None = None,
    **options: Unpack[Options],
) -> Factors:
    """Find the fewest factors with `normF(L @ L.T + diag(psi) - S) <= tol * normF(S)`, `psi >= 0`.

    Args:
        data: A covariance or correlation matrix S, as an array or a labelled DataFrame.
        tol: The relative error allowed; 0 asks for an exact fit.
        rank: In place of `tol`, the number of factors at which to find the least error.
        observations: Each row of `data` is an observation, with NaN where a value is missing.
            S is then the sample covariance, of each pair over the rows that have both.
        standardize: Fit the correlations instead.
        diagonal: False leaves `psi` at zero, for a plain low-rank covariance.
        lower: Bounds the fitted covariance's entries: a number, or a matrix with NaN for none.
        upper: The same from above.
        priors: Takes the CVXPY expressions for `L @ L.T` and `psi`, and returns convex constraints.
        rotation: `varimax`; `oblimin`, for correlated factors; or `none`, for principal axes.
        validate: In place of `tol`, choose the fewest factors that make held-out rows about as
            likely as any number does. The model is then fitted by maximum likelihood.
        samples: The number of observations behind a covariance, which `validate` needs.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The loadings and uniquenesses, with a proved bound on the number of factors.
    """
    run = Run(**options)
    if not (validate := wanted(validate, tol, rank, run)):
        tol, rank = tol_or_rank(tol, rank, otherwise=f"for noisy data, {SUGGESTION}")
    elif not diagonal or any(given is not None for given in (lower, upper, priors)):
        raise InputError("validate takes no bounds or priors, and needs the uniquenesses")
    if samples is not None and observations:
        raise InputError("samples is for a covariance; raw observations are counted")
    samples = None if samples is None else as_count(samples, "samples", least=2)
    if rotation not in (*ROTATIONS, "none"):
        raise InputError(f"rotation must be varimax, oblimin or none, not {rotation!r}")
    if priors is not None and not callable(priors):
        raise InputError("priors must be a function (common, uniquenesses) -> CVXPY constraints")
    given = as_covariance(data, observations, standardize, units_matter=not validate)
    model: FactorStructure | None
    if validate:
        choice, model = validated(given, samples, run)
        error = np.linalg.norm(model.covariance - given.matrix) / np.linalg.norm(given.matrix)
        fields: dict[str, Any] = {"error": float(error)}
        finish = partial(Factors.validated, run.journal, choice)
    else:
        entry_bounds = EntryBounds.of(lower, upper, (len(given.matrix),) * 2)
        task = Factoring(given.matrix, diagonal, entry_bounds, priors, tol, run.clock)
        outcome = match(task, run, rank)
        model, fields = outcome.model, outcome.fields
        finish = partial(Factors.ruled, run.journal, outcome.proofs, outcome.witness)
    warnings = [*given.warnings, *fields.pop("warnings", ())]
    if model is not None:
        loadings = model.loadings
        if rotation in ROTATIONS:
            rotated = run.extra(f"the {rotation} rotation", partial(ROTATIONS[rotation], loadings))
            loadings, rotation = (loadings, "none") if rotated is None else (rotated, rotation)
        loadings = arranged(loadings)
        factors, variances = loadings.shape[1], given.matrix.diagonal()
        floor = 10 * LEAST_UNIQUENESS if validate else _AT_ZERO
        at_zero = (model.uniquenesses <= floor * variances) & (variances > 0) & diagonal
        heywood = tuple(given.labels[k] for k in np.flatnonzero(at_zero))
        warnings += _cautions(len(variances), factors, heywood) if diagonal else []
        fields |= {
            "factors": factors,
            "loadings": loadings,
            "factor_correlations": (
                correlations(loadings, model.loadings) if rotation == "oblimin" else np.eye(factors)
            ),
            "uniquenesses": model.uniquenesses,
            "heywood": heywood,
        }
    return finish(
        labels=given.labels,
        covariance=given.matrix,
        rotation=rotation,
        means=None if given.rows is None else np.nanmean(given.rows, axis=0),
        deviations=None if given.rows is None else np.nanstd(given.rows, axis=0, ddof=1),
        observations=given.observations or samples,
        warnings=tuple(warnings),
        **fields,
    )


def _cautions(variables: int, factors: int, heywood: tuple[Any, ...]) -> list[str]:
    cautions = []
    if heywood:
        cautions.append(
            f"Heywood case: the uniqueness of {listed(heywood)} is at zero, which often means "
            "too many factors, too few observations or a wrong model"
        )
    spare = ((variables - factors) ** 2 - variables - factors) // 2
    if factors and spare <= 0:
        entries = variables * (variables + 1) // 2
        verdict = "the loadings are not identified, and " if spare else ""
        cautions.append(
            f"{factors} factor{'s' * (factors > 1)} for {variables} variables: the model has "
            f"{entries - spare} parameters for {entries} numbers, so {verdict}a close fit "
            "proves nothing"
        )
    return cautions
