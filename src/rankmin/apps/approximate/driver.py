"""`approximate`: from its arguments to the answer."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rankmin.apps.approximate.answer import Approximation
from rankmin.apps.approximate.long_series import MOST_SAMPLES, LongSeries, most_modes
from rankmin.apps.approximate.model import Signal, hankel
from rankmin.apps.approximate.problem import Structured
from rankmin.apps.approximate.starts import estimate_poles
from rankmin.apps.common.arguments import MAX_DENSE, as_array, as_count, labels_of, tol_or_rank
from rankmin.apps.common.factored_answer import factor_fields
from rankmin.apps.common.lowrank import Truncation, check_decomposable
from rankmin.apps.common.matching import Matched, match
from rankmin.apps.common.run import Options, Run
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError

STRUCTURES, NORMS = ("hankel", "toeplitz", "none"), ("fro", "spectral")
_ALWAYS_FORMED_CELLS, _ALWAYS_FORMED_SIDE = 4e6, 300


@blas_threads(1)
def approximate(
    data: Any,
    structure: str | None = None,
    *,
    tol: float | None = None,
    rank: int | None = None,
    norm: str = "fro",
    rows: int | None = None,
    **options: Unpack[Options],
) -> Approximation:
    """Find the structured matrix X of least rank with `norm(X - M) <= tol * norm(M)`.

    Args:
        data: The matrix M, real or complex. Or a series s, which stands for `M[i, j] = s[i + j]`
            (Hankel) or for that matrix with its columns reversed (Toeplitz). With a structure, NaN
            marks a gap, which is filled and counts in neither norm.
        structure: `hankel`, `toeplitz` or `none`. By default `hankel` for a series, else `none`.
        tol: The relative error allowed; 0 asks for an exact fit.
        rank: In place of `tol`, the rank at which to find the least error.
        norm: `fro` or `spectral`.
        rows: How many rows the matrix of a series has. By default it is square, or one wider.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The matrix, its factors and its series, with a proved bound on the rank.
    """
    run = Run(**options)
    tol, rank = tol_or_rank(tol, rank)
    values = as_array(data, "data", missing=True, allow_complex=True)
    if values.ndim not in (1, 2):
        raise InputError(f"data must be a matrix or a series, but its shape is {values.shape}")
    is_series = values.size == max(values.shape)
    structure = _choice(structure or ("hankel" if is_series else "none"), "structure", STRUCTURES)
    norm = _choice(norm, "norm", NORMS)
    if np.isnan(values).all():
        raise InputError("every entry of the data is missing")
    fields: dict[str, Any] = {"structure": structure, "norm": norm}
    if is_series and structure != "none":
        fields["index"] = labels_of(data, int(values.ndim == 2 and values.shape[1] > 1))
        values = values.ravel()
        shape = _series_shape(len(values), rows)
        if _by_products(shape, norm, rank, run):
            long = LongSeries(values, shape[0], tol, run.clock)
            found = match(long, run, rank)
            if found.model or run.journal.cut_short or not _can_form(shape):
                return _series_answer(long, found, run, data=values, shape=shape, **fields)
        matrix = hankel(values, shape[0])
    elif rows is not None:
        raise InputError("rows shapes the matrix of a series, with a structure; leave it out")
    else:
        values = values.reshape(len(values), -1)
        matrix = values[:, ::-1] if structure == "toeplitz" else values
        fields |= {"row_labels": labels_of(data, 0), "column_labels": labels_of(data, 1)}
    outcome: Matched[Any]
    if structure == "none":
        if np.isnan(matrix).any():
            raise InputError("the data have gaps: name a structure, or fill them with complete")
        outcome = match(Truncation(matrix, norm, tol, run.clock), run, rank)
        described = factor_fields(outcome.model) if outcome.model else {}
    else:
        check_decomposable(matrix.shape)
        task = Structured(matrix, norm, tol, run.clock)
        outcome = match(task, run, rank)
        return _series_answer(task, outcome, run, data=values, shape=matrix.shape, **fields)
    fields |= outcome.fields | described
    return Approximation.ruled(
        run.journal, outcome.proofs, outcome.witness, data=values, shape=matrix.shape, **fields
    )


def _choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    if str(value).lower() not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return str(value).lower()


def _series_shape(length: int, rows: int | None) -> tuple[int, int]:
    rows = (length + 1) // 2 if rows is None else as_count(rows, "rows", least=1)
    if rows > length:
        raise InputError(f"rows is {rows}, but the series has only {length} values")
    return rows, length - rows + 1


def _can_form(shape: tuple[int, int]) -> bool:
    try:
        check_decomposable(shape)
    except InputError:
        return False
    return shape[0] * shape[1] <= MAX_DENSE


def _by_products(shape: tuple[int, int], norm: str, rank: int | None, run: Run) -> bool:
    """Whether to work without the series' matrix. Refuse what can be done in neither way."""
    length = sum(shape) - 1
    most = min(most_modes(length), min(shape) - 1)
    obstacles = {
        f"a series of more than {MOST_SAMPLES:,} values": length > MOST_SAMPLES,
        "the spectral norm": norm != "fro",
        "a method other than auto": not run.automatic,
        f"a rank above {most}": (rank or 0) > most,
    }
    obstacle = next((name for name, applies in obstacles.items() if applies), None)
    if _can_form(shape):
        large = shape[0] * shape[1] > _ALWAYS_FORMED_CELLS and min(shape) > _ALWAYS_FORMED_SIDE
        return large and not obstacle
    if obstacle:
        raise InputError(
            f"the matrix is {shape[0]:,} x {shape[1]:,}, past the limit for {obstacle}; "
            "ask for fewer rows (--rows), or take a shorter stretch"
        )
    return True


def _series_answer(
    task: Structured | LongSeries, outcome: Matched[Signal], run: Run, **fields: Any
) -> Approximation:
    fields |= outcome.fields
    if outcome.model:
        fields |= _described(task, outcome.model, fields["structure"], outcome.fields)
    elif isinstance(task, LongSeries) and not run.journal.cut_short:
        fields["warnings"] = (
            f"a series of this length is tried up to rank {task.full_rank}; allow a larger error, "
            "give a rank, or take a shorter stretch",
        )
    return Approximation.ruled(run.journal, outcome.proofs, outcome.witness, **fields)


def _described(
    task: Structured | LongSeries, signal: Signal, structure: str, shared: dict[str, Any]
) -> dict[str, Any]:
    found, poles = task.factors(signal), signal.poles
    length, known = len(signal.series), int((~task.gaps).sum())
    full = found.rank == min(task.matrix.shape)
    if full:
        poles = None
    elif poles is None or len(poles) != found.rank:
        window, rng = min((length + 1) // 2, max(500, 2 * found.rank)), np.random.default_rng(0)
        poles = estimate_poles(signal.series, np.zeros(1, bool), found.rank, window, rng)
    if structure == "toeplitz":
        found = replace(found, right=found.right[::-1])
    warnings = shared.get("warnings", ())
    if full:
        warnings += ("the rank is full, so the fit proves nothing; allow a larger error",)
    elif 2 * found.rank >= known:
        warnings += (
            f"rank {found.rank} has {2 * found.rank} degrees of freedom for {known} known values, "
            "so the fit proves nothing and the gaps are not determined",
        )
    return factor_fields(found) | {"series": signal.series, "poles": poles, "warnings": warnings}
