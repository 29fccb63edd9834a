"""What a conic program's least cost would be on neighbouring supports, from one solve.

The model is the Lagrangian's second-order one. Each active cone resists a move as its barrier would
at a given height, so linear programs, which have no curvature of their own, get a model too.
"""

import numpy as np
from scipy import linalg, sparse

from rankmin.core.arrays import Array, Sparse, dense, dense_if_cheaper, pack, peak, scaled, triangle
from rankmin.core.program.relaxation import ConvexSet

_RIDGE = 1e-9  # of a diagonal entry
_STIFF = 1e3  # an equality's curvature, over the largest of the cones'
_IDLE = 0.3  # of the mean multiplier: the least that a row is taken to have
_TINY = 1e-12


def lagrangian_hessian(convex: ConvexSet, x: Array, y: Array, height: float, idle: Array) -> Array:
    """At a solution with multipliers y. The linear rows marked `idle` are left out."""
    A, cones, slack = convex.A, convex.cones, convex.b - convex.A @ x
    diagonal, roots = np.zeros(len(y)), []
    if cones.nonneg:
        rows = np.arange(cones.zero, cones.linear)
        pull = np.maximum(y[rows], _IDLE * y[rows].mean() + _TINY)
        diagonal[rows] = height / (np.maximum(slack[rows], 0) + height / pull) ** 2 * ~idle[rows]

    def along(rows: Array, directions: Array) -> Array:
        ends = np.arange(0, rows.size + 1, rows.shape[1])
        return dense(
            sparse.csr_array((directions.ravel(), rows.ravel(), ends), (len(rows), len(y))) @ A
        )

    radials = [np.zeros((0, convex.size))]
    for rows in cones.soc_batches:
        pull, tail = np.maximum(y[rows[:, :1]], _TINY), slack[rows[:, 1:]]
        length = np.linalg.norm(tail, axis=1, keepdims=True) + _TINY * height / pull
        diagonal[rows[:, 1:]] = bend = pull / np.maximum(length, height / pull)
        radials.append(along(rows[:, 1:], np.sqrt(bend) * tail / length))
        roots.append(along(rows, y[rows] / np.sqrt(height)))
    if (rows := cones.triples).size:
        roots.append(along(rows, y[rows] / np.sqrt(height)))
        roots.append(along(rows, _bends_of_triples(slack[rows], y[rows], np.array(cones.power))))
    for side, table in cones.psd_batches:
        roots += [_psd_root(A[rows], slack[rows], y[rows], side, height) for rows in table]
    hessian = _gram(scaled(A, np.sqrt(diagonal)))
    if roots:
        hessian += np.vstack(roots + radials).T @ np.vstack(roots + [-part for part in radials])
    if cones.zero:
        hessian += _STIFF * (peak(hessian.diagonal()) or 1.0) * _gram(A[: cones.zero])
    return hessian


def _gram(matrix: Array | Sparse) -> Array:
    matrix = dense_if_cheaper(matrix) if sparse.issparse(matrix) else matrix
    return dense(matrix.T @ matrix)


def _bends_of_triples(slack: Array, y: Array, powers: Array) -> Array:
    """An exponential or a power cone bends in one direction, which this gives for each."""
    bends, count = np.zeros_like(slack), len(slack) - len(powers)
    _, middle, last = np.maximum(slack[:count], _RIDGE).T
    bends[:count, 1] = np.sqrt(np.abs(y[:count, 0]) / middle)
    bends[:count, 2] = -bends[:count, 1] * middle / last
    size = np.sqrt(np.abs(y[count:, 2] * slack[count:, 2]) * powers * (1 - powers))
    bends[count:, :2] = np.outer(size, [1, -1]) / np.maximum(slack[count:, :2], _RIDGE)
    return bends


