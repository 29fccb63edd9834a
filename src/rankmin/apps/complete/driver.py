"""`complete`: from its arguments to the answer."""

from dataclasses import replace
from typing import Any, Unpack

from scipy.linalg import norm

from rankmin.apps.common import validation
from rankmin.apps.common.arguments import tol_or_rank
from rankmin.apps.common.entry_bounds import EntryBounds
from rankmin.apps.common.factored_answer import factor_fields
from rankmin.apps.common.lowrank import LowRank, Truncation
from rankmin.apps.common.matching import Task, match
from rankmin.apps.common.run import Options, Run
from rankmin.apps.common.sheets import as_sheet
from rankmin.apps.complete.answer import Completion
from rankmin.apps.complete.cautions import cautions, undetermined
from rankmin.apps.complete.entries import Entries, as_entries
from rankmin.apps.complete.prediction import predicting
from rankmin.apps.complete.problem import Completing
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.methods.settings import checked_switch


@blas_threads(1)
def complete(
    data: Any,
    *,
    tol: float | None = None,
    rank: int | None = None,
    lower: Any = None,
    upper: Any = None,
    shape: tuple[int, int] | None = None,
    validate: bool = False,
    keep_known: bool = False,
    **options: Unpack[Options],
) -> Completion:
    """Find the matrix X of least rank with `normF(X - M) <= tol * normF(M)` on the known cells.

    Args:
        data: An array or a DataFrame with NaN for the unknown cells; a SciPy sparse array, whose
            stored entries are the known ones, zeros too; or a tuple `(rows, columns, values)`,
            with positions from 0 or with labels. A DataFrame's columns of text are not fitted,
            and keep their places in the answer's `table()`.
        tol: The relative error allowed. By default the fit is exact, to 1e-9.
        rank: In place of `tol`, the rank at which to find the least error.
        lower: Bounds every entry of X: a number, or a matrix with NaN for no bound.
        upper: The same from above.
        shape: The size of the matrix, where triples do not reach its last row or column.
        validate: In place of `tol`, the least rank that predicts held-out cells about as well as
            any. X then has offsets, column scales and shrinkage, and is clipped to the bounds.
        keep_known: Put the given values in the known cells of the matrix and of predictions.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The matrix as two factors, with a proved bound on the rank.
    """
    run = Run(**options)
    validate = validation.wanted(validate, tol, rank, run)
    keep_known, by_default = checked_switch(keep_known, "keep_known"), tol is None and rank is None
    tol, rank = tol_or_rank(tol, rank, default=0.0)
    sheet = as_sheet(data)
    entries = as_entries(sheet.numbers, shape)
    entry_bounds = EntryBounds.of(lower, upper, entries.shape)
    given = {
        "entries": entries,
        "shape": entries.shape,
        "row_labels": entries.labels[0],
        "column_labels": entries.labels[1],
        "keep_known": keep_known,
        "bounds": entry_bounds if entry_bounds.any else None,
        "margins": sheet.margins,
    }
    if validate:
        answer = _validated(entries, entry_bounds, run, given)
    else:
        answer = _matched(entries, entry_bounds, tol, rank, run, given)
    warnings = [*answer.warnings, *(cautions(answer) if answer.rank is not None else ())]
    if by_default and not validate and _seems_noisy(answer):
        warnings.append(f"if the data are noisy, {validation.SUGGESTION}")
    return replace(answer, warnings=tuple(warnings), seconds=run.clock.elapsed)


def _matched(
    entries: Entries,
    entry_bounds: EntryBounds,
    tol: float | None,
    rank: int | None,
    run: Run,
    given: dict[str, Any],
) -> Completion:
    task: Task[LowRank]
    if len(entries) == entries.shape[0] * entries.shape[1] and not entry_bounds.any:
        task = Truncation(entries.values.reshape(entries.shape), "fro", tol, run.clock)
    else:
        task = Completing(entries, entry_bounds, run.automatic, tol, run.clock)
    if rank is not None and task.full_rank < min(rank, *entries.shape):
        raise InputError(f"rank is {rank}, past the limit of {task.full_rank} at this size")
    outcome = match(task, run, rank)
    found, fields = outcome.model, outcome.fields
    if found is not None:
        fields |= factor_fields(found) | undetermined(entries, found.rank)
    return Completion.ruled(run.journal, outcome.proofs, outcome.witness, **given, **fields)


def _validated(
    entries: Entries, entry_bounds: EntryBounds, run: Run, given: dict[str, Any]
) -> Completion:
    units, estimate, choice = predicting(entries, run)
    fields: dict[str, Any] = given | factor_fields(estimate.factors) | undetermined(entries, 1)
    fields |= {
        "row_offsets": estimate.row_offsets,
        "column_offsets": units.centres + units.scales * estimate.column_offsets,
        "column_scales": units.scales,
        "clipped_to": entry_bounds if entry_bounds.any else None,
    }
    choice = replace(choice, rank=min(choice.rank, estimate.factors.rank))
    answer = Completion.validated(run.journal, choice, error=0.0, **fields)
    misses = answer.fitted(entries.rows, entries.columns) - entries.values
    return replace(answer, error=float(norm(misses) / (norm(entries.values) or 1.0)))


def _seems_noisy(answer: Completion) -> bool:
    """Whether an exact fit failed, or took about as many parameters as there are data."""
    if answer.rank is None:
        return True
    return answer.entries.freedom(answer.rank) >= 0.9 * len(answer.entries)
