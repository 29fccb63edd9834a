"""A lifted vector that meets linear rows, and lies in sets with an easy nearest point."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, entry_rows, row_lengths
from rankmin.core.structure.quadratics import Quadratics

_MOST_UNKNOWNS = 1500


@dataclass(frozen=True, eq=False)
class SimpleSets:
    """`equations @ u = target`, with u within `bounds`, in complementary pairs or on circles.

    The unknowns are the vector's real parts, any imaginary parts, and a slack per inequality.

    Attributes:
        pairs: Two rows of entries, of which one in each column is zero.
        circles: Entries whose modulus is `radii`.
    """

    quadratics: Quadratics
    equations: Array
    target: Array
    bounds: Array
    pairs: Array
    circles: Array
    radii: Array


def find_simple_sets(quadratics: Quadratics) -> SimpleSets | None:
    """None unless the vector has linear rows, and complementary pairs or entries on circles."""
    block, A, b = quadratics.block, quadratics.A, quadratics.b
    linear = quadratics.only(quadratics.partner >= 0) & (row_lengths(A) > 0)
    side, (_, row, column) = block.shape[1], block.places
    unknowns = 2 * side if block.is_complex else side
    if not linear.any() or unknowns + linear.sum() > 3 * _MOST_UNKNOWNS:
        return None
    cells = np.flatnonzero(quadratics.partner >= 0)
    slopes = np.where(block.imaginary & (row == quadratics.anchor), -1, 1)[cells]
    places = cells, (quadratics.partner + np.where(block.imaginary, side, 0))[cells]
    rows = A[linear] @ sparse.csr_array((slopes * quadratics.size, places), (len(row), unknowns))
    equal, target = quadratics.equality[linear], b[linear]
    single = ~equal & (row_lengths(rows) == 1)
    slacks = np.eye(len(target))[:, ~equal & ~single]
    reach = np.full((2, unknowns + slacks.shape[1]), np.inf)
    reach[0, unknowns:] = 0
    limits = rows[single]
    np.minimum.at(
        reach,
        (np.where(limits.data > 0, 1, 0), limits.indices),
        target[single] / np.abs(limits.data),
    )

    line, nonneg = entry_rows(A), reach[0] <= 0
    products = (row != column) & (quadratics.partner < 0) & nonneg[row] & nonneg[column]
    signs = np.bincount(line, np.sign(A.data), len(b))
    signs = np.where(quadratics.equality, np.abs(signs), signs)
    vanishing = quadratics.only(products) & (signs == row_lengths(A)) & (b == 0)
    paired = A.indices[vanishing[line]][: 0 if block.is_complex else None]
    fixed = (row == column) & (row_lengths(block.F) == 0) & (row != quadratics.anchor)
    fixed &= block.is_complex
    if not (len(paired) or fixed.any()) or reach.shape[1] > _MOST_UNKNOWNS:
        return None
    equations = np.hstack([rows.toarray(), slacks])[~single]
    pairs, radii = np.array([row[paired], column[paired]]), np.sqrt(np.abs(block.g[fixed]))
    return SimpleSets(
        quadratics, equations, target[~single], reach * [[-1], [1]], pairs, row[fixed], radii
    )
