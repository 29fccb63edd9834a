"""Ranks that the signs of the entries force, whatever their sizes.

Columns are independent if their rows show every pattern of signs or its opposite, since the row
with the signs of a combination's coefficients does not cancel. A full m x n table S of signs also
has `rank >= sqrt(m n) / norm(S, 2)` (Forster, 2002).
"""

from collections.abc import Iterator

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.proofs.patterns import full_submatrices, fullest_rows, triangle_length
from rankmin.core.structure.ranges import EntryRanges

_STARTS, _LONGEST_SIDE = 8, 300
SIGNS = "no matrix of lower rank has the signs that the constraints force"


def sign_ranks(ranges: EntryRanges) -> Iterator[tuple[str, int]]:
    """The ranks that the signs of a piece's most telling lines force, each with its reason."""
    signs = ranges.signs
    lines = np.ix_(*(fullest_rows(table != 0)[:_LONGEST_SIDE] for table in (signs, signs.T)))
    signs, zero = signs[lines], ranges.zero[lines]
    # The minors of fixed entries say more than their signs do.
    width = (ranges.high - ranges.low)[lines]
    if not (width[signs != 0] > 1e-6).any():
        return
    if zero.any():
        yield SIGNS, triangle_length(zero, signs != 0)
    if ranges.block.is_complex:
        return
    yield SIGNS, max(_shattered(table) for table in (signs, signs.T))
    for rows, columns in full_submatrices(signs != 0):
        part = signs[np.ix_(rows, columns)]
        yield SIGNS, int(np.ceil(np.sqrt(part.size) / np.linalg.norm(part, 2) - 1e-6))


def _shattered(signs: Array) -> int:
    """The size of a set of columns with every pattern, grown to keep the rarest one common."""
    most = 0
    for first in np.argsort(-np.abs(signs).sum(axis=0), kind="stable")[:_STARTS]:
        table = (signs * signs[:, [first]])[signs[:, first] != 0]
        patterns, size = np.zeros(len(table), int), min(len(table), 1)
        while 2**size <= len(table):
            members = np.where(patterns == np.arange(2 ** (size - 1))[:, None], 1.0, 0.0)
            rarest = np.minimum(members @ (table > 0), members @ (table < 0)).min(axis=0)
            if not rarest.any():
                break
            column = table[:, rarest.argmax()]
            table, patterns = (
                table[column != 0],
                (2 * patterns + np.maximum(column, 0))[column != 0],
            )
            size += 1
        most = max(most, size)
    return most
