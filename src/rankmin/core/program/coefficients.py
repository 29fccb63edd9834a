"""Comparisons of linear maps, coefficient by coefficient. Each column belongs to one unknown."""

import numpy as np

from rankmin.core.arrays import Array, Sparse, entry_rows, peak, scaled, take_rows
from rankmin.core.program.blocks import Block
from rankmin.core.tolerances import SUM_ROUND_OFF


def column_peaks(matrix: Sparse) -> Array:
    peaks = np.zeros(matrix.shape[1])
    np.maximum.at(peaks, matrix.indices, np.abs(matrix.data))
    return peaks


def same_map(first: Sparse, second: Sparse) -> bool:
    """To the round-off of each unknown's coefficients, since another's may be in any units."""
    gap = first - second
    return bool((np.abs(gap.data) <= SUM_ROUND_OFF * column_peaks(first)[gap.indices]).all())


def same_constant(first: Array, second: Array) -> bool:
    return peak(first - second) <= SUM_ROUND_OFF * peak(first)


def same_rows(first: Sparse, second: Sparse, tolerance: float = 0.0) -> Array:
    """Marks the rows in which no coefficient differs by more than this share of itself."""
    excess = abs(first - second) - tolerance * abs(first)
    return np.bincount(entry_rows(excess), excess.data > 0, first.shape[0]) == 0


def adjoint_cells(block: Block) -> tuple[Sparse, Array]:
    """`F` and `g` of the adjoint of a square block that lists every entry."""
    piece, row, column = block.places
    part, cell = np.where(block.imaginary, 1, 0), np.zeros((2, *block.shape), int)
    cell[part, piece, row, column] = np.arange(len(part))
    mirror, signs = cell[part, piece, column, row], 1.0 - 2 * part
    return scaled(take_rows(block.F, mirror), signs), signs * block.g[mirror]


def is_hermitian(block: Block) -> bool:
    """Whether such a block equals its adjoint at every point."""
    F, g = adjoint_cells(block)
    return same_constant(block.g, g) and same_map(block.F, F)
