"""An outer description of the feasible unknowns: a centre, a box, a ball and free directions."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Matrix,
    entry_rows,
    row_lengths,
    scaled,
    stack_rows,
    triangular,
)
from rankmin.core.program import Program
from rankmin.core.proofs.ranks.measurements import Ball, Box, box, largest_balls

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


def enclose(program: Program, thorough: bool) -> Enclosure:
    """From the measurements of single unknowns, or of sums of them too where those are few."""
    intervals = box(program)
    nothing = Ball(sparse.csr_array((0, program.size)), np.zeros(0), 0.0)
    ball = next(iter(largest_balls(program, 1)), nothing)
    rows = stack_rows([intervals.rows, ball.rows], program.size)
    # An unknown that no block and no other row sees can absorb its row whole.
    seen = np.bincount(rows.indices, minlength=program.size) > 1
    for block in program.blocks:
        seen[block.F.indices] = True
    useful = np.bincount(entry_rows(rows), ~seen[rows.indices], rows.shape[0]) == 0
    involved = np.unique(rows[useful].indices)
    sums = (row_lengths(rows)[useful] > 1).any()
    few = len(involved) <= min(_MOST_DENSE_UNKNOWNS, 1.1 * useful.sum())
    if thorough and sums and few and useful.sum() <= 10 * _MOST_DENSE_UNKNOWNS:
        in_box, in_ball = np.split(useful, [len(intervals.centre)])
        ball = Ball(ball.rows[in_ball], ball.centre[in_ball], ball.radius)
        return _by_least_squares(intervals.keeping(in_box), ball, involved)
    return _by_unknown(intervals, ball)


def _by_unknown(intervals: Box, ball: Ball) -> Enclosure:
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
    room = max(ball.radius**2 * (1 + 1e-14) - np.sum((rows @ fit - targets) ** 2), 0.0)
    reach = np.sqrt(room / np.where(weights > 0, weights, np.inf))
    boxed = np.isfinite(low) & ((weights == 0) | (high - low < reach / np.sqrt(len(targets) or 1)))
    low, high = np.where(boxed, low, 0), np.where(boxed, high, 0)
    loose, drift = ~boxed & (weights == 0), np.zeros((size, 0))
    in_box, in_ball = (
        sparse.diags_array(r, format="csr") for r in (np.abs(high - low) / 2, reach * ~boxed)
    )
    return Enclosure(np.where(boxed, (low + high) / 2, fit), in_box, in_ball, loose, drift)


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
