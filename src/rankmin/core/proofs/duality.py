"""Bounds and Farkas certificates from a solver's multipliers, whatever their accuracy.

For y in the dual cones and `r = c + A.T @ y`, every point has `c @ x >= r @ x - b @ y`. The
residual r is paid for with bounds on x (Jansson, Chaykin and Keil, 2007). Where an unknown has
none, y is corrected until that entry of r is round-off; failing that, nothing is proved.
"""

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from rankmin.core.arrays import Array, Sparse, entry_rows, inverse_or_one, peak
from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.program.check import FEASIBILITY_TOLERANCE
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.proofs.intervals import Intervals, propagate
from rankmin.core.proofs.multipliers import Multipliers
from rankmin.core.subsets.design import DEPENDENT, fades_into

_CANCELLATION = 3e-15  # of the terms that cancel in one entry of the residual
_CORRECTIONS, _DEEPEN_AT = 5, 3
_MOST_DENSE_FLOPS = 3e9
_MOST_ITERATIONS = 300
# First the multipliers as they are; then without those that an interior-point method leaves on
# inactive constraints, which often makes the bound exact.
_NEGLIGIBLE = (1e-14, 1e-7)


def dual_bound(
    convex: ConvexSet, cost: Array, y: Array, enough: float = np.inf, clock: Clock | None = None
) -> float:
    """No point of the set costs less. Work ends early at a bound of `enough`, or by the clock."""
    clock = (clock or Clock()).overtime()
    if not np.isfinite(y).all():
        return -np.inf
    # Only the points that cost less than the claim need bounds.
    claim = -float(convex.b @ y)
    level = claim + 1e-3 * abs(claim) + 1e-7 * peak(cost)
    cheap = ConvexSet(sparse.csr_array(cost[None]), np.array([level]), Cones(nonneg=1))
    unknowns, slack = propagate(convex.meet(cheap))
    if _span_is_in_doubt(convex, unknowns):
        return -np.inf
    stated = np.arange(len(y) + 1) != convex.cones.linear
    ranges, bound = (unknowns, slack[stated]), -np.inf
    for negligible in _NEGLIGIBLE:
        if bound < enough and clock.left:
            bound = max(bound, _certified(convex, cost, y, negligible, *ranges, clock))
    return min(bound, level)


def shows_empty(convex: ConvexSet, y: Array, clock: Clock | None = None) -> bool:
    """Farkas's test, with a margin that also rules out the points which verification forgives."""
    if not (np.isfinite(y).all() and y.any()):
        return False
    clock = (clock or Clock()).overtime()
    y, ranges, none = y / peak(y), propagate(convex), np.zeros(convex.size)
    if _span_is_in_doubt(convex, ranges[0]):
        return False
    margin = FEASIBILITY_TOLERANCE * float(np.linalg.norm(y))
    guesses = [y]
    if y[epigraphs := _epigraph_rows(convex, ranges[0])].any():
        guesses.append(np.where(epigraphs, 0, y))
    return any(
        clock.left and _certified(convex, none, guess, faint, *ranges, clock) > margin
        for guess in guesses
        for faint in _NEGLIGIBLE
    )


def _span_is_in_doubt(convex: ConvexSet, unknowns: Intervals) -> bool:
    """Whether the unbounded unknowns have directions so faint that a residual of round-off hides
    what they gain."""
    loose = np.flatnonzero(~unknowns.finite)
    if len(loose) < 3 or len(convex.b) * len(loose) ** 2 > _MOST_DENSE_FLOPS / 100:
        return False
    columns = convex.A[:, loose].toarray()
    columns *= inverse_or_one(np.linalg.norm(columns, axis=0))
    factor, singular = scipy.linalg.lapack.dpotrf(columns.T @ columns)
    if not singular and factor.diagonal().min() > 1e-5:
        return False
    values = np.linalg.svd(columns, compute_uv=False)
    return fades_into(values, DEPENDENT * peak(values))


def _epigraph_rows(convex: ConvexSet, unknowns: Intervals) -> Array:
    """Marks the curved cones with an unbounded unknown of their own, which only define a cost."""
    cones, A = convex.cones, convex.A
    cone = cones.cone_of_row[entry_rows(A)]
    first, last = np.full(convex.size, len(cones.lengths)), np.zeros(convex.size, int)
    np.minimum.at(first, A.indices, cone)
    np.maximum.at(last, A.indices, cone)
    private = (first == last) & (first >= cones.linear) & ~unknowns.finite
    marked = np.isin(np.arange(len(cones.lengths)), first[private])
    marked[cones.cone_of_row[cones.psd_starts]] = False
    return marked[cones.cone_of_row]


