"""A ball on linear measurements that holds a whole block near a constant one.

If the measurements change by at least `gain` times the block's change, the block lies within
`radius / gain` of their least-squares fit. Distances, sums and plain entries have operators with a
few distinct eigenvalues, which Lanczos's method finds at any size. The gain that it suggests is
then checked on the coefficients.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
import scipy.linalg

from rankmin.core.arrays import Array, Sparse, dense, row_lengths, scaled
from rankmin.core.program import Program, spectrum
from rankmin.core.program.blocks import Block
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.ranks.gains import stretches
from rankmin.core.proofs.survivors import within_frobenius
from rankmin.core.structure import Structure
from rankmin.core.structure.measurements import Ball
from rankmin.core.tolerances import PRODUCT_ROUND_OFF, SOLVE_ROUND_OFF

_MOST_EIGENVALUES = 12
_MOST_EQUALITIES = 2000
REASON = "every matrix of lower rank is too far from the data, by Eckart and Young's theorem"

Operator = Callable[[Array], Array]


def ball_bounds(structure: Structure) -> list[RankBounds]:
    """A bound for each ball and each block that it holds."""
    program, found = structure.program, []
    for ball, block in product(structure.balls, program.blocks):
        one_term = (block.terms == block.terms[0]).all()
        plain = block.complete and one_term and row_lengths(block.F).max() == 1
        if plain and (rank := _least_rank(program, block, ball)) is not None:
            terms = np.where(np.arange(len(program.weights)) == block.terms[0], rank, 0)
            found.append(RankBounds.of(program, REASON, terms=terms))
    return found


def _least_rank(program: Program, block: Block, ball: Ball) -> int | None:
    weights = block.F.multiply(block.F).T @ block.multiplicity
    inside, zero = weights > 0, program.cones.zero
    units = 1 / np.sqrt(weights[inside])  # in which the Frobenius norm is the plain one

    def in_block(rows: Sparse, targets: Array) -> tuple[Sparse, Array]:
        if not inside.all():
            kept = abs(rows) @ ~inside == 0
            rows, targets = rows[kept][:, inside], targets[kept]
        return scaled(rows, columns=units), targets

    B, d = in_block(ball.rows, ball.centre)
    E, e = in_block(program.A[:zero], program.b[:zero])
    if len(d) + len(e) < len(units) or len(e) > _MOST_EQUALITIES:
        return None
    transposed, inverse = B.T, scipy.linalg.pinvh(dense(E @ E.T)) if len(e) else np.zeros((0, 0))

    def project(vector: Array) -> Array:
        return vector - E.T @ (inverse @ (E @ vector)) if len(e) else vector

    def multiply(vector: Array) -> Array:
        return project(transposed @ (B @ vector))

    found = _krylov(multiply, project, np.random.default_rng(0).standard_normal(len(units)))
    if found is None or found[0][0] <= 1e-8 * found[0][-1]:
        return None
    gain, fit = np.sqrt(found[0][0] * (1 - 1e-6)), E.T @ (inverse @ e)
    slope = project(transposed @ (d - B @ fit))
    if (solved := _krylov(multiply, project, slope)) is not None:
        fit = fit + solved[1] @ (solved[1].T @ slope / solved[0])
    # Whatever the fit misses by widens the ball, so the bound does not rest on its accuracy.
    miss = 2 * np.linalg.norm(project(transposed @ (d - B @ fit))) / gain**2
    if np.linalg.norm(E @ fit - e) > SOLVE_ROUND_OFF * (1 + np.linalg.norm(fit)):
        return None
    x = np.zeros(program.size)
    x[inside] = fit * units
    matrices = block.matrices(x)
    values, spent = spectrum.singular_values(matrices, block.kind)[0], 0.0
    if block.is_psd:
        signed = np.linalg.eigvalsh(matrices)
        values, spent = np.maximum(signed, 0), float(np.sum(np.minimum(signed, 0) ** 2))
    room = max(ball.radius**2 * (1 + PRODUCT_ROUND_OFF) - np.sum((B @ fit - d) ** 2), 0.0)
    rank = within_frobenius(values, np.sqrt(room) / gain + miss, spent)
    return rank if not rank or stretches(B, E, gain) else None


def _krylov(multiply: Operator, project: Operator, start: Array) -> tuple[Array, Array] | None:
    """The eigenpairs that `start` reaches, if they are so few that the space closes."""
    basis = np.zeros((len(start), 0))
    images: list[Array] = []
    vector, size = project(start), float(np.linalg.norm(start))
    for _ in range(_MOST_EIGENVALUES + 1):
        for _ in range(2):
            vector = project(vector - basis @ (basis.T @ vector))
        if np.linalg.norm(vector) <= SOLVE_ROUND_OFF * size:
            if not images:
                return None
            values, vectors = np.linalg.eigh(basis.T @ np.column_stack(images))
            return values, basis @ vectors
        basis = np.column_stack([basis, vector / np.linalg.norm(vector)])
        images.append(multiply(basis[:, -1]))
        vector, size = images[-1], float(np.linalg.norm(images[-1]))
    return None
