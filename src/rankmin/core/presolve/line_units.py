"""Give each row and column of a matrix its own unit, where the model's weights ask for that.

`rank(D X E) = rank(X)` for positive diagonal D and E. A table whose columns are in different
physical units comes with weights or tolerances that undo them. The factors of `D X E` then have
even sizes, and those of X do not. The units are the least-squares fit of
`log tolerance[i, j] = row[i] + column[j]`.
"""

from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array, entry_rows, row_lengths, scaled
from rankmin.core.presolve import scaling
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block

_UNEVEN = np.log(10.0)  # the range of units from which a change pays
_EVENING = 0.7  # the spread of the data's lines must fall to this share
_SWEEPS = 8


def with_line_units(program: Program) -> tuple[Program, dict[int, Array]]:
    """The program with even blocks, and by term the units of the entries of those that changed."""
    blocks, tables = list(program.blocks), {}
    for number, block in enumerate(blocks):
        if _is_plain(program, block) and (table := _units(program, block)) is not None:
            shrink = 1 / table.flat[block.cells]
            blocks[number] = replace(block, F=scaled(block.F, shrink), g=block.g * shrink)
            tables[int(block.terms[0])] = table
    return scaling.scale(replace(program, blocks=tuple(blocks))) if tables else program, tables


def _is_plain(program: Program, block: Block) -> bool:
    """Whether the block is a single matrix whose cells move independently."""
    if block.count > 1 or block.full_rank == 1 or not block.complete or program.cones.psd:
        return False
    if program.contradiction or not block.F.nnz:
        return False
    return bool(row_lengths(block.F).max() == 1 and np.bincount(block.F.indices).max() == 1)


def _units(program: Program, block: Block) -> Array | None:
    tolerance, datum = _targets(program)
    cells, unknowns, gains = entry_rows(block.F), block.F.indices, block.F.data
    known = np.isfinite(tolerance[unknowns]) & (tolerance[unknowns] > 0) & (gains != 0)
    cells, unknowns, gains = cells[known], unknowns[known], gains[known]
    logs = np.log(np.abs(gains) * tolerance[unknowns])
    if len(cells) < 2 * sum(block.shape[1:]) or np.ptp(logs) < _UNEVEN:
        return None
    data = np.abs(gains * datum[unknowns] + block.g[cells])
    lines = [line[cells] for line in block.places[1:]]
    if block.is_symmetric:
        lines, logs, data = (
            [np.r_[*lines], np.r_[*lines[::-1]]],
            np.tile(logs, 2),
            np.tile(data, 2),
        )
    effects = _effects(lines, logs, block.shape[1:])
    if block.is_symmetric:
        effects = [(effects[0] + effects[1]) / 2] * 2
    # Weights that only say how far each line is trusted leave the data even already.
    evened = data / np.exp(effects[0][lines[0]] + effects[1][lines[1]])
    wanted = [
        np.ptp(effect) > (_UNEVEN / 2 if block.is_symmetric else _UNEVEN)
        and _spread(line, evened) < _EVENING * _spread(line, data)
        for effect, line in zip(effects, lines, strict=True)
    ]
    if not any(wanted):
        return None
    table = np.exp(np.add.outer(*map(np.where, wanted, effects, (0.0, 0.0))))
    return table / np.sqrt(np.mean(table**2))


def _targets(program: Program) -> tuple[Array, Array]:
    """How far each unknown may stray at a common price, and from what. Infinite if it is free."""
    squares, pulls = np.zeros(program.size), np.zeros(program.size)
    smooth = program.smooth
    for loss, argument in zip(smooth.losses, smooth.arguments, strict=True) if smooth else ():
        if len(loss.weights) == len(argument.g):
            weights = loss.weights ** (1 if loss.quadratic else 2)
            squares += argument.gram_diagonal(weights)
            pulls -= argument.adjoint(weights * argument.g)
    if not squares.any():
        squares, pulls = _stated_by_constraints(program)
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 / np.sqrt(squares), pulls / squares


def _stated_by_constraints(program: Program) -> tuple[Array, Array]:
    """The weighted squares that a ball or a box on single unknowns amounts to."""
    A, b, cones = program.A, program.b, program.cones
    rows = np.flatnonzero(row_lengths(A) == 1)
    unknowns, gains = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    in_ball = (rows >= cones.linear) & (rows < cones.linear + sum(cones.soc))
    in_ball &= ~np.isin(rows, cones.soc_starts)
    if in_ball.any():
        unknowns, gains, data = unknowns[in_ball], gains[in_ball], b[rows[in_ball]]
        weights = np.bincount(unknowns, gains**2, program.size)
        return weights, np.bincount(unknowns, gains * data, program.size)
    low, high = np.full(program.size, -np.inf), np.full(program.size, np.inf)
    bounds = (rows >= cones.zero) & (rows < cones.linear)
    for side, tighten, facing in ((high, np.minimum, gains > 0), (low, np.maximum, gains < 0)):
        tighten.at(
            side, unknowns[bounds & facing], b[rows[bounds & facing]] / gains[bounds & facing]
        )
    boxed = np.isfinite(high - low) & (high > low)
    squares, pulls = np.zeros(program.size), np.zeros(program.size)
    squares[boxed] = (high - low)[boxed] ** -2.0
    pulls[boxed] = squares[boxed] * (high[boxed] + low[boxed]) / 2
    return squares, pulls


def _effects(lines: list[Array], logs: Array, shape: tuple[int, ...]) -> list[Array]:
    """The row and the column effects, by alternating means. A line without data gets none."""
    left, effects = logs - logs.mean(), [np.zeros(side) for side in shape]
    for _ in range(_SWEEPS):
        for line, effect in zip(lines, effects, strict=True):
            counts = np.bincount(line, minlength=len(effect))
            change = np.bincount(line, left, len(effect)) / np.maximum(counts, 1)
            effect += change
            left = left - change[line]
    return effects


def _spread(line: Array, data: Array) -> float:
    """The standard deviation of the logarithms of the lines' sizes."""
    sums, counts = np.bincount(line, data), np.bincount(line)
    return float(np.log(sums[sums > 0] / counts[sums > 0]).std()) if sums.any() else 0.0
