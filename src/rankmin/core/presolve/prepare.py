"""From a program as lowered to one that the methods work on: reduced, scaled and classified."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, scaled, stack_rows
from rankmin.core.presolve import scaling
from rankmin.core.presolve.elimination import presolve
from rankmin.core.presolve.hermitian import with_hermitian_blocks
from rankmin.core.presolve.intercepts import with_centred_intercepts
from rankmin.core.presolve.rotated import close_rotated, open_rotated, tail_lengths
from rankmin.core.program.blocks import Block
from rankmin.core.program.coefficients import is_hermitian
from rankmin.core.program.pencils import cone_pencils, piece_pencils
from rankmin.core.program.program import Program
from rankmin.core.program.spectrum import Kind


def prepare(program: Program, around: Array | None = None) -> Program:
    """`around` is a good point. The units then suit its residuals, and not the data's offsets."""
    program, rotated = open_rotated(with_hermitian_blocks(with_centred_intercepts(program)))
    tails = None if around is None else tail_lengths(program, rotated, _own(program, around))
    program = presolve(program)
    if around is not None:
        program = _centred(program, around)
    if rotated.any():
        sizes, _ = scaling.sizes(_tails_only(program, rotated))
        program = close_rotated(program, rotated, sizes, tails)
    program = scaling.scale(program)
    program = replace(program, blocks=tuple(map(_folded, program.blocks)))
    program = _absorb_own_cones(program)
    return replace(program, blocks=_batched(program))


def _own(program: Program, lowered: Array) -> Array:
    """The program's unknowns that are nearest to values of those first lowered."""
    basis = program.basis
    return basis.T @ (lowered - program.origin) / basis.multiply(basis).sum(axis=0)


def _centred(program: Program, around: Array) -> Program:
    """Measure from this point the unknowns that neither a block nor the cost reads."""
    centre = _own(program, around)
    centre[program.cost != 0] = 0
    for block in program.blocks:
        centre[block.F.indices] = 0
    return program.substituted(sparse.eye_array(program.size, format="csr"), centre)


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


def _absorb_own_cones(program: Program) -> Program:
    """Mark the blocks that a cone holds semidefinite, and drop that cone."""
    kept = np.ones(len(program.cones.lengths), bool)
    blocks = []
    for block in program.blocks:
        sign, symmetric = 0.0, block.kind is Kind.SYMMETRIC and block.complete and block.count == 1
        cones = cone_pencils(program, block.shape[1] * (1 + block.is_complex)) if symmetric else {}
        for _, view in piece_pencils(program, block) if cones else ():
            for number, cone in cones.items():
                if (factor := cone.multiple(view)) and sign * factor >= 0:
                    sign, kept[number] = np.sign(factor), False
        if sign:
            F, g = block.F * sign, block.g * sign
            block = replace(block, F=F, g=g, kind=Kind.PSD, negated=bool(sign < 0))
        blocks.append(block)
    return replace(program.keeping(kept), blocks=tuple(blocks))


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