def _psd_root(A: Sparse, slack: Array, y: Array, side: int, height: float) -> Array:
    rows, columns, scale = triangle(side)

    def unpacked(packed: Array) -> Array:
        matrices = np.zeros((*packed.shape[:-1], side, side))
        matrices[..., rows, columns] = matrices[..., columns, rows] = packed / scale
        return matrices

    pulls, axes = np.linalg.eigh(unpacked(y))
    pulls = np.maximum(pulls, _IDLE * pulls.mean() + _TINY)
    values, axes = np.linalg.eigh(unpacked(slack) + height * (axes / pulls) @ axes.T)
    half = axes / np.sqrt(np.maximum(values, _TINY))
    return np.sqrt(height) * pack(half.T @ unpacked(dense(A).T) @ half).T


def on_unknowns(hessian: Array, kept: Array) -> Array:
    """The Hessian in some unknowns, where the others follow at their best."""
    rest = np.setdiff1d(np.arange(len(hessian)), kept)
    coupling = _whitened(hessian[np.ix_(rest, rest)], hessian[np.ix_(rest, kept)])
    return hessian.take(kept, 0).take(kept, 1) - np.dot(coupling.T, coupling)


def on_cells(hessian: Array, F: Sparse) -> Array:
    """The same in the cells `F @ x`, which may depend on each other."""
    spread = _whitened(hessian, dense(F).T)
    return _gram(_whitened(spread.T @ spread, np.eye(F.shape[0])))


def _whitened(matrix: Array, columns: Array) -> Array:
    """The columns, divided by the Cholesky factor of a matrix that may be singular."""
    if not len(matrix):
        return columns
    diagonal = np.abs(matrix.diagonal())
    ridge = _RIDGE * (diagonal + 1e-3 * diagonal.mean()) + _TINY
    while True:
        factor, failed = linalg.lapack.dpotrf(matrix + np.diag(ridge), lower=True)
        if not failed:
            return linalg.solve_triangular(factor, columns, lower=True)
        ridge = 100 * ridge


def changes(
    hessian: Array, values: Array, slopes: Array, signs: Array, support: Array, additions: bool
) -> Array:
    """The model's change of cost for each move, laid out as `SupportProblem.predict` does.

    Args:
        hessian: In the cells, entry by entry.
        values: The cells, with a row for each entry.
        slopes: The multipliers that hold the cells outside the support at zero.
        signs: For entries of one cell, the sign that each must have, or zero.
        support: The entries that are free.
        additions: Whether they are wanted, or only the removals.
    """
    count, width = values.shape
    size, cells = len(support), (width * support[:, None] + np.arange(width)).ravel()
    root = _whitened(hessian[np.ix_(cells, cells)], np.eye(len(cells)))
    parts = root.T.reshape(size, width, len(cells))
    resistance = np.linalg.inv(np.linalg.cholesky(_ridged(parts @ parts.swapaxes(1, 2))))
    strain = resistance @ values[support, :, None]
    table = np.zeros((size + 1, count + 1))
    table[:-1] = (strain**2).sum(axis=1) / 2
    if not additions:
        return table
    outside = np.setdiff1d(np.arange(count), support)
    others = width * outside[:, None] + np.arange(width)
    coupling = root @ hessian[np.ix_(cells, others.ravel())]
    blocks = coupling.T.reshape(len(outside), width, len(cells))
    bends = hessian[others[:, :, None], others[:, None]]
    bends = _ridged(bends) - blocks @ blocks.swapaxes(1, 2)
    follow = np.zeros((size + 1, len(outside), width, width))
    moved = (resistance @ parts).reshape(len(cells), len(cells)) @ coupling
    follow[:-1] = -moved.reshape(size, width, len(outside), width).transpose(0, 2, 3, 1)
    pulls = (
        slopes[outside, :, None] + follow @ np.vstack([strain, np.zeros((1, width, 1))])[:, None]
    )
    steps = np.linalg.solve(_ridged(bends + follow @ follow.swapaxes(2, 3)), pulls)
    gains = np.abs((pulls * steps).sum(axis=(2, 3))) / 2
    table[:, outside] -= gains * (signs[outside] * pulls[:, :, 0, 0] <= 0)
    return table


def _ridged(stack: Array) -> Array:
    traces = np.abs(np.trace(stack, axis1=-2, axis2=-1))[..., None, None]
    return stack + (_RIDGE * traces + _TINY**2) * np.eye(stack.shape[-1])
