"""Read cone data, and the affine map of any expression, out of CVXPY by its documented methods.

Each expression is tied to a slice of one extra variable, whose entries the objective numbers. That
shows their columns in the solver's data, and the rows that tie them are the expression's map.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, entry_rows, scaled, stack_rows
from rankmin.core.program.cones import Cones
from rankmin.errors import InputError
from rankmin.model import internals, spectral
from rankmin.model.collapsing import collapse
from rankmin.model.compiler import Compiler
from rankmin.model.constants import with_exact_constants
from rankmin.model.direct import is_plain, lower_plain
from rankmin.model.maps import AffineMap, Lowered
from rankmin.model.summands import Listing, real_entries


def lower(
    constraints: list[cp.Constraint],
    cost: cp.Expression,
    expressions: list[cp.Expression],
    compiler: Compiler | None = None,
) -> Lowered:
    """The expressions must include every variable."""
    constraints, bounds = spectral.set_aside([*constraints, *_symmetries(expressions)])

    def route(stated: list[cp.Constraint], mapped: list[cp.Expression]) -> Lowered:
        if is_plain(stated, mapped):
            return lower_plain(stated, mapped)
        return compiled(stated, mapped, compiler or Compiler())

    if cost.is_constant():
        offset = float(np.asarray(cost.value).item())
        lowered = replace(route(constraints, expressions), offset=offset)
    else:
        level = cp.Variable()
        lowered = _level_as_cost(route([*constraints, cost <= level], [*expressions, level]))
    if bounds:
        lowered = _with_bounds(lowered, bounds, expressions)
    require_finite(_numbers(lowered))
    return lowered


def _symmetries(expressions: list[cp.Expression]) -> Iterator[cp.Constraint]:
    """Neither route gives a complex variable the attribute `symmetric` by itself."""
    for X in expressions:
        symmetric = isinstance(X, cp.Variable) and internals.has_attribute(X, "symmetric")
        if symmetric and X.is_complex() and X.shape[-1] > 1:
            rows, columns = np.triu_indices(X.shape[-1], 1)
            yield X[..., rows, columns] == X[..., columns, rows]


def require_finite(data: list[Any]) -> None:
    if not all(np.isfinite(part).all() for part in data):
        raise InputError("the model's data contain NaN or infinity; leave unknown entries out")


def _numbers(lowered: Lowered) -> list[Any]:
    maps = (part for affine in lowered.maps for part in (affine.F.data, affine.g))
    return [lowered.A.data, lowered.b, lowered.cost, lowered.offset, *maps]


def compiled(
    constraints: list[cp.Constraint], expressions: list[cp.Expression], compiler: Compiler
) -> Lowered:
    parts = [real_entries(expression) for expression in expressions]
    ends = np.cumsum([0, *(part.size for part in parts)])
    pins = cp.Variable(int(ends[-1]))
    tie = pins == (cp.hstack(parts) if len(parts) > 1 else parts[0])
    numbering = cp.Minimize(np.arange(1.0, pins.size + 1) @ pins)
    data = compiler.data(numbering, [*collapse(constraints), tie], with_exact_constants)
    # The matrix shares its pattern with the problem that the compiler keeps.
    A, b, c, dims = sparse.csc_array(data["A"], copy=True), data["b"], data["c"], data["dims"]
    A.eliminate_zeros()

    numbered = np.flatnonzero(c)
    pin_columns = numbered[np.argsort(c[numbered])]
    pin_rows, slopes = _only_entries(A, pin_columns)
    _require(len(pin_columns) == pins.size and pin_rows.max() < dims.zero)
    A = A[:, c == 0].tocsr()
    F, g = scaled(A[pin_rows], -1 / slopes), b[pin_rows] / slopes
    maps = [
        AffineMap(F[start:end], g[start:end], expression.shape)
        for expression, start, end in zip(expressions, ends, ends[1:], strict=False)
    ]
    rows = np.ones(len(b), bool)
    rows[pin_rows] = False
    inequalities = slice(dims.zero, dims.zero + dims.nonneg)
    rows[inequalities] = b[inequalities] != np.inf  # a bound of infinity is no bound
    cones = Cones(
        zero=dims.zero - pins.size,
        nonneg=int(rows[inequalities].sum()),
        soc=tuple(map(int, dims.soc)),
        psd=tuple(map(int, dims.psd)),
        exp=int(dims.exp),
        power=tuple(map(float, dims.p3d)),
    )
    _require(cones.size == rows.sum())
    return Lowered(A[rows], b[rows], cones, np.zeros(A.shape[1]), 0.0, maps)


def _level_as_cost(lowered: Lowered) -> Lowered:
    """Turn the row `cost <= level` into the cost. The last map is the level's."""
    A, b, cones, (*maps, level) = lowered.A, lowered.b, lowered.cones, lowered.maps
    _require(level.F.nnz == 1)
    columns = np.arange(A.shape[1]) != level.F.indices[0]
    holding = entry_rows(A)[~columns[A.indices]]
    if not len(holding):
        raise InputError("the cost is infinite at every point")
    _require(len(holding) == 1 and cones.zero <= holding[0] < cones.linear)
    rows, row = np.arange(len(b)) != holding[0], A[holding].toarray()[0]
    slope = row[~columns][0]
    return Lowered(
        A[rows][:, columns],
        b[rows],
        replace(cones, nonneg=cones.nonneg - 1),
        -row[columns] / slope,
        float(b[holding[0]] / slope),
        [replace(affine, F=affine.F[:, columns]) for affine in maps],
    )


def _with_bounds(
    lowered: Lowered, bounds: list[spectral.NormBound], expressions: list[cp.Expression]
) -> Lowered:
    listing, width = Listing([bound.summands for bound in bounds]), lowered.A.shape[1]
    pairs = zip(expressions, lowered.maps, strict=True)
    map_of = {e.id: affine for e, affine in pairs if isinstance(e, cp.Variable)}
    maps = [map_of[variable.id] for variable in listing.variables]
    F, g = stack_rows([m.F for m in maps], width), np.concatenate([m.g for m in maps])
    A, b, sides = spectral.cone_rows(bounds, listing, F, g)
    cones = lowered.cones
    place = cones.size - cones.triples.size
    return replace(
        lowered,
        A=stack_rows([lowered.A[:place], A, lowered.A[place:]], width),
        b=np.r_[lowered.b[:place], b, lowered.b[place:]],
        cones=replace(cones, psd=cones.psd + sides),
    )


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
