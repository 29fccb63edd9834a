"""Many vectors at wide angles need many dimensions.

Any square matrix has `rank >= trace(M)**2 / norm(M, "fro")**2`, and so does each diagonal scaling
of it (Welch, 1974).

For n unit vectors in d dimensions, `sum_ij f(<u_i, u_j>) >= 0` if f is a convex combination of the
sphere's zonal polynomials of degrees 1 and up, each 1 at 1. If f is below `-1 / (n - 1)` at all
the angles allowed, there are no such vectors (Delsarte, Goethals and Seidel, 1975 and 1977). A
linear program finds f, and its maximum is then bounded apart from the solver.
"""

from collections.abc import Iterator

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.proofs.patterns import principal_submatrix
from rankmin.core.structure.ranges import EntryRanges

_REWEIGHTINGS = 30
_DEGREE, _NODES, _CHECKED_NODES = 14, 120, 4000
_MOST_DIMENSIONS = 64
_MARGIN = 1e-6
WELCH = "the diagonal is too large beside the other entries for a lower rank, by Welch's bound"
DELSARTE = "so many vectors at these angles fit in no fewer dimensions, by Delsarte's bound"


def angle_ranks(ranges: EntryRanges, clock: Clock) -> Iterator[tuple[str, int]]:
    """The ranks that the two bounds give a square piece, each with its reason."""
    if ranges.block.shape[1] != ranges.block.shape[2]:
        return
    least = np.maximum(ranges.low.diagonal(), -ranges.high.diagonal())
    kept = np.flatnonzero(least > 0)
    if len(kept) < 2:
        return
    part, psd = np.ix_(kept, kept), ranges.block.is_psd
    shortest, longest = (
        np.outer(roots, roots)
        for roots in (np.sqrt(least[kept]), np.sqrt(ranges.modulus.diagonal()[kept]))
    )
    moduli = ranges.modulus[part] / shortest
    rank = _welch(np.minimum(moduli, 1) if psd else moduli)
    yield WELCH, rank
    if not psd:
        return
    if ranges.block.is_complex:
        low, high = -np.ones_like(moduli), 2 * np.minimum(moduli, 1) ** 2 - 1
    else:
        low, high = ranges.low[part], ranges.high[part]
        low, high = (
            low / np.where(low < 0, shortest, longest),
            high / np.where(high > 0, shortest, longest),
        )
    members = principal_submatrix((high < 1) | np.eye(len(high), dtype=bool))
    if len(members) > 2:
        pairs = tuple(members[side] for side in np.triu_indices(len(members), 1))
        interval = max(low[pairs].min(), -1.0), high[pairs].max()
        yield DELSARTE, _delsarte(len(members), interval, ranges.block.is_complex, rank, clock)


def _welch(moduli: Array) -> int:
    """The bound `1 / (w @ moduli**2 @ w)` at a unit diagonal, for good weights that sum to 1."""
    members = principal_submatrix((moduli < 1e6) | np.eye(len(moduli), dtype=bool))
    squares = moduli[np.ix_(members, members)] ** 2
    squares = (squares + squares.T) / 2
    np.fill_diagonal(squares, 1)
    weights, least = np.full(len(members), 1 / len(members)), 1.0
    for _ in range(_REWEIGHTINGS):
        loads = squares @ weights
        least = min(least, weights @ loads)
        weights = weights / loads
        weights /= weights.sum()
    return int(np.ceil((1 - _MARGIN) / least))


def _delsarte(
    count: int, interval: tuple[float, float], is_complex: bool, known: int, clock: Clock
) -> int:
    """The first dimension that is not refuted, found by striding up and then bisecting."""
    if interval[0] >= interval[1]:
        return 0
    # A line holds only two unit vectors that differ, and they have the same span.
    rank, ceiling, stride = max(known, 2), min(count, _MOST_DIMENSIONS), 1
    while rank < ceiling:
        clock.check()
        dimension = min(rank + stride - 1, (rank + ceiling - 1) // 2)
        jacobi = (dimension - 2.0, 0.0) if is_complex else ((dimension - 3) / 2,) * 2
        if 1 + (count - 1) * _least_peak(jacobi, interval) < -_MARGIN * count:
            rank, stride = dimension + 1, 2 * stride
        else:
            ceiling = dimension
    return rank


def _least_peak(jacobi: tuple[float, ...], interval: tuple[float, float]) -> float:
    """A number that some convex combination of the zonal polynomials stays below."""
    degrees = np.arange(1, _DEGREE + 1)

    def zonal(nodes: Array) -> Array:
        points = np.mean(interval) + (interval[1] - interval[0]) / 2 * nodes[:, None]
        at_one = scipy.special.eval_jacobi(degrees, *jacobi, 1.0)
        return scipy.special.eval_jacobi(degrees, *jacobi, points) / at_one

    found = scipy.optimize.linprog(
        np.r_[np.zeros(_DEGREE), 1],
        A_ub=np.c_[zonal(chebyshev.chebpts2(_NODES)), -np.ones(_NODES)],
        b_ub=np.zeros(_NODES),
        A_eq=np.r_[np.ones(_DEGREE), 0][None],
        b_eq=[1],
        bounds=[(0, None)] * _DEGREE + [(None, None)],
        options={"presolve": False},
    )
    if found.status:
        return 1.0
    shares = np.maximum(found.x[:-1], 0)
    series = chebyshev.chebinterpolate(lambda nodes: zonal(nodes) @ shares / shares.sum(), _DEGREE)
    # In the angle of the nodes it is a cosine series, whose curvature limits it between them.
    curvature, step = degrees**2 @ np.abs(series[1:]), np.pi / (_CHECKED_NODES - 1)
    highest = chebyshev.chebval(chebyshev.chebpts2(_CHECKED_NODES), series).max()
    return float(highest + curvature * step**2 / 8)
