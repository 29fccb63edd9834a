"""A bound on a convex cost from the multipliers at a local minimum, with no conic solve.

For y in the dual cones and `Z = grad f(w) + A.T @ y`, every feasible v has
`f(v) >= f(w) - grad f(w) @ w - b @ y + Z @ v`. On a PSD block, `Z @ v` is at least the least
eigenvalue of Z times the trace (Burer and Monteiro, 2003).
"""

import numpy as np
import scipy.linalg
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, stack_rows
from rankmin.core.durations import eigh_seconds
from rankmin.core.forms.cellwise import Cellwise
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.proofs.intervals import Intervals, propagate
from rankmin.core.proofs.multipliers import Multipliers
from rankmin.core.structure.measurements import range_along
from rankmin.core.tolerances import PRODUCT_ROUND_OFF

MOST_SIDE = 3000  # of a dense eigenvalue problem


def stationary_bound(program: Program, cellwise: Cellwise, w: Array, guess: Array) -> float:
    """On the cost without its offset. `guess` holds the multipliers of the rows of `cellwise`."""
    y = Multipliers(cellwise.cones, guess, 0.0).y
    value, slope = cellwise.smooth(w) if cellwise.smooth else (0.0, np.zeros(len(w)))
    if not (np.isfinite(value) and program.complete):
        return -np.inf
    level = value + float(cellwise.cost @ w)
    level += 1e-3 * abs(level)
    residual = slope + cellwise.cost + cellwise.A.T @ y
    sizes = abs(value) + np.abs(slope) @ np.abs(w) + np.abs(cellwise.b) @ np.abs(y)
    bound = value - slope @ w - cellwise.b @ y - PRODUCT_ROUND_OFF * sizes
    unknowns, first = _intervals(program, level + program.cost @ cellwise.constant), 0
    noise = PRODUCT_ROUND_OFF * (
        np.abs(slope) + np.abs(cellwise.cost) + abs(cellwise.A).T @ np.abs(y)
    )
    for whole, block in zip(program.blocks, cellwise.blocks, strict=True):
        cells = slice(first, first := first + len(block.cells))
        if block.is_psd and block.count == 1 and block.shape[1] <= MOST_SIDE:
            lowest = _least_eigenvalue(block, residual[cells]) - np.linalg.norm(noise[cells])
            if lowest < 0:
                trace = _largest_trace(program, whole, unknowns)
                bound += lowest * min(trace, _affordable_trace(cellwise, block, cells, level))
        else:
            bound += unknowns.image(block.F, block.g).least_products(residual[cells]).sum()
    extras = unknowns[cellwise.extras]
    return min(float(bound + extras.least_products(residual[first:]).sum()), level)


def stationary_seconds(cellwise: Cellwise) -> float:
    """The nominal time of that bound's eigenvalue problems."""
    sides = (block.shape[1] for block in cellwise.blocks if block.is_psd and block.count == 1)
    return sum(eigh_seconds(side, vectors=False) for side in sides if side <= MOST_SIDE)


def _affordable_trace(cellwise: Cellwise, block: Block, cells: slice, level: float) -> float:
    """A cost that is positive definite in one block, and reads nothing else, limits its trace."""
    slopes = cellwise.cost[cells]
    alone = not cellwise.smooth and np.count_nonzero(cellwise.cost) == np.count_nonzero(slopes)
    if not alone or slopes[block.multiplicity == 1].min(initial=np.inf) <= 0:
        return np.inf
    price = _least_eigenvalue(block, slopes)
    return 1.001 * abs(level) / price if price > 0 else np.inf


def _least_eigenvalue(block: Block, slopes: Array) -> float:
    matrix = block.spread(slopes / block.multiplicity)[0]
    lowest = scipy.linalg.eigvalsh(matrix, subset_by_index=[0, 0], check_finite=False)[0]
    return float(lowest - PRODUCT_ROUND_OFF * np.abs(matrix).sum(axis=1).max())


def _intervals(program: Program, level: float) -> Intervals:
    """On the unknowns, from the constraints, the PSD diagonals and a linear cost's level."""
    rows, limits = list[Sparse](), list[Array]()
    for block in program.blocks:
        if block.is_psd:
            diagonal = block.multiplicity == 1
            rows, limits = [*rows, -block.F[diagonal]], [*limits, block.g[diagonal]]
    if program.smooth is None:
        rows, limits = [*rows, sparse.csr_array(program.cost[None])], [*limits, np.array([level])]
    b = np.concatenate([np.zeros(0), *limits])
    more = ConvexSet(stack_rows(rows, program.size), b, Cones(nonneg=len(b)))
    return propagate(ConvexSet(program.A, program.b, program.cones).meet(more))[0]


def _largest_trace(program: Program, block: Block, unknowns: Intervals) -> float:
    """From the diagonal's bounds, or from a row that limits the trace itself."""
    diagonal = block.multiplicity == 1
    F, g = block.F[diagonal], block.g[diagonal]
    by_row = range_along(program, F.sum(axis=0))[1] + g.sum()
    return max(min(float(unknowns.image(F, g).high.sum()), by_row), 0.0) * (1 + 1e-9)