def round_off_at(convex: ConvexSet, y: Array, x: Array) -> float:
    """What a residual that passes for round-off can still be worth at a distant point."""
    return 2 * _CANCELLATION * float(np.abs(y) @ (abs(convex.A) @ np.abs(x)))


def _certified(
    convex: ConvexSet,
    cost: Array,
    guess: Array,
    negligible: float,
    unknowns: Intervals,
    slack: Intervals,
    clock: Clock,
) -> float:
    """The bound from a guess, once corrected. A bounded row may leave its dual cone, at a price."""
    A, b, magnitudes = convex.A, convex.b, abs(convex.A).T
    outside, loose, bound = np.zeros(len(b)), ~unknowns.finite, -np.inf
    exact = negligible > _NEGLIGIBLE[0] and len(b) * convex.size**2 <= _MOST_DENSE_FLOPS / 100
    for number in range(_CORRECTIONS + 1):
        inside = Multipliers(convex.cones, guess, negligible)
        outside[np.abs(outside) <= _CANCELLATION * negligible * peak(inside.y)] = 0
        y = inside.y + outside
        residual = cost + A.T @ y
        noise = _CANCELLATION * (np.abs(cost) + magnitudes @ (inside.sizes + np.abs(outside)))
        prices = unknowns.least_products(residual)
        prices[np.isinf(prices) & (np.abs(residual) <= noise)] = 0
        paid = prices.sum() + slack.least_products(outside).sum()
        bound = max(bound, float(paid - b @ y - _CANCELLATION * np.abs(b) @ np.abs(y)))
        if number == _CORRECTIONS or (bound > -np.inf and (number > 0 or not exact)):
            break
        if number == _DEEPEN_AT and negligible == _NEGLIGIBLE[0]:
            # So near the boundary, no change large enough stays in the cones.
            deeper = inside.y + peak(residual[loose]) * convex.cones.inward
            inside = Multipliers(convex.cones, deeper, negligible)
            residual = cost + A.T @ (inside.y + outside)
        columns = np.flatnonzero(loose | exact)
        freedom = np.where(slack.finite, peak(y) / np.clip(slack.magnitude, 1, 1e100), 0)
        if exact:
            freedom[convex.cones.zero :][inside.sizes[convex.cones.zero :] <= 0] = 0
        try:
            change, more = _correction(A[:, columns], residual[columns], inside, freedom, clock)
        except OutOfTime:
            break
        guess, outside = inside.y + change, outside + more
    return bound


def _correction(
    A: Sparse, residual: Array, inside: Multipliers, freedom: Array, clock: Clock
) -> tuple[Array, Array]:
    """The least change that cancels the residual: within the cones, and on the bounded rows."""
    bounded, (rows, columns) = freedom > 0, A.shape

    def backward(image: Array) -> Array:
        clock.check()
        within = inside.stretched(image, transposed=True)
        return np.vstack([within, (freedom[:, None] * image)[bounded]])

    def split(step: Array) -> tuple[Array, Array]:
        outside = np.zeros(rows)
        outside[bounded] = freedom[bounded] * step[rows:]
        return inside.stretched(step[:rows, None])[:, 0], outside

    if rows * columns * max(columns, *inside.cones.psd, 50) <= _MOST_DENSE_FLOPS:
        slopes = backward(A.toarray()).T
        units = 1 / np.maximum(np.linalg.norm(slopes, axis=1), 1e-150)
        scaled = slopes * units[:, None], np.where(slopes.any(axis=1), -residual * units, 0)
        return split(scipy.linalg.lstsq(*scaled, cond=1e-13, lapack_driver="gelsy")[0])
    operator = LinearOperator(
        (columns, rows + int(bounded.sum())),
        lambda step: A.T @ sum(split(step)),
        lambda image: backward((A @ image)[:, None])[:, 0],
        dtype=float,
    )
    return split(lsqr(operator, -residual, atol=1e-10, btol=1e-10, iter_lim=_MOST_ITERATIONS)[0])
