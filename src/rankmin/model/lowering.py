"""Read cone data, and the affine map of any expression, out of CVXPY by its documented methods.

Each expression is tied to a slice of one extra variable, whose entries the objective numbers. That
shows their columns in the solver's data, and the rows that tie them are the expression's map.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, entry_rows, scaled
from rankmin.core.cones import Cones
from rankmin.errors import InputError
from rankmin.model.collapsing import collapse, real_entries


@dataclass(frozen=True)
class AffineMap:
    """An expression's entries by rows, real parts and then any imaginary ones, as `F @ x + g`."""

    F: Sparse
    g: Array
    shape: tuple[int, ...]

    def __call__(self, x: Array) -> Array:
        values = self.F @ x + self.g
        entries = int(np.prod(self.shape))
        if len(values) > entries:
            values = values[:entries] + 1j * values[entries:]
        return values.reshape(self.shape)


@dataclass(frozen=True)
class Lowered:
    """Minimize `cost @ x + offset` with `b - A @ x` in the cones; one map per expression."""

    A: Sparse
    b: Array
    cones: Cones
    cost: Array
    offset: float
    maps: list[AffineMap]


def lower(
    constraints: list[cp.Constraint], cost: cp.Expression | None, expressions: list[cp.Expression]
) -> Lowered:
    level = cp.Variable()
    parts = [real_entries(expression) for expression in [*expressions, level]]
    ends = np.cumsum([0, *(part.size for part in parts)])
    pins = cp.Variable(int(ends[-1]))
    ties = [pins == cp.hstack(parts), (0 if cost is None else cost) <= level]
    data = _scs_data(
        cp.Problem(cp.Minimize(np.arange(1.0, pins.size + 1) @ pins), collapse(constraints) + ties)
    )
    A, b, c, dims = sparse.csc_array(data["A"]), data["b"], data["c"], data["dims"]
    if not (np.isfinite(A.data).all() and not np.isnan(b).any()):
        raise InputError("the model's data contain NaN or infinity; leave unknown entries out")
    A.eliminate_zeros()

    numbered = np.flatnonzero(c)
    pin_columns = numbered[np.argsort(c[numbered])]
    pin_rows, slopes = _only_entries(A, pin_columns)
    _require(len(pin_columns) == pins.size and pin_rows.max() < dims.zero)
    A = A.tocsr()
    level_columns = np.setdiff1d(A[pin_rows[-1:]].indices, pin_columns[-1:])
    _require(len(level_columns) == 1)
    level_rows = entry_rows(A)[A.indices == level_columns[0]]
    _require(len(level_rows) == 2 and dims.zero <= level_rows[1] < dims.zero + dims.nonneg)
    cost_row, cost_slope = level_rows[1], A[level_rows[1], level_columns[0]]

    columns = np.ones(A.shape[1], bool)
    columns[pin_columns] = columns[level_columns] = False
    A = A[:, columns]
    F, g = scaled(A[pin_rows], -1 / slopes), b[pin_rows] / slopes
    maps = [
        AffineMap(F[start:end], g[start:end], expression.shape)
        for expression, start, end in zip(expressions, ends, ends[1:], strict=False)
    ]
    rows = np.ones(len(b), bool)
    rows[pin_rows] = rows[cost_row] = False
    # A bound of infinity is no bound.
    rows[dims.zero : dims.zero + dims.nonneg] &= b[dims.zero : dims.zero + dims.nonneg] < np.inf
    if not np.isfinite(np.r_[b[rows], g, b[cost_row]]).all():
        raise InputError("the model's data contain infinity where no point could match it")
    cones = Cones(
        zero=dims.zero - pins.size,
        nonneg=int(rows[dims.zero : dims.zero + dims.nonneg].sum()),
        soc=tuple(map(int, dims.soc)),
        psd=tuple(map(int, dims.psd)),
        exp=int(dims.exp),
        power=tuple(map(float, dims.p3d)),
    )
    _require(cones.size == rows.sum())
    slope = -A[[cost_row]].toarray()[0] / cost_slope
    return Lowered(A[rows], b[rows], cones, slope, float(b[cost_row] / cost_slope), maps)


def _scs_data(problem: cp.Problem) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*(subexpressions|backend|nested list).*")
            return problem.get_problem_data(
                cp.SCS, ignore_dpp=True, solver_opts={"use_quad_obj": False}
            )[0]
    except NotImplementedError as error:
        raise InputError(
            "CVXPY cannot compile this model; cp.real and cp.imag of a real expression are the "
            "usual cause, so apply them to complex expressions only"
        ) from error
    except (cp.SolverError, cp.DCPError, ValueError) as error:
        raise InputError(f"CVXPY cannot compile this model: {error}") from error


def _only_entries(by_columns: Sparse, columns: Array) -> tuple[Array, Array]:
    """The row and the value of the single entry in each of these columns."""
    _require(bool((np.diff(by_columns.indptr)[columns] == 1).all()))
    first = by_columns.indptr[columns]
    return by_columns.indices[first], by_columns.data[first]


def _require(as_expected: bool) -> None:
    if not as_expected:
        raise RuntimeError(
            f"CVXPY {cp.__version__} lays out its solver data in a way that rankmin does not know"
        )
