"""Carry products and 0/1 entries through presolve, as blocks whose ranks count for nothing.

Presolve keeps every block's cells, and gives each piece one unit.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from rankmin.core.arrays import Array, selection
from rankmin.core.program import Limit, Program
from rankmin.core.program.products import Bilinear


@dataclass(frozen=True)
class Links:
    """For each product of two pieces: the numbers of both and of the result, and its length."""

    pieces: Array
    lengths: Array

    def sizes(self, sizes: Array, trust: Array, units: Array, island: Array) -> Array:
        """Those of the islands, moved so that each result is as large as its product.

        A piece's unit is `units` times the size of its island, which is -1 for a constant.
        """
        islands = np.where(island < 0, len(sizes), island)[self.pieces]
        left, right, result = (selection(column, len(sizes) + 1)[:, :-1] for column in islands.T)
        rows = sparse.csr_array(result - left - right)
        misses = np.log(units[self.pieces]) @ [1, 1, -1] + np.log(self.lengths) / 2
        normal = sparse.csc_array(rows.T @ rows + sparse.diags_array(trust))
        logs = spsolve(normal, rows.T @ misses + trust * np.log(sizes))
        return np.exp(np.clip(logs, -200, 200))


def as_blocks(program: Program) -> tuple[Program, Links | None]:
    """The program with those maps as its last blocks, under a term of no weight."""
    carried = [side for product in program.products for side in product.sides]
    carried += [] if program.bits is None else [program.bits]
    if not carried:
        return program, None
    term = len(program.weights)
    firsts = len(program.full_ranks) + np.cumsum([0, *(block.count for block in carried)])
    pieces, lengths = [np.zeros((0, 3), int)], [np.zeros(0)]
    for number, product in enumerate(program.products):
        count, _, length = product.left.shape
        pieces.append(firsts[3 * number : 3 * number + 3] + np.arange(count)[:, None])
        lengths.append(np.full(count, length))
    blocks = (replace(block, terms=np.full(block.count, term)) for block in carried)
    limits = tuple(Limit(np.append(limit.weights, 0), limit.most) for limit in program.limits)
    wider = replace(program, weights=np.append(program.weights, 0), limits=limits)
    wider = replace(wider, blocks=(*program.blocks, *blocks), products=(), bits=None)
    return wider, Links(np.vstack(pieces), np.concatenate(lengths))


def from_blocks(program: Program, before: Program) -> Program:
    """Undo `as_blocks`, which was given the program `before`."""
    blocks, carried = program.blocks[: len(before.blocks)], program.blocks[len(before.blocks) :]
    triples = range(0, 3 * len(before.products), 3)
    return replace(
        program,
        blocks=blocks,
        weights=before.weights,
        limits=before.limits,
        products=tuple(Bilinear(*carried[first : first + 3]) for first in triples),
        bits=None if before.bits is None else carried[-1],
    )
