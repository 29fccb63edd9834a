"""Upper bounds on the spectral norm of each piece, from entry bounds and matrix inequalities."""

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.pencils import Pencil, piece_pencils
from rankmin.core.proofs.intervals import Intervals
from rankmin.core.structure.matrix_bounds import one_sided_bounds, spectral_balls
from rankmin.core.structure.ranges import moduli

_MOST_PIECES = 16


def find_ceilings(program: Program, unknowns: Intervals) -> Array:
    """One per piece; infinite where the constraints show none."""
    found = np.full(len(program.full_ranks), np.inf)
    for block, norms in zip(program.blocks, program.by_block(found), strict=True):
        if not block.complete:
            continue
        norms[:] = _from_entries(block, unknowns)
        if program.cones.psd and block.count <= _MOST_PIECES and not block.is_scalar:
            for piece, view in piece_pencils(program, block):
                norms[piece] = min(norms[piece], _from_cones(program, block, view))
    return found * (1 + 1e-9)


def _from_entries(block: Block, unknowns: Intervals) -> Array:
    magnitudes = moduli(block, unknowns.image(block.F, block.g))
    bounded = magnitudes.max(axis=(1, 2)) < 1e50
    norms = np.full(block.count, np.inf)
    if bounded.any():
        norms[bounded] = np.linalg.norm(magnitudes[bounded], 2, axis=(1, 2))
    return norms


def _from_cones(program: Program, block: Block, view: Pencil) -> float:
    found = [np.inf]
    for ball in spectral_balls(program, view):
        P, Q, centre = (np.linalg.norm(part, 2) for part in ball)
        found.append(centre + np.sqrt(P * Q))
    if block.is_psd:
        bounds = one_sided_bounds(program, view)
        found += [np.linalg.eigvalsh(constant)[-1] for sign, constant in bounds if sign < 0]
    return float(min(found))
