"""Even out the rows and columns of a block, which changes no rank and no support.

Where columns have different units, the largest would otherwise take all the ranks for themselves.
"""

from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array, row_norms, scaled
from rankmin.core.forms.first_order import Lagrangian
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block

_UNEVEN = 30.0  # the ratio of two entries' sizes from which balancing pays
_SWEEPS = 3


def balanced(merit: Lagrangian) -> Program | None:
    """The program with the same unknowns and even blocks; None where they are even already.

    The sizes are the medians of the data, as the merit's slope at zero shows them.
    """
    form, program = merit.form, merit.form.program
    cellwise = form.cellwise
    if not program.complete or program.has_cost or cellwise.cones.size > cellwise.cones.linear:
        return None
    slopes = form.by_block(merit(np.zeros(len(cellwise.cost)))[1])
    tables = [_sizes(block, slope) for block, slope in zip(cellwise.blocks, slopes, strict=False)]
    if all(table.max() < _UNEVEN * table.min() for table in tables):
        return None
    pairs = list(zip(cellwise.blocks, tables, strict=True))
    extras = np.zeros(len(cellwise.extras))
    of_matrices = (np.where(b.full_rank > 1, t.flat[b.cells], 0.0) for b, t in pairs)
    sizes = np.concatenate([*of_matrices, extras])
    before, after = row_norms(cellwise.A, np.sign(sizes)), row_norms(cellwise.A, sizes**2)
    # A counted entry takes the size of the matrix entries that it shares rows with.
    shared = abs(cellwise.A).T @ np.column_stack([before, after])
    for (block, table), lengths in zip(pairs, form.by_block(shared), strict=False):
        if block.full_rank == 1:
            old, new = (np.bincount(block.places[0], side, block.count) for side in lengths.T)
            table[old > 0] = (new[old > 0] / old[old > 0])[:, None, None]
    units = (1 / table.flat[b.cells] for b, table in zip(program.blocks, tables, strict=True))
    blocks = zip(program.blocks, units, strict=True)
    return replace(
        program, blocks=tuple(replace(b, F=scaled(b.F, u), g=b.g * u) for b, u in blocks)
    )


def _sizes(block: Block, slopes: Array) -> Array:
    """The product of a size for each row and one for each column, by median polish."""
    data = np.abs(block.spread(slopes / block.multiplicity))
    if block.full_rank == 1 or not data.any():
        return np.ones(block.shape)
    logs, fitted = np.ma.log(data), np.zeros(block.shape)
    for axis in (1, 2) * _SWEEPS:
        fitted = fitted + np.ma.median(logs - fitted, axis, keepdims=True).filled(0)
    fitted = (fitted + fitted.mT) / 2 if block.is_symmetric else fitted
    # The rows of plain random factors differ too, by less than this.
    lines = [fitted.mean(axis, keepdims=True) - fitted.mean() for axis in (1, 2)]
    return np.exp(sum(line for line in lines if line.std() > 0.8) + np.zeros(block.shape))
