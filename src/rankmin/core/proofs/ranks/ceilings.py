"""Upper bounds on the spectral norm of each piece, from entry bounds and matrix inequalities."""

import numpy as np

from rankmin.core.arrays import Array, row_lengths
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.pencils import Pencil, cone_pencils, piece_pencils

_MOST_PIECES = 16


def ceilings(program: Program) -> Array:
    """One per piece; infinite where the constraints show none."""
    largest = _largest_magnitudes(program)
    found = [np.zeros(0)]
    for block in program.blocks:
        own = _from_entries(block, largest) if block.complete else np.full(block.count, np.inf)
        few = block.complete and block.count <= _MOST_PIECES
        if program.cones.psd and few and not block.is_scalar:
            for piece, view in piece_pencils(program, block):
                own[piece] = min(own[piece], _from_cones(program, block, view))
        found.append(own)
    return np.concatenate(found) * (1 + 1e-9)


def _largest_magnitudes(program: Program) -> Array:
    A, cones = program.A, program.cones
    rows = cones.zero + np.flatnonzero(row_lengths(A)[cones.zero : cones.linear] == 1)
    column, slope = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    reach = np.full((2, program.size), np.inf)
    np.minimum.at(reach, (1 * (slope > 0), column), program.b[rows] / np.abs(slope))
    return np.abs(reach).max(axis=0)


def _from_entries(block: Block, largest: Array) -> Array:
    cells = abs(block.F) @ np.minimum(largest, 1e100) + np.abs(block.g)
    magnitudes = np.abs(block.spread(cells))
    bounded = magnitudes.max(axis=(1, 2)) < 1e50
    norms = np.full(block.count, np.inf)
    if bounded.any():
        norms[bounded] = np.linalg.norm(magnitudes[bounded], 2, axis=(1, 2))
    return norms


def _from_cones(program: Program, block: Block, view: Pencil) -> float:
    constant, rows, ceiling = view.constant, len(view.constant), np.inf
    for cone in cone_pencils(program, sum(constant.shape)).values():
        if factor := cone.corner_ratio(view):
            fixed = cone.constant / factor
            parts = fixed[:rows, :rows], fixed[rows:, rows:], fixed[:rows, rows:] - constant
            first, second, centre = (np.linalg.norm(part, 2) for part in parts)
            ceiling = min(ceiling, centre + np.sqrt(first * second))
    for cone in cone_pencils(program, rows).values() if block.is_psd else ():
        if (factor := cone.ratio(view)) < 0:
            ceiling = min(ceiling, np.linalg.eigvalsh(constant - cone.constant / factor)[-1])
    return float(ceiling)
