"""From a program as lowered to one that the methods work on: reduced, scaled and classified."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array, identity, inverse_or_one, row_lengths, scaled, stack_rows
from rankmin.core.presolve import operands, scaling
from rankmin.core.presolve.elimination import presolve, without_round_off
from rankmin.core.presolve.hermitian import with_hermitian_blocks
from rankmin.core.presolve.intercepts import with_centred_intercepts
from rankmin.core.presolve.rotated import close_rotated, open_rotated, tail_lengths
from rankmin.core.program.blocks import Block
from rankmin.core.program.coefficients import is_hermitian
from rankmin.core.program.pencils import cone_pencils, piece_pencils
from rankmin.core.program.program import Program
from rankmin.core.program.spectrum import Kind


def prepare(
    program: Program, around: Array | None = None, reduce: Callable[[Program], Program] = presolve
) -> Program:
    """The normal form of a program.

    `around` is a good point. The units then suit its residuals, and not the data's offsets.
    `reduce` stands for `presolve` in a program with products or bits.
    """
    given = replace(program, reductions=(), steps=())
    program, links = operands.as_blocks(given)
    # A mirror image or a shift that keeps every rank need not keep a product.
    program, rotated = open_rotated(program if links else with_hermitian_blocks(program))
    tails = None if around is None else tail_lengths(program, rotated, _nearest(program, around))
    program = reduce(program) if links else with_centred_intercepts(_reduced(program))
    if around is not None:
        program = _centred(program, around)
    if rotated.any():
        sizes, _ = scaling.sizes(_tails_only(program, rotated), links)
        program = close_rotated(program, rotated, sizes, tails)
    program = scaling.scale(program, links)
    program = operands.from_blocks(program, given) if links else program
    program = replace(program, blocks=tuple(map(_folded, program.blocks)))
    program = _with_psd_blocks(program)
    return replace(program, blocks=_batched(program))


def _reduced(program: Program) -> Program:
    """Presolve, and again if that shows a cone to hold a block that was stated through a copy."""
    reduced = presolve(program)
    hermitian = with_hermitian_blocks(reduced) if reduced.size < program.size else reduced
    return reduced if hermitian is reduced else presolve(hermitian)


def _nearest(program: Program, lowered: Array) -> Array:
    """The program's unknowns that are nearest to values of those first lowered."""
    x, settled = np.zeros(program.size), np.zeros(program.size, bool)
    # A row that reads one unknown settles it. Those of intercepts and definitions read many.
    single = row_lengths(program.basis) == 1
    for rows in (single, ~single):
        part = scaled(program.basis, rows.astype(float), (~settled).astype(float))
        squares = part.power(2).sum(axis=0)
        x += part.T @ (lowered - program.restore(x)) * inverse_or_one(squares)
        settled |= squares > 0
    return x


def _centred(program: Program, around: Array) -> Program:
    """Measure from this point the unknowns that neither a block nor the cost reads."""
    centre = _nearest(program, around)
    centre[program.cost != 0] = 0
    for block in program.blocks:
        centre[block.F.indices] = 0
    # What the point misses a row by sets the new units, so round-off must not count as a miss.
    centre = without_round_off(centre, scaling.sizes(program)[0])
    centred = program.substituted(identity(program.size), centre)
    terms = np.abs(program.b) + abs(program.A) @ np.abs(centre)
    return replace(centred, b=without_round_off(centred.b, terms))


def _tails_only(program: Program, rotated: np.ndarray) -> Program:
    """Hide u and v, whose units are arbitrary, from the choice of sizes."""
    heads = program.cones.soc_starts[rotated]
    shown = np.ones(len(program.b))
    shown[heads] = shown[heads + 1] = 0
    A = scaled(program.A, shown)
    A.eliminate_zeros()
    return replace(program, A=A, b=program.b * shown)


def _folded(block: Block) -> Block:
    """Keep only the upper triangle of a block that is symmetric at every point."""
    if block.is_symmetric or block.is_scalar or not block.complete:
        return block
    if block.shape[1] != block.shape[2] or not is_hermitian(block):
        return block
    _, row, column = block.places
    upper = (row < column) | ((row == column) & ~block.imaginary)
    return replace(block.keeping(upper), kind=Kind.SYMMETRIC)


def _with_psd_blocks(program: Program) -> Program:
    """Mark the blocks that a cone holds semidefinite, and drop that cone."""
    absorbed = np.zeros(len(program.cones.lengths), bool)
    blocks = []
    for block in program.blocks:
        sign, symmetric = 0.0, block.kind is Kind.SYMMETRIC and block.complete and block.count == 1
        side = block.shape[1] * block.reals_per_entry
        cones = cone_pencils(program, side) if symmetric else {}
        for _, view in piece_pencils(program, block) if cones else ():
            for number, cone in cones.items():
                if (factor := cone.permuted_multiple(view)) and sign * factor >= 0:
                    sign, absorbed[number] = np.sign(factor), True
        if sign:
            F, g = block.F * sign, block.g * sign
            block = replace(block, F=F, g=g, kind=Kind.PSD, negated=bool(sign < 0))
        blocks.append(block)
    if absorbed.any():
        program = program.noting(f"matrix inequalities held by factors: {absorbed.sum()}")
    return replace(program.without(absorbed), blocks=tuple(blocks))


def _batched(program: Program) -> tuple[Block, ...]:
    """Stack the blocks that are alike, so that one array operation serves them all."""
    alike = defaultdict(list)
    for number, block in enumerate(program.blocks):
        alone = number if not block.complete or block.full_rank > 32 else None
        alike[block.shape[1:], block.kind, block.is_complex, block.negated, alone].append(block)
    return tuple(_stacked(blocks, program.size) for blocks in alike.values())


def _stacked(blocks: list[Block], unknowns: int) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    _, rows, columns = blocks[0].shape
    firsts = np.cumsum([0, *(block.count for block in blocks)])
    cells = [b.cells + first * rows * columns for b, first in zip(blocks, firsts, strict=False)]
    return replace(
        blocks[0],
        shape=(int(firsts[-1]), rows, columns),
        cells=np.concatenate(cells),
        imaginary=np.concatenate([block.imaginary for block in blocks]),
        F=stack_rows([block.F for block in blocks], unknowns),
        g=np.concatenate([block.g for block in blocks]),
        terms=np.concatenate([block.terms for block in blocks]),
        units=np.concatenate([block.units for block in blocks]),
    )
