"""Find the bounds that lie far beyond the data, such as `abs(X) <= 1e4`."""

import numpy as np

from rankmin.core.arrays import Array, Sparse, entry_rows, row_lengths
from rankmin.core.program.cones import Cones
from rankmin.core.program.program import Program

_FAR = 100.0  # times the size of the data


def without_far_rows(program: Program) -> Program | None:
    """A scaled program without them; None if no inequality or ball is that wide.

    It is a relaxation in the same unknowns. Its bounds and its proofs of infeasibility hold for the
    whole program. Its points must be checked there, and its rays say nothing.
    """
    cones, lengths = program.cones, row_lengths(program.A)
    far = np.zeros(len(cones.lengths), bool)
    rows = slice(cones.zero, cones.linear)
    far[rows] = program.b[rows] > _FAR * np.sqrt(lengths[rows])
    for batch in cones.soc_batches:
        heads, tails = batch[:, 0], batch[:, 1:]
        room = program.b[heads] - np.linalg.norm(program.b[tails], axis=1)
        wide = room > _FAR * np.sqrt(lengths[tails].sum(axis=1))
        far[cones.cone_of_row[heads]] = wide & (lengths[heads] == 0)
    return program.without(far) if far.any() else None


def out_of_reach(cones: Cones, A: Sparse, b: Array) -> Array:
    """Marks the cones that the others seem to keep far from binding. It is only an estimate."""
    cone, count = cones.cone_of_row, len(cones.lengths)
    reach = np.minimum(_reach_in_budgets(cones, A, b), _reach_in_balls(cones, A, b))
    moves = np.bincount(cone, abs(A) @ reach, count)
    return np.sqrt(np.bincount(cone, b**2, count)) > _FAR * moves


def _reach_in_budgets(cones: Cones, A: Sparse, b: Array) -> Array:
    """How far unknowns get under caps on sums of nonnegative ones, such as a PSD matrix's trace."""
    row, reach, nonneg = entry_rows(A), np.full(A.shape[1], np.inf), np.zeros(A.shape[1], bool)
    signs = (row_lengths(A) == 1) & (cones.inward > 0) & (b == 0)
    nonneg[A.indices[signs[row] & (A.data < 0)]] = True
    mixed = np.bincount(row, (A.data <= 0) | ~nonneg[A.indices], len(b)) > 0
    caps = (row < cones.linear) & (~mixed & (b > 0))[row]
    np.minimum.at(reach, A.indices[caps], b[row[caps]] / A.data[caps])
    # No entry of a semidefinite matrix exceeds its diagonal.
    largest, diagonal = np.full(len(b), np.inf), np.where(cones.inward > 0, abs(A) @ reach + b, 0)
    for _, batch in cones.psd_batches:
        largest[batch] = np.abs(diagonal[batch]).max(axis=1, keepdims=True)
    alone = (row_lengths(A) == 1)[row] & (A.data != 0)
    np.minimum.at(reach, A.indices[alone], largest[row[alone]] / np.abs(A.data[alone]))
    return reach


def _reach_in_balls(cones: Cones, A: Sparse, b: Array) -> Array:
    """The same in the longest ball, if it has as many rows as unknowns."""
    reach = np.full(A.shape[1], np.inf)
    for head, *tail in cones.soc_batches[-1][:1] if cones.soc else ():
        lengths = np.sqrt(A[tail].power(2).sum(axis=0))
        if b[head] > 0 and not row_lengths(A)[head] and np.count_nonzero(lengths) <= len(tail):
            reach[lengths > 0] = b[head] / lengths[lengths > 0]
    return reach
