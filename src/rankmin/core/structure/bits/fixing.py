"""What is left of a program once some of its unknowns have values."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from rankmin.core.arrays import Array, identity, row_lengths, selection, stack_rows
from rankmin.core.presolve.elimination import without_round_off
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.cones import Cones
from rankmin.core.program.products import Bilinear
from rankmin.core.program.relaxation import ConvexSet, constrained
from rankmin.core.proofs.intervals import Intervals, propagate
from rankmin.core.structure.bits.entries import ROW_SLACK, moved
from rankmin.core.structure.bits.monomials import written_out

_PINNED = 1e-11  # the width of a range that holds one value, with the margins of its round-off
_MOST_STEPS = 500


def pinned(ranges: Intervals) -> tuple[Array, Array]:
    """Marks the unknowns that have one value, as under a big-M row that is shut; and the values."""
    marked = ranges.finite & (np.abs(np.nan_to_num(ranges.high) - ranges.low) <= _PINNED)
    values = np.zeros(len(marked))
    values[marked] = (ranges.low[marked] + ranges.high[marked]) / 2
    return marked, np.where(np.abs(values) <= _PINNED, 0.0, values)


def fixed(program: Program, marked: Array, x: Array) -> Program | None:
    """The program without the marked unknowns and those that they pin; None if they break a row.

    Its `restore` gives the unknowns of `program`. A product with a constant factor becomes rows.
    """
    program = replace(program, basis=identity(program.size), origin=np.zeros(program.size))
    while marked.any():
        basis = sparse.csr_array(selection(np.flatnonzero(~marked), program.size).T)
        program = _with_linear_products(moved(program, basis, np.where(marked, x, 0)))
        cones, b = program.cones, program.b
        constant = np.flatnonzero(row_lengths(program.A)[: cones.linear] == 0)
        if (np.where(constant < cones.zero, np.abs(b[constant]), -b[constant]) > ROW_SLACK).any():
            return None
        program = program.keeping(np.bincount(constant, minlength=len(cones.lengths)) == 0)
        marked, x = pinned(propagate(ConvexSet(program.A, program.b, program.cones))[0])
    stated = program.bits
    if stated is not None and not row_lengths(stated.F).all():
        values, varying = stated.units * stated.g, row_lengths(stated.F) > 0
        if (np.abs(values - np.round(values))[~varying] > ROW_SLACK).any():
            return None
        program = replace(program, bits=_pieces(stated, varying) if varying.any() else None)
    return replace(program, steps=())


def onto_rows(program: Program, x: Array) -> Array:
    """The nearest point on the linear rows that x breaks or all but meets."""
    cones, slack = program.cones, (program.b - program.A @ x)[: program.cones.linear]
    tight = np.flatnonzero((np.arange(cones.linear) < cones.zero) | (slack < ROW_SLACK))
    if not len(tight):
        return x
    return x + lsqr(program.A[tight], slack[tight], 0, 1e-12, 1e-12, iter_lim=_MOST_STEPS)[0]


def _with_linear_products(program: Program) -> Program:
    products, parts = [], []
    for product in program.products:
        bent = _varying(product.left) & _varying(product.right)
        if bent.any():
            products.append(Bilinear(*(_pieces(side, bent) for side in product.sides)))
        if not bent.all() and (part := written_out(product, ~bent[product.result.places[0]])):
            parts.append(part)
    if not parts:
        return program
    A, b = stack_rows([p.linear for p in parts], program.size), np.concatenate([p.b for p in parts])
    rows = ConvexSet(A, without_round_off(b, np.ones(len(b))), Cones(zero=len(b)))
    return constrained(replace(program, products=tuple(products)), rows)


def _varying(block: Block) -> Array:
    return np.bincount(block.places[0], row_lengths(block.F), block.count) > 0


def _pieces(block: Block, kept: Array) -> Block:
    """The block with only some of its pieces."""
    part, (_, rows, columns) = block.keeping(kept[block.places[0]]), block.shape
    piece, within = np.divmod(part.cells, rows * columns)
    return replace(
        part,
        shape=(int(kept.sum()), rows, columns),
        cells=(np.cumsum(kept) - 1)[piece] * rows * columns + within,
        terms=block.terms[kept],
        units=block.units[kept],
    )
