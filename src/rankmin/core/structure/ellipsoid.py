"""Many small norm bounds, such as one for each frequency of a fit, added up to one ellipsoid.

Bounds `norm(B_k x - d_k) <= r_k` give `x = fit + axes @ e` with `norm(e) <= 1`, around their
weighted least-squares fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from rankmin.core.arrays import (
    Array,
    Matrix,
    dense,
    dense_if_cheaper,
    row_lengths,
    scaled,
    triangle,
    unpack,
)
from rankmin.core.program import Program
from rankmin.core.proofs.survivors import FORGIVEN

_MOST_UNKNOWNS = 1000


@dataclass(frozen=True, eq=False)
class _NormBounds:
    """Slacks, one ball to a row of the table, whose squares have a weighted sum up to `squared`.

    With a `side`, they are the entries `used` of a packed matrix of spectral norm up to 1.
    """

    rows: Array
    weights: Array
    squared: float
    side: int = 0
    used: Array | None = None

    def support(self, slopes: Array) -> float:
        """The most that a linear function of the weighted slacks can be."""
        slopes = slopes.reshape(self.rows.shape)
        if self.used is None:
            return float(np.sqrt(self.squared) * np.linalg.norm(slopes, axis=1).sum())
        packed = np.zeros((len(slopes), len(self.used)))
        packed[:, self.used] = slopes
        return float(np.abs(np.linalg.eigvalsh(unpack(packed, self.side))).sum())


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """`x = fit + axes @ e` on the unknowns `inside`. The weighted slacks there are
    `residual - rows @ steps @ e`, and `rows @ steps` has columns of about the length `reach`."""

    fit: Array
    axes: Array
    inside: Array
    balls: list[_NormBounds]
    rows: Matrix
    steps: Array
    residual: Array
    reach: float
    round_off: float

    def largest_fall(self, slope: Array) -> float:
        """A bound on `-slope @ e` over the balls themselves."""
        duals = self.rows @ (self.steps @ slope) / self.reach**2
        ends = np.cumsum([ball.rows.size for ball in self.balls])
        parts = zip(self.balls, np.split(duals, ends[:-1]), strict=True)
        support = (1 + 1e-6) * sum(ball.support(slopes) for ball, slopes in parts)
        miss = np.linalg.norm(slope - self.steps.T @ (self.rows.T @ duals))
        margin = miss + self.round_off * np.linalg.norm(duals)
        return float(support - duals @ self.residual + margin)


def find_ellipsoid(program: Program) -> Ellipsoid | None:
    """None unless several bounds, or a spectral one, confine all the unknowns that they read."""
    if program.size > _MOST_UNKNOWNS:
        return None
    balls = [*_second_order_balls(program), *_spectral_balls(program)]
    # A single ball on a vector has sharper proofs of its own.
    if sum(len(ball.rows) for ball in balls) < (1 if program.cones.psd else 2):
        return None
    rows = np.concatenate([ball.rows.ravel() for ball in balls])
    weights = np.concatenate([ball.weights.ravel() for ball in balls])
    squared = sum(len(ball.rows) * ball.squared for ball in balls) * (1 + 1e-6)
    B, d = scaled(program.A[rows], weights), program.b[rows] * weights
    lengths = np.sqrt(np.bincount(B.indices, B.data**2, program.size))
    inside = lengths > 0
    if not 0 < inside.sum() <= len(rows):
        return None
    B = dense_if_cheaper(scaled(B[:, inside], columns=1 / lengths[inside]))
    values, vectors = scipy.linalg.eigh(dense(B.T @ B))
    if values[0] <= 1e-10 * values[-1]:
        return None
    whitening = vectors / np.sqrt(values - 1e-12 * values[-1])
    solution = vectors @ (vectors.T @ (B.T @ d) / values)
    residual = d - B @ solution
    # Whatever the fit misses by widens the ellipsoid, so the bound does not rest on its accuracy.
    miss = np.linalg.norm(whitening.T @ (B.T @ residual))
    round_off = 1e-13 * float(np.linalg.norm(d) + np.abs(solution).sum())
    radius = np.sqrt(squared) + round_off
    reach = float(miss + np.sqrt(max(radius**2 - residual @ residual, 1e-12 * squared) + miss**2))
    fit, axes = np.zeros(program.size), np.zeros((program.size, len(values)))
    fit[inside] = solution / lengths[inside]
    axes[inside] = reach * whitening / lengths[inside, None]
    return Ellipsoid(fit, axes, inside, balls, B, reach * whitening, residual, reach, round_off)


def _second_order_balls(program: Program) -> Iterator[_NormBounds]:
    fixed = (row_lengths(program.A) == 0) & (program.b > 0)
    for rows in program.cones.soc_batches:
        rows, count = rows[fixed[rows[:, 0]]], rows.shape[1] - 1
        weights = np.sqrt(count) / (program.b[rows[:, :1]] + FORGIVEN)
        yield _NormBounds(rows[:, 1:], np.repeat(weights, count, axis=1), count)


def _spectral_balls(program: Program) -> Iterator[_NormBounds]:
    """The cones `[[I, M], [M', I]]` in any order and units, which bound M's norm by 1."""
    moving = row_lengths(program.A) > 0
    for side, rows in program.cones.psd_batches:
        i, j, _ = triangle(side)
        rows = rows[(~moving & (program.b > 0))[rows[:, i == j]].all(axis=1)]
        used = (moving | (program.b != 0))[rows].any(axis=0) & (i != j)
        linked = np.zeros((side, side))
        linked[i[used], j[used]] = linked[j[used], i[used]] = 1
        # A graph has two sides if its double cover keeps the copies of each node apart.
        labels = connected_components(np.kron([[0, 1], [1, 0]], linked))[1].reshape(2, side)
        if used.any() and (labels[0] != labels[1]).all():
            left = int((labels[0] < labels[1]).sum())
            roots = np.sqrt(program.b[rows[:, i == j]] + FORGIVEN)
            weights = 1 / (roots[:, i[used]] * roots[:, j[used]])
            yield _NormBounds(rows[:, used], weights, 2 * min(left, side - left), side, used)
