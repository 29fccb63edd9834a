"""The range of each entry of a block, one-sided ranges included, from the shortest constraints."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, row_lengths
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.proofs.intervals import Intervals, propagate
from rankmin.core.proofs.survivors import FORGIVEN

_LONGEST_ROW, _LONGEST_CONE = 3, 3
_MOST_PIECES, _MOST_ENTRIES = 32, 1e6


@dataclass(frozen=True, eq=False)
class EntryRanges:
    """Of one piece: `low <= real(M) <= high` and `abs(M) <= modulus`, each a little wide.

    `zero` marks the entries that vanish exactly.
    """

    block: Block
    piece: int
    low: Array
    high: Array
    modulus: Array
    zero: Array

    @property
    def signs(self) -> Array:
        """Of the real parts; 0 where there is no certain one."""
        return np.where(self.low > 0, 1, 0) - np.where(self.high < 0, 1, 0)


@dataclass(frozen=True, eq=False)
class ShortConstraints:
    """A program with only its shortest constraints, and the intervals that those leave."""

    program: Program
    unknowns: Intervals
    slacks: Intervals


def short_constraints(program: Program) -> ShortConstraints:
    """Propagate the rows of a few unknowns, and the cones of a few such rows."""
    cones = program.cones
    is_short = cones.lengths <= _LONGEST_CONE
    is_short[cones.cone_of_row[row_lengths(program.A) > _LONGEST_ROW]] = False
    short = program.keeping(is_short)
    return ShortConstraints(short, *propagate(ConvexSet(short.A, short.b, short.cones)))


def has_entry_ranges(block: Block) -> bool:
    """Whether a block's ranges can say more than that it is nonzero, at a fair cost."""
    small = block.count <= _MOST_PIECES and np.prod(block.shape) <= _MOST_ENTRIES
    return bool(small and block.complete and block.full_rank > 1)


def moduli(block: Block, cells: Intervals) -> Array:
    """Bounds on the moduli of the entries, from those on the cells."""
    real = _table(block, cells.magnitude, ~block.imaginary)
    return np.hypot(real, _table(block, cells.magnitude, block.imaginary))


def entry_ranges(block: Block, pieces: Array, short: ShortConstraints) -> Iterator[EntryRanges]:
    """Those of each piece of a block. `pieces` are their numbers in the whole program."""
    cells = short.unknowns.image(block.F, block.g)
    largest = moduli(block, cells)
    if block.is_complex:
        largest = np.minimum(largest, _disc_radii(short.program, block, short.slacks))
    lows, highs = (_table(block, side, ~block.imaginary) for side in (cells.low, cells.high))
    for piece, low, high, modulus in zip(pieces, lows, highs, largest, strict=True):
        widened = low - FORGIVEN, high + FORGIVEN, modulus + FORGIVEN
        yield EntryRanges(block, int(piece), *widened, modulus == 0)


def _table(block: Block, values: Array, chosen: Array) -> Array:
    table = np.zeros(block.shape)
    piece, row, column = (index[chosen] for index in block.places)
    table[piece, row, column] = values[chosen]
    if block.is_symmetric:
        table[piece, column, row] = values[chosen]
    return table


def _disc_radii(program: Program, block: Block, slacks: Intervals) -> Array:
    """Bounds on the moduli, from cones around zero on just the two unknowns of an entry."""
    radii, A, F = np.full(block.shape, np.inf), program.A, block.F
    plain = np.flatnonzero((row_lengths(F) == 1) & (block.g == 0))
    parts: dict[int, dict[int, float]] = {}
    for cell, entry in zip(block.cells[plain], F.indptr[plain], strict=True):
        parts.setdefault(cell, {})[F.indices[entry]] = abs(F.data[entry])
    pairs = {frozenset(gains): (cell, gains) for cell, gains in parts.items() if len(gains) == 2}
    for rows in (rows for rows in program.cones.soc_batches if rows.shape[1] == 3):
        centred = ((row_lengths(A) == 1) & (program.b == 0))[rows[:, 1:]].all(axis=1)
        entries = A.indptr[rows[centred, 1:]]
        heads = slacks.high[rows[centred, 0]]
        for head, columns, slopes in zip(heads, A.indices[entries], A.data[entries], strict=True):
            if slopes.all() and (found := pairs.get(frozenset(columns))):
                cell, gains = found
                gain = max(gains[c] / abs(s) for c, s in zip(columns, slopes, strict=True))
                radii.flat[cell] = min(radii.flat[cell], head * gain)
    return np.minimum(radii, radii.swapaxes(1, 2)) if block.is_symmetric else radii
