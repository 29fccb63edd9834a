"""Proofs that a completion needs so high a rank: it has that of any fully known submatrix."""

import numpy as np

from rankmin.apps.common.entry_bounds import EntryBounds
from rankmin.apps.common.matching import TooFar
from rankmin.apps.complete.entries import Entries
from rankmin.core.clock import Clock
from rankmin.core.proofs.claims import LeastRank
from rankmin.core.proofs.gaps import block_proof
from rankmin.core.tolerances import SUM_ROUND_OFF

_SEARCHED_SIDE = 400  # submatrices are sought among this many of the fullest rows and columns


def prove(
    entries: Entries, entry_bounds: EntryBounds, tol: float, clock: Clock
) -> LeastRank | TooFar:
    size = float(np.linalg.norm(entries.values))
    if entry_bounds.any:
        outside = entry_bounds.at(entries.rows, entries.columns).excess(entries.values)
        least = np.linalg.norm(outside) / (size or 1.0)
        if least > tol + SUM_ROUND_OFF:
            return TooFar(float(least), reason="known entries are too far outside the bounds")
    return block_proof(entries.densest(_SEARCHED_SIDE), "fro", tol, size, clock)
