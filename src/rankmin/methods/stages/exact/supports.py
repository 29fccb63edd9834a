"""`card` over a polyhedron, as an integer program.

Each piece has a 0/1 unknown z, and each of its cells the rows `low z <= cell <= high z`, for proved
bounds `low <= 0 <= high` (Bienstock, 1996).
"""

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, peak, scaled, selection
from rankmin.core.program import Point
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.proofs.intervals import Intervals
from rankmin.core.subsets.supports import stacked_cells
from rankmin.core.tolerances import SOLVE_ROUND_OFF
from rankmin.methods.search import Search
from rankmin.methods.stages.exact import highs
from rankmin.methods.stages.exact.ranges import implied_ranges, no_dearer, solved_ranges

# In units where the data have size 1. A wider range lets HiGHS's tolerance on z hide an entry.
_WIDEST, _NARROWEST = 1e4, 1e-5


def close_supports(search: Search, work: float) -> bool:
    """Solve the integer program within the work. Says whether the program is of this kind."""
    program = search.program
    if (program.full_ranks > 1).any() or search.convex.cones.size > search.convex.cones.linear:
        return False
    F, g, piece = stacked_cells(program)
    if not highs.affordable(search.convex.A.nnz + 4 * F.nnz, work):
        return True
    convex = no_dearer(search, search.convex)
    ranges = solved_ranges(search, convex, F, g, implied_ranges(convex, F, g), work)
    if not peak(ranges.magnitude) <= _WIDEST:
        return True
    stated = _integer_program(search, F, g, piece, ranges)

    def take(found: Array) -> bool:
        exact = stated.completed(found[: stated.binaries])
        return exact is not None and search.offer(Point(exact[stated.binaries :]), highs.STAGE)

    stated.solve(search, work, take)
    return True


def _integer_program(
    search: Search, F: Sparse, g: Array, piece: Array, ranges: Intervals
) -> highs.IntegerProgram:
    program, convex, count = search.program, search.convex, len(search.program.full_ranks)
    rows, sides = [[sparse.csr_array((len(convex.b), count)), convex.A]], [convex.b]
    for sign, reach in ((1, ranges.high), (-1, -ranges.low)):
        reach = np.where(reach > SOLVE_ROUND_OFF, np.maximum(reach, _NARROWEST), 0.0)
        rows.append([scaled(selection(piece, count), -reach), sign * F])
        sides.append(-sign * g)
    for limit in program.piece_limits:
        unit = peak(limit.weights) or 1.0
        rows.append([sparse.csr_array(limit.weights[None] / unit), None])
        sides.append(np.array([limit.most / unit]))
    b, zero = np.concatenate(sides), convex.cones.zero
    polyhedron = ConvexSet(sparse.block_array(rows, format="csr"), b, Cones(zero, len(b) - zero))
    cost = np.r_[program.piece_weights, program.cost]
    return highs.IntegerProgram(polyhedron, cost, program.offset, count)
