"""`sparse`: from its arguments to the answer."""

from functools import partial
from typing import Any, Unpack

import numpy as np

from rankmin.apps.common.arguments import as_matrix, as_vector, labels_of, listed, tol_or_rank
from rankmin.apps.common.lowrank import check_decomposable
from rankmin.apps.common.matching import match
from rankmin.apps.common.run import Options, Run
from rankmin.apps.common.validation import SUGGESTION, wanted
from rankmin.apps.sparse.answer import SparseSolution
from rankmin.apps.sparse.model import COLUMN_NOISE, centred
from rankmin.apps.sparse.problem import Selecting
from rankmin.apps.sparse.validation import validated
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.methods.settings import checked_switch

_MOST_LOST_DIGITS = 1e-5


@blas_threads(1)
def sparse(
    A: Any,
    b: Any = None,
    *,
    tol: float | None = None,
    rank: int | None = None,
    validate: bool = False,
    intercept: bool = False,
    target: Any = None,
    **options: Unpack[Options],
) -> SparseSolution:
    """Find the x with the fewest nonzeros such that `norm(A @ x - b) <= tol * norm(b)`.

    Args:
        A: A real or complex matrix: an array, a SciPy sparse array or a DataFrame.
        b: One entry per row of A. A Series is matched by its labels, if they are those of A.
        tol: The relative error allowed. By default the equations hold exactly, to 1e-9.
        rank: In place of `tol`, the number of nonzeros at which to find the least error.
        validate: In place of `tol`, choose the fewest nonzeros that predict held-out rows about as
            well as any number does. Their weights are shrunk where that predicts better.
        intercept: Add a free constant. Errors are then relative to `norm(b - mean(b))`.
        target: In place of `b`, the column of A to predict from the others: its name, or its
            number from 1.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The solution, with a proved bound on the number of nonzeros.
    """
    run = Run(**options)
    if not (validate := wanted(validate, tol, rank, run)):
        tol, rank = tol_or_rank(tol, rank, default=0.0)
    matrix, wanted_values, labels = _equations(A, b, target)
    intercept = checked_switch(intercept, "intercept")
    columns, values = (centred(data) if intercept else data for data in (matrix, wanted_values))
    x: np.ndarray | None
    if validate:
        choice, x = validated(columns, values, intercept, run)
        error = float(np.linalg.norm(columns @ x - values) / (np.linalg.norm(values) or 1.0))
        fields: dict[str, Any] = {"error": error}
        finish = partial(SparseSolution.validated, run.journal, choice)
    else:
        task = Selecting(columns, values, rank, tol, run.clock)
        if intercept:
            task.limit = max(task.limit, _lost_digits(np.column_stack([matrix, wanted_values])))
        outcome = match(task, run, rank)
        x, fields = outcome.model, outcome.fields
        finish = partial(SparseSolution.ruled, run.journal, outcome.proofs, outcome.witness)
    warnings = list(fields.pop("warnings", ()))
    if x is None and tol == 0:
        warnings.append(f"for noisy data, give a tolerance; or {SUGGESTION}")
    elif x is not None:
        support, fitted = tuple(labels[k] for k in np.flatnonzero(x)), matrix @ x
        shift = np.mean(wanted_values - fitted).item()
        fields |= {"nonzeros": len(support), "x": x, "support": support}
        fields["fitted"] = fitted + shift if intercept else fitted
        fields["intercept"] = shift if intercept else None
        if len(support) + (1 if intercept else 0) == len(matrix) < len(x):
            warnings.append(
                "there are as many nonzeros as equations, which almost any columns would solve, "
                f"so the choice proves nothing; for noisy data, allow a tolerance, or {SUGGESTION}"
            )
        if validate and not intercept and abs(np.mean(wanted_values)) > np.std(wanted_values):
            warnings.append("b is far from zero on average; --intercept adds a free constant")
    return finish(labels=labels, b=wanted_values, warnings=tuple(warnings), **fields)


def _equations(A: Any, b: Any, target: Any) -> tuple[np.ndarray, np.ndarray, tuple[Any, ...]]:
    """A and b in one type, and the labels of the columns."""
    if (b is None) == (target is None):
        raise InputError("give either b, or the column of the table to predict as target")
    matrix = as_matrix(A, "A", allow_complex=True)
    labels = labels_of(A, 1) or tuple(range(1, matrix.shape[1] + 1))
    if target is None:
        values = as_vector(_in_order_of(A, b), "b", allow_complex=True)
    else:
        names = labels if target in labels else range(1, len(labels) + 1)
        if list(names).count(target) != 1 or len(labels) < 2:
            raise InputError(f"target must be one of two or more columns: {listed(labels)}")
        place = names.index(target)
        values, matrix = matrix[:, place], np.delete(matrix, place, axis=1)
        labels = labels[:place] + labels[place + 1 :]
    if len(values) != len(matrix):
        turned = "; transpose A" if len(values) == matrix.shape[1] else ""
        raise InputError(f"A has {len(matrix)} rows, but b has {len(values)} entries{turned}")
    check_decomposable(matrix.shape)
    kind = np.result_type(matrix, values)
    return matrix.astype(kind), values.astype(kind), labels


def _lost_digits(data: np.ndarray) -> float:
    """The relative round-off that large means leave in the centred columns."""
    whole, varying = (np.linalg.norm(table, axis=0) for table in (data, centred(data)))
    shares = whole[varying > 0] / varying[varying > 0]
    return float(min(COLUMN_NOISE * shares.max(initial=0), _MOST_LOST_DIGITS))


def _in_order_of(A: Any, b: Any) -> Any:
    rows, names = labels_of(A), labels_of(b)
    same = rows and names and len(set(rows)) == len(rows) == len(names) and set(rows) == set(names)
    return b.loc[A.index] if same else b
