"""The entries of a lift that a row such as `X[i, i] == X[i, 0]` confines to two values."""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, entry_rows, row_lengths
from rankmin.core.structure.quadratics import Quadratics


@dataclass(frozen=True, eq=False)
class TwoValued:
    """Entry `entries[k]` of the vector takes one of `values[:, k]`. `rows` are the other rows."""

    quadratics: Quadratics
    entries: Array
    values: Array
    rows: Array

    @classmethod
    def detect(cls, quadratics: Quadratics) -> "TwoValued | None":
        A, block = quadratics.A, quadratics.block
        if block.is_complex:
            return None
        _, row, column = block.places
        owner = np.where(row == column, row, quadratics.partner)[A.indices]
        line, squared = entry_rows(A), (row == column)[A.indices]
        first = owner[A.indptr[line]]
        alone = np.bincount(line, (owner != first) | (owner < 0), len(quadratics.b)) == 0
        square = np.bincount(line, A.data * squared, len(alone))
        slope = quadratics.size * np.bincount(line, A.data * ~squared, len(alone))
        spread = slope**2 + 4 * square * quadratics.b
        defining = np.flatnonzero(alone & quadratics.equality & (square != 0) & (spread > 0))
        entries, kept = np.unique(owner[A.indptr[defining]], return_index=True)
        kept, entries = (
            defining[kept][entries != quadratics.anchor],
            entries[entries != quadratics.anchor],
        )
        others = np.setdiff1d(np.flatnonzero(row_lengths(A)), kept)
        if not len(entries):
            return None
        values = (np.sqrt(spread[kept]) * [[-1], [1]] - slope[kept]) / (2 * square[kept])
        return cls(quadratics, entries, np.sort(values, axis=0), others)

    @property
    def discrete(self) -> bool:
        return len(self.entries) == self.quadratics.block.shape[1] - 1

    @property
    def unconstrained(self) -> bool:
        """Whether every choice of values meets the rows, since they only fix the anchor."""
        quadratics = self.quadratics
        _, row, column = quadratics.block.places
        at_anchor = (row == quadratics.anchor) & (column == quadratics.anchor)
        return self.discrete and bool(quadratics.only(at_anchor)[self.rows].all())
