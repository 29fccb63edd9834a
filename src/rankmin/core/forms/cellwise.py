"""The program restated with the blocks' cells as unknowns, which is what factors can move.

Each cell that can be solved for one unknown replaces it. Every other cell becomes an equality, and
the unknowns that no cell replaced stay on as extras.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Sparse,
    as_sparse,
    entry_rows,
    inverse_or_one,
    peak,
    row_lengths,
    row_norms,
    scaled,
    selection,
    stack_rows,
    take_rows,
)
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.cones import Cones
from rankmin.core.program.smooth import SmoothCost

_MOST_WHITENED_ENTRIES = 4e6


@dataclass(frozen=True, eq=False)
class Cellwise:
    """`b - A @ w` lies in the cones, where w is the cells of `blocks` and then the extras.

    Attributes:
        blocks: The program's blocks, with only the cells that a constraint or the cost reads.
        extras: Which of the program's unknowns stay on.
        solved: With `constant`, gives the program's unknowns from all its cells and the extras.
        centred: Whether the rows `M @ ones == 0` were dropped, because nothing else sees a shift
            of the factor. Whoever moves the factor then has to centre it.
        redundant: How many of the equalities were seen to follow from the others.
        smooth: The cost's smooth part, where it was asked for.
    """

    A: Sparse
    b: Array
    cones: Cones
    cost: Array
    blocks: tuple[Block, ...]
    extras: Array
    solved: Sparse
    constant: Array
    centred: bool
    redundant: int = 0
    smooth: SmoothCost | None = None

    @property
    def cell_count(self) -> int:
        return len(self.cost) - len(self.extras)


def in_cells(program: Program) -> Cellwise:
    """With every cell, and the rows as the program has them."""
    F = stack_rows([block.F for block in program.blocks], program.size)
    g = np.concatenate([np.zeros(0), *(block.g for block in program.blocks)])
    of_blocks = np.array([block.full_rank == 1 for block in program.blocks], bool)
    counted = of_blocks.repeat([len(block.g) for block in program.blocks])
    solved, constant, extras, unsolved = _solve_cells(F, g, counted)
    width = len(g) + len(extras)
    A, b = program.A @ solved, program.b - program.A @ constant
    if len(unsolved):
        tied = take_rows(F, unsolved)
        A = stack_rows([selection(unsolved, width) - tied @ solved, A], width)
        b = np.r_[g[unsolved] + tied @ constant, b]
    cones = replace(program.cones, zero=program.cones.zero + len(unsolved))
    cost = solved.T @ program.cost if program.cost.any() else np.zeros(width)
    return Cellwise(A, b, cones, cost, program.blocks, extras, solved, constant, centred=False)


def restate(program: Program, for_gradients: bool = False) -> Cellwise:
    """With only the cells that are read, and the rows conditioned for least squares.

    A method that works from gradients also gets the smooth cost, and keeps every row.
    """
    whole = in_cells(program)
    A, b, cones, cost, extras = whole.A, whole.b, whole.cones, whole.cost, whole.extras
    centring, smooth = np.zeros(0, int), program.smooth if for_gradients else None
    if not for_gradients and program.smooth is None:
        centring = _centring_rows(program.blocks, A, b, cones, cost)
    if len(centring):
        kept = np.delete(np.arange(len(b)), centring)
        A, b, cones = A[kept], b[kept], replace(cones, zero=cones.zero - len(centring))
    read = cost != 0
    read[A.indices] = read[whole.cell_count :] = True
    if smooth is not None:
        read[whole.solved[smooth.reads].indices] = True
        smooth = smooth.substituted(whole.solved[:, read], whole.constant)
    blocks, first = [], 0
    for block in program.blocks:
        kept = read[first : first + len(block.g)]
        blocks.append(block if kept.all() else block.keeping(kept))
        first += len(block.g)
    if not read.all():
        A = A[:, read]
    weights = 1 / np.concatenate([*(b.multiplicity for b in blocks), np.ones(len(extras))])
    lengths = np.r_[row_norms(A, weights)[: cones.linear], np.ones(cones.size - cones.linear)]
    A, b = scaled(A, inverse_or_one(lengths)), b * inverse_or_one(lengths)
    A, b, redundant = _whitened(A, b, cones, weights)
    changed = replace(whole, A=A, b=b, cones=cones, cost=cost[read], blocks=tuple(blocks))
    return replace(changed, centred=len(centring) > 0, redundant=redundant, smooth=smooth)


def _solve_cells(F: Sparse, g: Array, counted: Array) -> tuple[Sparse, Array, Array, Array]:
    """x as `solved @ (cells, extras) + constant`; the extras; and the cells not solved for any."""
    cells, unknowns = F.shape
    row = entry_rows(F)
    alone = np.flatnonzero(row_lengths(F)[row] == 1)
    entry_of = np.full(unknowns, -1)
    entry_of[F.indices[alone[::-1]]] = alone[::-1]
    # An unknown that a matrix repeats goes to its counted cell, which is then tied to every copy.
    copies = np.bincount(F.indices[alone[~counted[row[alone]]]], minlength=unknowns)
    hubs = alone[counted[row[alone]] & (copies[F.indices[alone]] > 1)][::-1]
    entry_of[F.indices[hubs]] = hubs
    private = np.bincount(F.indices, minlength=unknowns)[F.indices] == 1
    shared_rows = np.flatnonzero(private & (row_lengths(F)[row] > 1))
    shared_rows = shared_rows[np.unique(row[shared_rows], return_index=True)[1]]
    entry_of[F.indices[shared_rows]] = shared_rows

    pivots, extras = np.flatnonzero(entry_of >= 0), np.flatnonzero(entry_of < 0)
    entry = entry_of[pivots]
    source, slope = np.empty(unknowns, int), np.ones(unknowns)
    source[pivots], slope[pivots] = row[entry], 1 / F.data[entry]
    source[extras] = cells + np.arange(len(extras))
    solved = scaled(selection(source, cells + len(extras)), slope)
    constant = np.zeros(unknowns)
    constant[pivots] = -g[row[entry]] * slope[pivots]
    if len(shared_rows):
        others = np.isin(row, row[shared_rows])
        others[shared_rows] = False
        owner = np.zeros(cells, int)
        owner[row[shared_rows]] = F.indices[shared_rows]
        owners = owner[row[others]]
        entries = (F.data[others] * slope[owners], (owners, F.indices[others]))
        rest = sparse.csr_array(entries, shape=(unknowns, unknowns))
        solved, constant = solved - rest @ solved, constant - rest @ constant
    unsolved = np.ones(cells, bool)
    unsolved[row[entry]] = False
    return solved, constant, extras, np.flatnonzero(unsolved)


def _centring_rows(
    blocks: tuple[Block, ...], A: Sparse, b: Array, cones: Cones, cost: Array
) -> Array:
    """The equalities that only centre a Gram matrix, if the rest is blind to a shift."""
    none = np.zeros(0, int)
    if len(blocks) != 1 or blocks[0].count > 1 or blocks[0].is_complex:
        return none
    block = blocks[0]
    if not block.is_symmetric:
        return none
    _, row, column = block.places
    if b[: cones.zero].all():
        return none
    side, cells = block.shape[1], len(row)
    # Column k is the change in the cells when a shift of the factor adds to row and column k.
    shifts = selection(row, side) + selection(column, side)
    if peak(shifts.T @ cost[:cells]) > 1e-12 * side * peak(cost):
        return none
    felt = A[:, :cells] @ shifts
    rows = np.flatnonzero(row_norms(felt) > 1e-12 * row_norms(A))
    if not len(rows) or rows[-1] >= cones.zero or b[rows].any() or A[rows].indices.max() >= cells:
        return none
    # A row's matrix Q must vanish once centred, which its norm and `Q @ ones` show.
    whole = row_norms(A[rows][:, :cells], 1 / block.multiplicity) ** 2
    sums = felt[rows] / 2
    centred = whole - 2 * row_norms(sums) ** 2 / side + (sums.sum(axis=1) / side) ** 2
    return rows if (centred <= 1e-12 * whole).all() else none


def _whitened(A: Sparse, b: Array, cones: Cones, weights: Array) -> tuple[Sparse, Array, int]:
    """Make the dense equalities orthonormal, so that their residual is a distance.

    Also counts those that depend on the others.
    """
    lengths = row_lengths(A)[: cones.zero]
    small = cones.zero * A.shape[1] <= 2e4
    rows = np.flatnonzero(lengths > (1 if small else 0.05 * A.shape[1]))
    if len(rows) < 2 or len(rows) * A.shape[1] > _MOST_WHITENED_ENTRIES:
        return A, b, 0
    equalities = take_rows(A, rows).toarray()
    values, vectors = scipy.linalg.eigh((equalities * weights) @ equalities.T)
    # Nearly dependent rows keep a bounded weight, so that round-off in them stays small.
    mix = vectors.T / np.sqrt(np.maximum(values, 1e-6 * values[-1]))[:, None]
    others = np.delete(np.arange(len(b)), rows)
    A = stack_rows([as_sparse(mix @ equalities), take_rows(A, others)], A.shape[1])
    return A, np.r_[mix @ b[rows], b[others]], int((values < 1e-12 * values[-1]).sum())
