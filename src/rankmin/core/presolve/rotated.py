"""Second-order cones that stand for `|tail|^2 <= u * v` with a constant u.

CVXPY writes every square that way with u = 2, whatever the data's units. Trading u against v leaves
the cone as it is, so the rows are opened into u and v, and closed with u as large as the tail.
"""

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, row_lengths, row_norms
from rankmin.core.program.program import Program

_SHORTEST_TAIL = 1e-7  # of the data; a more lopsided cone is lost in round-off


def open_rotated(program: Program) -> tuple[Program, Array]:
    """Put v in each such cone's first row and u in its second; also mark those cones."""
    cones = program.cones
    marked = np.zeros(len(cones.soc), bool)
    long = np.array(cones.soc, int) > 2
    heads = cones.soc_starts[long]
    if not len(heads):
        return program, marked
    first, second = program.A[heads], program.A[heads + 1]
    sign = np.select([row_norms(first + second) == 0, row_norms(first - second) == 0], [1.0, -1.0])
    found = (sign != 0) & (row_lengths(first) > 0)
    found &= program.b[heads] + sign * program.b[heads + 1] > 0
    marked[long] = found
    one, sign = np.ones(found.sum()), sign[found]
    return _mix(program, heads[found], [[one, -sign], [one, sign]]), marked


def tail_lengths(program: Program, marked: Array, x: Array) -> Array:
    """The length at x of each opened cone's tail."""
    return _tail_roots(program, program.cones.soc_starts[marked], (program.b - program.A @ x) ** 2)


def _tail_roots(program: Program, heads: Array, squares: Array) -> Array:
    squares[heads] = squares[heads + 1] = 0
    cone = program.cones.cone_of_row
    return np.sqrt(np.bincount(cone, squares))[cone[heads]]


def close_rotated(
    program: Program, marked: Array, column_sizes: Array, known_tails: Array | None = None
) -> Program:
    """Undo `open_rotated`. Where v is not constant, the unknowns' sizes suggest the tail's."""
    if not marked.any():
        return program
    cones = program.cones
    heads = cones.soc_starts[marked]
    v, u = program.b[heads], program.b[heads + 1]
    size = np.sqrt(u * np.abs(v))
    constant = row_lengths(program.A)[heads] == 0
    tails = _tail_roots(program, heads, row_norms(program.A, column_sizes**2) ** 2 + program.b**2)
    if known_tails is not None:
        typical = np.sqrt(np.mean(known_tails**2))
        tails = np.clip(np.maximum(known_tails, typical), _SHORTEST_TAIL * tails, tails)
    size = np.where(constant, size, tails)
    ratio = np.where(size > 0, size / u, np.where(constant, 0.0, 1.0))
    inverse = 1 / np.where(ratio > 0, ratio, 1.0)
    return _mix(program, heads, [[inverse / 2, ratio / 2], [-inverse / 2, ratio / 2]])


def _mix(program: Program, heads: Array, by: list[list[Array]]) -> Program:
    """Multiply each pair of rows by its own 2 x 2 matrix."""
    if not len(heads):
        return program
    others = np.setdiff1d(np.arange(len(program.b)), np.r_[heads, heads + 1], assume_unique=True)
    rows = np.concatenate([others, heads, heads, heads + 1, heads + 1])
    columns = np.concatenate([others, heads, heads + 1, heads, heads + 1])
    values = np.concatenate([np.ones(len(others)), *by[0], *by[1]])
    mix = sparse.csr_array((values, (rows, columns)))
    return program.with_mixed_rows(mix)
