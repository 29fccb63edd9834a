"""An outer description of the feasible unknowns: a centre, a box, a ball and free directions."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Matrix,
    Sparse,
    dense,
    entry_rows,
    peak,
    row_lengths,
    scaled,
    stack_rows,
    triangular,
)
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.structure.measurements import Ball, Box
from rankmin.core.tolerances import PRODUCT_ROUND_OFF, SOLVE_ROUND_OFF

_MOST_DENSE_UNKNOWNS = 700


@dataclass(frozen=True, eq=False)
class Enclosure:
    """`x = centre + box @ d + ball @ e + free`, with `abs(d) <= 1` and `norm(e) <= 1`.

    Attributes:
        loose: Marks the unknowns that nothing confines.
        drift: Its columns span the free directions of the other unknowns.
    """

    centre: Array
    box: Matrix
    ball: Matrix
    loose: Array
    drift: Array


@dataclass(frozen=True, eq=False)
class EntryIntervals:
    """A block's entries: their centres, and how far each can be from its own, infinite if free."""

    centre: Array
    radius: Array


def enclose_by_sums(program: Program, intervals: Box, ball: Ball) -> Enclosure | None:
    """From the least-squares fit to measurements of sums; None if there are none, or too many."""
    rows = stack_rows([intervals.rows, ball.rows], program.size)
    # An unknown that no block and no other row sees can absorb its row whole.
    seen = np.bincount(rows.indices, minlength=program.size) > 1
    for block in program.blocks:
        seen[block.F.indices] = True
    useful = np.bincount(entry_rows(rows), ~seen[rows.indices], rows.shape[0]) == 0
    involved = np.unique(rows[useful].indices)
    sums = (row_lengths(rows)[useful] > 1).any()
    few = len(involved) <= min(_MOST_DENSE_UNKNOWNS, 1.1 * useful.sum())
    if not (sums and few and useful.sum() <= 10 * _MOST_DENSE_UNKNOWNS):
        return None
    in_box, in_ball = np.split(useful, [len(intervals.centre)])
    ball = Ball(ball.rows[in_ball], ball.centre[in_ball], ball.radius)
    return _by_least_squares(intervals.keeping(in_box), ball, involved)


def enclose_by_unknown(intervals: Box, ball: Ball) -> Enclosure:
    """From the measurements of single unknowns."""
    size = ball.rows.shape[1]
    single = intervals.keeping(row_lengths(intervals.rows) == 1)
    low, high = np.full(size, -np.inf), np.full(size, np.inf)
    middle, half = single.centre / single.rows.data, single.radius / np.abs(single.rows.data)
    np.maximum.at(low, single.rows.indices, middle - half)
    np.minimum.at(high, single.rows.indices, middle + half)
    alone = row_lengths(ball.rows) == 1
    rows, targets = ball.rows[alone], ball.centre[alone]
    weights = np.bincount(rows.indices, rows.data**2, size)
    fit = (rows.T @ targets) / np.where(weights > 0, weights, 1)
    room = max(ball.radius**2 * (1 + PRODUCT_ROUND_OFF) - np.sum((rows @ fit - targets) ** 2), 0.0)
    reach = np.sqrt(room / np.where(weights > 0, weights, np.inf))
    boxed = np.isfinite(low) & ((weights == 0) | (high - low < reach / np.sqrt(len(targets) or 1)))
    low, high = np.where(boxed, low, 0), np.where(boxed, high, 0)
    loose, drift = ~boxed & (weights == 0), np.zeros((size, 0))
    in_box, in_ball = (
        sparse.diags_array(r, format="csr")
        for r in (np.abs(high - low) / 2, np.where(boxed, 0, reach))
    )
    return Enclosure(np.where(boxed, (low + high) / 2, fit), in_box, in_ball, loose, drift)


def entry_intervals(block: Block, enclosure: Enclosure) -> EntryIntervals | None:
    """Of a complete block; None if every entry is free."""
    sizes = abs(block.F)
    drifting = np.linalg.norm(block.F @ enclosure.drift, axis=1) > SOLVE_ROUND_OFF * sizes.sum(
        axis=1
    )
    free = drifting | (sizes @ enclosure.loose > 0)
    if free.all():
        return None
    radius = np.full(len(free), np.inf)
    rows = block.F[~free]
    if not sparse.issparse(enclosure.box) and rows.shape[0] > 4 * rows.shape[1]:
        # Many cells share each unknown, so go by the unknowns' own radii.
        radius[~free] = abs(rows) @ reach_of(enclosure.box, enclosure.ball)
    else:
        radius[~free] = reach_of(rows @ enclosure.box, rows @ enclosure.ball)
    spread = np.zeros(block.shape)
    np.add.at(spread.reshape(-1), block.cells, radius)
    if block.is_symmetric:
        spread = np.maximum(spread, spread.swapaxes(1, 2))
    return EntryIntervals(block.matrices(enclosure.centre), spread)


def reach_of(by_box: Matrix, by_ball: Matrix) -> Array:
    """How far each row moves over the unit box and the unit ball together."""
    return abs(by_box).sum(axis=1) + np.sqrt((abs(by_ball) ** 2).sum(axis=1))


def ball_gain(entries: Sparse, ball: Matrix) -> float:
    """A bound on the Frobenius norm of `entries @ ball @ e` over the unit ball."""
    if not ball.shape[1]:
        return 0.0
    if entries.nnz > 0.15 * np.prod(entries.shape):
        entries, ball = dense(entries), dense(ball)
    gram = ball.T @ ((entries.conj().T @ entries).real @ ball)
    if sparse.issparse(gram):
        return float(np.sqrt(peak(abs(gram).sum(axis=1))))
    return float(np.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0)))


def _by_least_squares(intervals: Box, ball: Ball, involved: Array) -> Enclosure:
    size, count = ball.rows.shape[1], len(intervals.centre)
    widths = np.r_[
        intervals.radius, np.full(len(ball.centre), ball.radius / np.sqrt(len(ball.centre) or 1))
    ]
    weights = 1 / np.maximum(widths, 1e-3 * (widths.max() or 1.0))
    rows = scaled(stack_rows([intervals.rows, ball.rows], size), weights)[:, involved].toarray()
    left, values, right = scipy.linalg.svd(rows, full_matrices=False)
    rank = int((values > 1e-6 * values[0]).sum())
    inverse = np.zeros((size, len(weights)))
    inverse[involved] = right[:rank].T @ (left[:, :rank] / values[:rank]).T * weights
    loose, drift = np.ones(size, bool), np.zeros((size, len(involved) - rank))
    loose[involved] = False
    if drift.size:
        drift[involved] = scipy.linalg.qr(right[:rank].T)[0][:, rank:]
    centre = inverse @ np.r_[intervals.centre, ball.centre]
    wide = intervals.radius > 0
    spread = inverse[:, :count][:, wide] * intervals.radius[wide]
    axes = inverse[:, count:] * ball.radius
    if axes.shape[1] > size:
        axes = triangular(axes.T).T  # the same ellipsoid, from fewer numbers
    return Enclosure(centre, spread, axes, loose, drift)
