"""Keep round-off from giving a semidefinite variable of low rank negative eigenvalues.

Users take their square roots, and a check in the units of other constraints may be far tighter than
the matrix's own last digit.
"""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import dense
from rankmin.model import internals
from rankmin.model.building import Model

_LARGEST_SIDE = 300
_MARGIN = 3 * np.finfo(float).eps  # of the largest eigenvalue, which is how well any is known
_UNNOTICED = 1e-11  # the share of a diagonal entry by which it may change


def clear_negative_round_off(model: Model) -> None:
    """Raise the nonzero diagonal entries, unless that changes the rank that NumPy reports."""
    for variable in _semidefinite_variables(model):
        value = np.asarray(dense(variable.value))
        diagonal = value.diagonal().real
        if not (np.isfinite(value).all() and diagonal.any()):
            continue
        least, largest = np.linalg.eigvalsh(value)[[0, -1]]
        shift = _MARGIN * largest - least
        if least >= 0 or shift > _UNNOTICED * diagonal[diagonal != 0].min():
            continue
        raised = value + np.diag(np.where(diagonal != 0, shift, 0.0))
        before, after = np.linalg.matrix_rank(np.array([value, raised]))
        if before == after:
            internals.assign_unchecked(variable, raised)


def _semidefinite_variables(model: Model) -> Iterator[cp.Variable]:
    """Those declared `PSD`, or written `X >> 0`."""
    sums = (c.expr.args for c in model.constraints if isinstance(c, cp.constraints.PSD))
    held = {id(parts[0]) for parts in sums if len(parts) == 2 and parts[1].is_zero()}
    for variable in model.variables:
        attributes = internals.attribute_names(variable)
        stated = "PSD" in attributes or id(variable) in held
        plain = attributes <= {"PSD", "symmetric", "hermitian", "complex"}
        if stated and plain and variable.ndim == 2 and variable.shape[0] <= _LARGEST_SIDE:
            yield variable
